"""Writing to Icechunk. A session is a transaction, so it needs no staging and cannot be resumed."""

from typing import Any

import xarray as xr
import zarr

from xcpd._storage.arrays import StoredArray
from xcpd._storage.group import ResultGroup
from xcpd._storage.node import Node


def write_to_session(
    variables: dict[str, xr.Variable], attributes: dict[str, Any], top: ResultGroup, overwrite: bool
) -> None:
    from icechunk.dask import store_dask

    if top.state() is not None and not overwrite:
        raise FileExistsError(f"{top.node} holds a result; pass overwrite=True to replace it")
    session = top.node.store.session  # type: ignore[attr-defined]
    lazy = [name for name, v in variables.items() if v.chunks is not None and v.size]
    # Workers write to forks. If they fail, the session has not changed.
    branch = session.fork() if lazy else session
    group = ResultGroup(Node(branch.store, top.node.path))
    for ancestor in group.node.ancestors():
        if ancestor.zarr_format() is None:
            ancestor.make_group(3, {})
    group.begin(3, {}, list(variables))
    sources, targets = [], []
    for name, variable in variables.items():
        stored = StoredArray.like(variable, group.node / name, 3)
        stored.node.put("zarr.json", stored.documents()["zarr.json"])
        array: Any = zarr.open_array(branch.store, path=stored.node.path, mode="r+")
        if name in lazy:
            sources.append(variable.data.rechunk(stored.chunks))
            targets.append(array)
        elif variable.size:
            array[...] = variable.data
    if lazy:
        written = store_dask(sources=sources, targets=targets)
        session.merge(written)
    top.complete(3, attributes)
