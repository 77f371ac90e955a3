"""Opening a stored result."""

import math

import xarray as xr

from xcpd._core.types import Json
from xcpd._labelled.result import FORMAT_VERSION
from xcpd._storage.arrays import LABELS
from xcpd._storage.encoding import decode
from xcpd._storage.group import COMPLETE, RECORD, ResultGroup, record_in
from xcpd._storage.node import Node, attributes_in
from xcpd._storage.stores import is_icechunk, open_store
from xcpd._storage.verified import VerifiedStore

_MOST_CHUNK_GROWTH = 4  # a small round factor by which common chunks may outnumber the stored ones


def open_segmentation(
    store: object, group: str | None = "cpd", *, storage_options: Json | None = None
) -> xr.Dataset:
    """Open a result that ``result.cpd.to_zarr`` wrote, lazily.

    Parameters
    ----------
    store : path, URL, zarr store or Icechunk session
        A path may be a zip file.
    group : str, default "cpd"
    storage_options : dict, optional
        For fsspec, with a URL.

    Raises
    ------
    FileNotFoundError
        If there is no such group.
    ValueError
        If it is not a result, is unfinished, is damaged, or is in a later format. A chunk that is
        lost or changed raises it too, when that chunk is read.

    Examples
    --------
    >>> signal = xr.DataArray([0, 0, 5, 5], coords={"time": [0.0, 0.5, 1.0, 1.5]})
    >>> signal.cpd.segment(penalty=1).cpd.to_zarr("labels.zarr")
    >>> xcpd.open_segmentation("labels.zarr").breakpoint_time.values
    array([1.])
    """
    top = ResultGroup(Node.at(open_store(store, storage_options, writing=False), group))
    while True:
        record = top.record()
        try:
            return _open_group(top.current().node)
        except (ValueError, FileNotFoundError):
            # If the record has changed, a write advanced while the group was read: try again.
            if top.record() == record:
                raise


def _open_group(node: Node) -> xr.Dataset:
    documents = node.documents()
    if not documents:
        raise FileNotFoundError(f"there is no result in {node}; check the path and group=")
    attributes = attributes_in(documents)
    record = record_in(attributes)
    if (version := attributes.get("xcpd_format_version", 0)) > FORMAT_VERSION:
        raise ValueError(
            f"{node} is in format version {version}, and this xcpd reads up to {FORMAT_VERSION}; "
            "upgrade xcpd"
        )
    if not record and version and is_icechunk(node.store):
        # The result was saved with Icechunk's own `to_icechunk`, so it has no record and is not
        # encoded. It is known to be complete, because a commit is atomic.
        committed: xr.Dataset = xr.open_zarr(node.store, group=node.path, consolidated=False)
        return committed
    if not record:
        raise ValueError(
            f"{node} was not written by result.cpd.to_zarr, so nothing shows that it is a "
            "finished result; check group=, or open it with xarray.open_zarr"
        )
    if record["state"] != COMPLETE:
        raise ValueError(
            f"{node} holds an unfinished result: its write was interrupted, or is still running; "
            "finish it with result.cpd.to_zarr(..., resume=True)"
        )
    store = VerifiedStore(node, documents)
    stored = xr.open_zarr(store, zarr_format=store.zarr_format, consolidated=False, decode_cf=False)
    del stored.attrs[RECORD]
    return decode(_with_common_chunks(stored[record["arrays"]]))


def _with_common_chunks(stored: xr.Dataset) -> xr.Dataset:
    """Cut all variables alike, except a coordinate whose chunks run across those of the labels.

    A clock that is chunked in time, beside labels that are chunked by series, would otherwise give
    both the product of their numbers of chunks.
    """
    labels = stored.variables.get(LABELS)
    crossing = []
    for name, variable in stored.variables.items():
        if labels is not None and labels.chunks and variable.chunks and variable.ndim > 1:
            counts = [{d: len(c) for d, c in v.chunksizes.items()} for v in (labels, variable)]
            common = math.prod(max(n, counts[1].get(d, 1)) for d, n in counts[0].items())
            if common > _MOST_CHUNK_GROWTH * (labels.data.npartitions + variable.data.npartitions):
                crossing.append(name)
    unified = stored.drop_vars(crossing).unify_chunks()
    variables = {name: unified.variables.get(name, v) for name, v in stored.variables.items()}
    return xr.Dataset(variables, attrs=stored.attrs)
