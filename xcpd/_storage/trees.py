"""Whether a store still opens as an `xarray.DataTree`, which aligns a group with those above."""

import warnings

import xarray as xr

from xcpd._storage import consolidated
from xcpd._storage.node import Node


def warn_if_misaligned(result: xr.Dataset, node: Node) -> None:
    ancestors = node.ancestors()
    for ancestor in ancestors:
        if (above := _dataset(ancestor, ancestors[0])) is None:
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


def _dataset(node: Node, root: Node) -> xr.Dataset | None:
    """None if there is no group, or if xarray cannot open it anyway."""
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
