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
    import icechunk
    from icechunk.dask import store_dask

    if top.state() is not None and not overwrite:
        raise FileExistsError(f"{top.node} holds a result; pass overwrite=True to replace it")
    session = top.node.store.session  # type: ignore[attr-defined]
    lazy = [name for name, v in variables.items() if v.chunks is not None and v.size]
    # Workers write to a fork. Icechunk 1 cannot fork a session that has changes, and Icechunk 2
    # cannot merge a fork that replaced arrays.
    fork_first = bool(lazy) and icechunk.__version__.startswith("1.")
    branch = session.fork() if fork_first else session
    group = ResultGroup(Node(branch.store, top.node.path))
    for ancestor in group.node.ancestors():
        if ancestor.zarr_format() is None:
            ancestor.make_group(3, {})
    group.begin(3, {}, list(variables))
    chunks = {}
    for name, variable in variables.items():
        stored = StoredArray.like(variable, group.node / name, 3)
        stored.node.put("zarr.json", stored.documents()["zarr.json"])
        chunks[name] = stored.chunks
        if name not in lazy and variable.size:
            _array(branch, stored.node)[...] = variable.data
    if lazy:
        branch = branch if fork_first else session.fork()
        sources = [variables[name].data.rechunk(chunks[name]) for name in lazy]
        targets = [_array(branch, group.node / name) for name in lazy]
        session.merge(store_dask(sources=sources, targets=targets))
    top.complete(3, attributes)


def _array(session: Any, node: Node) -> Any:
    return zarr.open_array(session.store, path=node.path, mode="r+")
