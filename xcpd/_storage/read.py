"""Opening a stored result."""

from typing import Any

import xarray as xr

from xcpd._labelled.result import FORMAT_VERSION
from xcpd._storage.encoding import decode
from xcpd._storage.group import COMPLETE, RECORD, ResultGroup
from xcpd._storage.node import Node, is_icechunk, open_store


def open_segmentation(
    store: Any, group: str | None = "cpd", *, storage_options: dict[str, Any] | None = None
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
        If it is not a result, is unfinished, or is in a later format.

    Examples
    --------
    >>> signal = xr.DataArray([0, 0, 5, 5], coords={"time": [0.0, 0.5, 1.0, 1.5]})
    >>> signal.cpd.segment(penalty=1).cpd.to_zarr("labels.zarr")
    >>> xcpd.open_segmentation("labels.zarr").breakpoint_time.values
    array([1.])
    """
    found = ResultGroup(Node.at(open_store(store, storage_options, writing=False), group))
    if found.next.state() == COMPLETE:
        found = found.next
    node, record = found.node, found.record()
    attributes = node.attributes()
    if not record and node.zarr_format() is None:
        raise FileNotFoundError(f"there is no result in {node}; check the path and group=")
    if (version := attributes.get("xcpd_format_version", 0)) > FORMAT_VERSION:
        raise ValueError(
            f"{node} is in format version {version}, and this xcpd reads up to {FORMAT_VERSION}; "
            "upgrade xcpd"
        )
    options: dict[str, Any] = {"group": node.path, "consolidated": False}
    if not record and version and is_icechunk(node.store):
        # Icechunk's own writer was given the result as it is. A commit is all or nothing.
        committed: xr.Dataset = xr.open_zarr(node.store, **options)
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
    stored = xr.open_zarr(node.store, zarr_format=node.zarr_format(), decode_cf=False, **options)
    if lost := sorted(set(record["arrays"]) - set(stored.variables)):
        raise ValueError(f"{node} is damaged: it lacks {lost}; write it again with overwrite=True")
    del stored.attrs[RECORD]
    return decode(stored[record["arrays"]])
