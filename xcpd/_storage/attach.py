"""``attach=True``: copying a stored result's labels into the group above, among the raw data."""

import functools
import warnings
from collections.abc import Hashable

import xarray as xr

from xcpd._labelled.axis import Axis
from xcpd._labelled.result import cut_dim, series_dims
from xcpd._labelled.series_times import time_axis
from xcpd._labelled.variables import LABELS_MARK
from xcpd._storage import chores, consolidated
from xcpd._storage.arrays import ATTACHED, COMPRESSION_LEVEL, LABELS, is_array_key, is_document
from xcpd._storage.chores import Checksums, Chore, Step
from xcpd._storage.group import ResultGroup
from xcpd._storage.node import Node, attributes_in
from xcpd._storage.protocol import Write
from xcpd._storage.read import open_segmentation


def check_attachable(result: xr.Dataset, group: ResultGroup, *, replace: bool) -> None:
    """Raise unless the result's labels can be attached to the raw data above `group`.

    Labels are stored by position, so the raw data must have the same series and samples, in the
    same order.
    """
    if not _can_attach(group):
        raise ValueError(
            "attach=True needs the result in a group below the raw data, such as 'cpd'"
        )
    parent = group.node.ancestors()[-1]
    if parent.zarr_format() is None:
        raise FileNotFoundError(f"attach=True needs raw data in {parent}, but there are none")
    if LABELS in parent.members() and parent.holds(LABELS):
        if not _is_attached(parent / LABELS):
            raise FileExistsError(f"{parent} has its own {LABELS!r}, which is never overwritten")
        if not replace and (parent / LABELS).is_array():
            raise FileExistsError(f"{parent} already has labels; pass overwrite=True")
    open_raw = functools.partial(
        xr.open_zarr, parent.store, group=parent.path, consolidated=False, drop_variables=LABELS
    )
    raw, clock = open_raw(), time_axis(result)
    # Such a clock may have series dimensions, or be numbers that were left undecoded.
    unindexed = clock.values is not None and clock.name not in result.indexes
    for dim, size in result[LABELS].sizes.items():
        if raw.sizes.get(dim) != size:
            raise ValueError(
                f"the labels have {size} along {dim!r}, but {parent} has {raw.sizes.get(dim, 0)}; "
                "attach only the result of the whole store"
            )
        if unindexed and dim == clock.name and dim in raw.coords:
            continue
        if (dim in raw.coords or dim in result.coords) and not (
            dim in raw.indexes
            and dim in result.indexes
            and raw.indexes[dim].equals(result.indexes[dim])
        ):
            raise _describes_other_data(dim, parent)
    if unindexed and clock.name in raw.variables:
        dims = (*series_dims(result), cut_dim(result))
        readings = (each.set_coords(clock.name) for each in (raw, open_raw(decode_cf=False)))
        if all(Axis.of(each, clock.name, dims).contradicts(clock) for each in readings):
            raise _describes_other_data(clock.name, parent)


def _describes_other_data(coordinate: Hashable, parent: Node) -> ValueError:
    return ValueError(
        f"the coordinate {coordinate!r} differs from that in {parent}, in its values or their "
        "order, so the labels would describe other data"
    )


def warn_if_left_behind(group: ResultGroup) -> None:
    """Warn if replacing this result without ``attach=True`` leaves its old labels attached."""
    if not _can_attach(group) or not _is_attached(target := _attached_node(group)):
        return
    if (target.get_json(ATTACHED) or _origin_record(group)) == _origin_record(group):
        warnings.warn(
            f"the attached labels, {target.path!r} in {target.store}, will still be those of the "
            "result that is being replaced; pass attach=True to replace them too",
            stacklevel=3,
        )


def _can_attach(group: ResultGroup) -> bool:
    """Whether the group has a parent, and is not itself where the labels would go."""
    return group.node.name not in ("", LABELS)


def _attached_node(group: ResultGroup) -> Node:
    """Where the labels of the result in `group` are attached."""
    return group.node.ancestors()[-1] / LABELS


def _origin_record(group: ResultGroup) -> dict[str, str]:
    """The content of the `ATTACHED` file for labels that come from `group`."""
    return {"group": group.node.name}


def _is_attached(target: Node) -> bool:
    """Whether xcpd attached the labels at `target`, and may therefore replace them.

    The attribute `LABELS_MARK` is not proof enough, because labels that a user saved with xarray
    have it too.
    """
    documents = target.documents()
    labels = LABELS_MARK in attributes_in(documents)
    if target.get(ATTACHED) is not None:
        return labels or not documents
    # xcpd 0.1 wrote no `ATTACHED` file. Its labels are recognised by their compression level, which
    # differs from zarr's default.
    codec = documents.get(".zarray", {}).get("compressor") or {}
    for each in documents.get("zarr.json", {}).get("codecs", ()):
        codec = each.get("configuration", {})
    return labels and codec.get("level") == COMPRESSION_LEVEL


def clear_labels(write: Write, _: Checksums) -> Chore:
    """Unpublish any earlier labels, and delete those of their chunks that will not be overwritten.

    The raw data may have changed while the result was computed, so they are checked again first.
    """
    top, target = write.top, _attached_node(write.top)
    write.require_stored()
    check_attachable(open_segmentation(top.node.store, top.node.path), top, replace=True)
    target.put_json(ATTACHED, _origin_record(top))
    old = set(filter(is_array_key, target.list_keys()))
    target.unpublish(filter(is_document, old))
    consolidated.reconcile(target)
    stale = {key for key in old if not is_document(key)}
    stale -= set(write.arrays[LABELS].chunk_keys().values())
    return chores.deleting(target, stale, write.require_stored)


def copy_labels(write: Write, _: Checksums) -> Chore:
    """Copy the chunks of the labels, which readers do not see until they are published."""
    (target := _attached_node(write.top)).remove_empty_folders()
    keys = write.arrays[LABELS].chunk_keys().values()
    return chores.copying(write.top.node / LABELS, target, keys, write.require_stored)


def publish_labels(write: Write, _: Checksums) -> None:
    """Write the metadata of the labels, which makes them visible to readers."""
    write.require_stored()
    (target := _attached_node(write.top)).put_many(write.arrays[LABELS].documents)
    consolidated.reconcile(target)


STEPS: list[Step[Write]] = [clear_labels, copy_labels, publish_labels]
