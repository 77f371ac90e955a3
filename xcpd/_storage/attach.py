"""A copy of the labels among the raw variables, made once the result is stored."""

import warnings

import xarray as xr

from xcpd._labelled.variables import LABELS_MARK
from xcpd._storage import chores, consolidated
from xcpd._storage.arrays import ATTACHED, COMPRESSION_LEVEL, LABELS, is_array_key, is_document
from xcpd._storage.chores import Checksums, Chore
from xcpd._storage.group import ResultGroup
from xcpd._storage.node import Node, attributes_in
from xcpd._storage.protocol import Write
from xcpd._storage.read import open_segmentation


def check_attachable(result: xr.Dataset, group: ResultGroup, *, replace: bool) -> None:
    """Labels are stored by position, so the raw data must have the same series and samples."""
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
    raw = xr.open_zarr(parent.store, group=parent.path, consolidated=False, drop_variables=LABELS)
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


def warn_if_left_behind(group: ResultGroup) -> None:
    """For a result that is about to be replaced without attach=True."""
    if not _can_attach(group) or not _is_attached(target := _target(group)):
        return
    if (target.get_json(ATTACHED) or _origin(group)) == _origin(group):
        warnings.warn(
            f"the attached labels, {target.path!r} in {target.store}, will still be those of the "
            "result that is being replaced; pass attach=True to replace them too",
            stacklevel=3,
        )


def _can_attach(group: ResultGroup) -> bool:
    return group.node.path.rpartition("/")[2] not in ("", LABELS)


def _target(group: ResultGroup) -> Node:
    return group.node.ancestors()[-1] / LABELS


def _origin(group: ResultGroup) -> dict[str, str]:
    return {"group": group.node.path.rpartition("/")[2]}


def _is_attached(target: Node) -> bool:
    """Whether xcpd put it there. Labels that a user saved with xarray have its attribute too."""
    documents = target.documents()
    labels = LABELS_MARK in attributes_in(documents)
    if target.get(ATTACHED) is not None:
        return labels or not documents
    # xcpd 0.1 left no such file. Its labels are known by their compression, which is not zarr's.
    codec = documents.get(".zarray", {}).get("compressor") or {}
    for each in documents.get("zarr.json", {}).get("codecs", ()):
        codec = each.get("configuration", {})
    return labels and codec.get("level") == COMPRESSION_LEVEL


def clear_labels(write: Write, _: Checksums) -> Chore:
    """The raw data may have changed while the result was computed, so they are checked again."""
    top, target = write.top, _target(write.top)
    write.require_stored()
    check_attachable(open_segmentation(top.node.store, top.node.path), top, replace=True)
    target.put_json(ATTACHED, _origin(top))
    old = set(filter(is_array_key, target.list_keys()))
    target.unpublish(filter(is_document, old))
    consolidated.reconcile(target)
    stale = {key for key in old if not is_document(key)}
    stale -= set(write.arrays[LABELS].chunk_keys().values())
    return chores.deleting(target, stale, write.require_stored)


def copy_labels(write: Write, _: Checksums) -> Chore:
    (target := _target(write.top)).remove_empty_folders()
    keys = write.arrays[LABELS].chunk_keys().values()
    return chores.copying(write.top.node / LABELS, target, keys, write.require_stored)


def publish_labels(write: Write, _: Checksums) -> None:
    write.require_stored()
    (target := _target(write.top)).put_many(write.arrays[LABELS].documents)
    consolidated.reconcile(target)


STEPS = [clear_labels, copy_labels, publish_labels]
