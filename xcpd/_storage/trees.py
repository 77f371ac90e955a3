"""Warning of a result that would keep its store from opening as an `xarray.DataTree`.

A tree requires each group's dimensions and indexes to align with those of the groups above it.
"""

import warnings

import xarray as xr

from xcpd._storage import consolidated
from xcpd._storage.node import Node


def warn_if_misaligned(result: xr.Dataset, node: Node) -> None:
    ancestors = node.ancestors()
    for ancestor in ancestors:
        if (above := _try_open_group(ancestor, ancestors[0])) is None:
            continue
        for dim in above.sizes.keys() & result.sizes.keys():
            ours, theirs = result.indexes.get(dim), above.indexes.get(dim)
            if above.sizes[dim] != result.sizes[dim] or not (
                ours is None or theirs is None or ours.equals(theirs)
            ):
                warnings.warn(
                    f"the result's {dim!r} differs from that of {ancestor}, so "
                    "xarray.open_datatree will refuse the store, though each group opens by "
                    "itself; to avoid that, write the result to a separate store",
                    stacklevel=3,
                )
                return


def _try_open_group(node: Node, root: Node) -> xr.Dataset | None:
    """Open a group, or return None if there is none or xarray cannot open it in any case."""
    if (zarr_format := node.zarr_format()) is None:
        return None
    try:
        return xr.open_zarr(
            node.store,
            group=node.path,
            chunks=None,
            consolidated=consolidated.is_consolidated(root),
            zarr_format=zarr_format,
        )
    except Exception:
        return None
