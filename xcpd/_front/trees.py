"""Tables and stores from a tree of results."""

from pathlib import PurePosixPath
from typing import Literal

import pandas as pd
import xarray as xr

from xcpd._core.types import Json
from xcpd._labelled import tables
from xcpd._labelled.nodes import naming_node, nodes_of
from xcpd._storage import write

_NODE = "node"


def to_dataframe(results: xr.DataTree, obj: xr.DataTree | None = None) -> pd.DataFrame:
    """One row for each segment of each node.

    Parameters
    ----------
    obj : DataTree, optional
        The tree that was segmented, for the columns that describe each node's signal.

    Returns
    -------
    pandas.DataFrame
        The column ``node`` holds the path. The others are those of each node's own table, and are
        empty for a node that lacks them.

    Examples
    --------
    >>> tree = xr.DataTree.from_dict({"left": xr.Dataset({"load": ("time", [0, 0, 5, 5, 5])})})
    >>> tree.cpd.segment(penalty=1).cpd.to_dataframe()[["node", "start_index", "stop_index"]]
        node  start_index  stop_index
    0  /left            0           2
    1  /left            2           5
    """
    if not isinstance(obj, xr.DataTree | None):
        raise TypeError(f"expected the DataTree that was segmented, not {type(obj)}")
    parts, signals = [], {} if obj is None else dict(nodes_of(obj))
    for path, result in _results_in(results).items():
        with naming_node(path):
            if obj is not None and path not in signals:
                raise ValueError("the signal has no such node; give the tree that was segmented")
            table = tables.to_dataframe(result, None if obj is None else signals[path].to_dataset())
            if _NODE in table:
                raise ValueError(
                    f"the coordinate {_NODE!r} clashes with the table's own column; rename it"
                )
        table.insert(0, _NODE, str(path))
        parts.append(table)
    return pd.concat(parts, ignore_index=True)


def to_zarr(
    results: xr.DataTree,
    store: object,
    group: str = "cpd",
    overwrite: bool = False,
    resume: bool = False,
    *,
    progress: bool = False,
    attach: bool = False,
    zarr_format: Literal[2, 3] | None = None,
    storage_options: Json | None = None,
) -> None:
    """Write each node's result to ``<path>/<group>``, one after the other.

    In the source's own store, that is beside the node's signals. Open one again with
    ``xcpd.open_segmentation(store, "<path>/<group>")``.

    Parameters
    ----------
    store, group, overwrite, resume, progress, attach, zarr_format, storage_options
        As for one result. With `resume`, nodes that are finished are not computed again.

    Examples
    --------
    >>> tree = xr.DataTree.from_dict({"left": xr.Dataset({"load": ("time", [0, 0, 5, 5, 5])})})
    >>> tree.cpd.segment(penalty=1).cpd.to_zarr("labels.zarr")
    >>> xcpd.open_segmentation("labels.zarr", "left/cpd").segment.values
    array([0, 0, 1, 1, 1], dtype=int32)
    """
    if not isinstance(group, str) or not group.strip("/"):
        raise ValueError(f"each result needs a group of its own, such as 'cpd', not {group!r}")
    for path, result in _results_in(results).items():
        with naming_node(path):
            write.to_zarr(
                result,
                store,
                f"{path}/{group.strip('/')}".lstrip("/"),
                overwrite,
                resume,
                progress=progress,
                attach=attach,
                zarr_format=zarr_format,
                storage_options=storage_options,
            )


def _results_in(tree: xr.DataTree) -> dict[PurePosixPath, xr.Dataset]:
    """Each is without the dimensions that it only inherits."""
    results = {}
    for path, node in nodes_of(tree):
        if "xcpd_settings" in node.attrs:
            result = node.to_dataset()
            used = {dim for variable in result.data_vars.values() for dim in variable.dims}
            results[path] = result.drop_dims([dim for dim in result.dims if dim not in used])
    if not results:
        raise ValueError(
            "no node of this tree is a segmentation; call this on what tree.cpd.segment() returns"
        )
    return results
