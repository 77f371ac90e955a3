"""A copy of the labels among the raw variables."""

import xarray as xr

from xcpd._labelled.variables import LABELS_MARK
from xcpd._storage import consolidated
from xcpd._storage.group import ResultGroup
from xcpd._storage.node import Node

LABELS = "segment"


def check_attachable(result: xr.Dataset, group: ResultGroup, *, replace: bool) -> None:
    """Labels are stored by position, so the raw data must have the same series and samples."""
    parent = _parent(group)
    if parent.zarr_format() is None:
        raise FileNotFoundError(f"attach=True needs raw data in {parent}, but there are none")
    if LABELS in parent.members() and (target := parent / LABELS).zarr_format() is not None:
        if LABELS_MARK not in target.attributes():
            raise FileExistsError(f"{parent} has its own {LABELS!r}, which is never overwritten")
        if not replace:
            raise FileExistsError(f"{parent} already has labels; pass overwrite=True")
    raw = xr.open_zarr(parent.store, group=parent.path, consolidated=False)
    for dim, size in result[LABELS].sizes.items():
        if raw.sizes.get(dim) != size:
            raise ValueError(
                f"the labels have {size} along {dim!r}, but {parent} has {raw.sizes.get(dim, 0)}; "
                "attach only the result of the whole store"
            )
        if (dim in raw.coords or dim in result.coords) and not (
            dim in raw.indexes
            and dim in result.indexes
            and raw.indexes[dim].equals(result.indexes[dim])
        ):
            raise ValueError(
                f"the coordinate {dim!r} differs from that in {parent}, in its values or their "
                "order, so the labels would describe other data"
            )


def attach_labels(group: ResultGroup) -> None:
    target = _parent(group) / LABELS
    consolidated.refresh(target, [])
    target.erase()
    (group.node / LABELS).copy_array_to(target)
    consolidated.refresh(target, [target])


def _parent(group: ResultGroup) -> Node:
    if not group.node.path or group.node.path.split("/")[-1] == LABELS:
        raise ValueError(
            "attach=True needs the result in a group below the raw data, such as 'cpd'"
        )
    return group.node.ancestors()[-1]
