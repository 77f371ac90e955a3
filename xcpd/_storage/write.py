"""Writing a result to zarr."""

import hashlib
import sys
import uuid
from dataclasses import dataclass, replace
from typing import Any, Literal

import xarray as xr
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from xcpd._labelled.result import count_by_status
from xcpd._parallel.progress import compute_with_progress
from xcpd._storage import consolidated
from xcpd._storage.arrays import StoredArray, digest
from xcpd._storage.attach import attach_labels, check_attachable
from xcpd._storage.chunks import write_chunks
from xcpd._storage.encoding import encode
from xcpd._storage.group import COMPLETE, RECORD, WRITING, ResultGroup
from xcpd._storage.node import Node, is_icechunk, open_store
from xcpd._storage.read import open_segmentation
from xcpd._storage.transaction import write_to_session


def to_zarr(
    result: xr.Dataset,
    store: Any,
    group: str | None = "cpd",
    overwrite: bool = False,
    resume: bool = False,
    *,
    compute: bool = True,
    progress: bool = False,
    attach: bool = False,
    zarr_format: Literal[2, 3] | None = None,
    storage_options: dict[str, Any] | None = None,
) -> Delayed | None:
    """Write a result into a group of its own, in the source's store or another.

    Nothing outside the group changes, except that consolidated metadata is kept true. The write may
    be killed at any moment: an unfinished result is never taken for a finished one, and an earlier
    one stays readable until its replacement is complete.

    Parameters
    ----------
    result : xarray.Dataset
        From `segment` or `open_segmentation`.
    store : path, URL, zarr store or Icechunk session
    group : str, default "cpd"
        It may be nested, as in ``"site/cpd"``.
    overwrite : bool, default False
        Replace a result that xcpd wrote. Anything else is never overwritten.
    resume : bool, default False
        Compute only what an interrupted write left missing. The settings, the coordinates and the
        input's layout must be the same.
    compute : bool, default True
        If False, return a ``dask.delayed`` that does the writing.
    progress : bool, default False
        Show a progress bar on standard error, and then a count of the series by status.
    attach : bool, default False
        Also put ``segment`` among the raw variables, in the group above, if their coordinates
        agree. Appending to those along time then needs it to be removed first.
    zarr_format : {2, 3}, optional
        Of a new store; by default 3. An existing store keeps its own.
    storage_options : dict, optional
        For fsspec, with a URL.

    Examples
    --------
    >>> result = xr.DataArray([0, 0, 5, 5], dims="time").cpd.segment(penalty=1)
    >>> result.cpd.to_zarr("labels.zarr")
    >>> xcpd.open_segmentation("labels.zarr").segment.values
    array([0, 0, 1, 1], dtype=int32)
    """
    variables, attributes = encode(result)
    attributes.pop(RECORD, None)
    top = ResultGroup(Node.at(open_store(store, storage_options, writing=True), group))
    version = _format_of(top.node, zarr_format)
    top.require_ours()
    if attach:
        check_attachable(result, top, replace=overwrite or resume)
    if is_icechunk(store):
        if resume or attach or not compute:
            raise ValueError("resume, attach and compute=False do not apply to an Icechunk session")
        write_to_session(variables, attributes, top, overwrite)
        return None

    planned = {name: StoredArray.like(v, top.node, version) for name, v in variables.items()}
    fingerprint = _fingerprint(variables, attributes, planned)
    target = _claim(top, version, fingerprint, list(variables), overwrite, resume)
    arrays = {}
    if target is not None:
        arrays = {name: replace(array, node=target.node / name) for name, array in planned.items()}
    ending = _Ending(top, target, version, arrays, attributes, fingerprint, attach)
    chunks_written = write_chunks(variables, arrays, ending.arrays_to_write)
    if not compute:
        return _then(chunks_written, ending)
    compute_with_progress(chunks_written) if progress else chunks_written.compute()
    ending()
    if progress and "status" in variables:
        print(count_by_status(open_segmentation(top.node.store, group).status), file=sys.stderr)
    return None


def _format_of(node: Node, wanted: int | None) -> int:
    if wanted not in (None, 2, 3):
        raise ValueError(f"zarr_format must be 2 or 3, not {wanted!r}")
    for ancestor in node.ancestors():
        if ancestor.is_array():
            raise ValueError(f"{ancestor} is an array, so it cannot hold a result")
    found = next(filter(None, (n.zarr_format() for n in [*node.ancestors(), node])), None)
    if found and wanted and found != wanted:
        raise ValueError(f"zarr_format={wanted}, but {node.store} is in format {found}; omit it")
    return found or wanted or 3


def _fingerprint(
    variables: dict[str, xr.Variable], attributes: dict[str, Any], arrays: dict[str, StoredArray]
) -> dict[str, str]:
    """What must not change between a write and its resumption."""
    names = sorted(variables)
    layout = [(n, arrays[n].documents()) for n in names]
    described = {
        "settings": attributes["xcpd_settings"],
        "input's layout": attributes.get("xcpd_input"),
        "xcpd version": attributes.get("xcpd_version"),
        "result's shapes and chunks": layout,
        "coordinates": digest(*(variables[n].data for n in names if variables[n].chunks is None)),
    }
    return {key: hashlib.sha256(repr(v).encode()).hexdigest()[:32] for key, v in described.items()}


def _claim(
    top: ResultGroup,
    version: int,
    fingerprint: dict[str, str],
    arrays: list[str],
    overwrite: bool,
    resume: bool,
) -> ResultGroup | None:
    """The group to write into, or None if this very result is there and finished."""
    promoted = top.next.state() == COMPLETE
    if promoted:
        top.promote(version)
    state = top.state()
    replacing = state == COMPLETE and top.next.state() == WRITING
    current = top.next if replacing else top
    if resume and state is not None:
        stored = current.record()["fingerprint"]
        changed = [key for key, value in fingerprint.items() if stored.get(key) != value]
        if current.state() == WRITING and not changed:
            return current
        if current.state() == COMPLETE and not changed and (promoted or not overwrite):
            return None
        if changed and (current.state() == WRITING or not overwrite):
            raise ValueError(
                f"cannot resume the write to {top.node}: the {' and the '.join(changed)} changed; "
                "restore them, or start again with overwrite=True and without resume"
            )
    elif state is not None and not overwrite:
        unfinished = "an unfinished result; pass resume=True to finish it, or"
        raise FileExistsError(
            f"{top.node} holds {unfinished if state == WRITING else 'a result; pass'} "
            "overwrite=True to replace it"
        )
    for ancestor in top.node.ancestors():
        if ancestor.zarr_format() is None and not ancestor.path and not ancestor.members():
            consolidated.start(ancestor, version)
        elif ancestor.zarr_format() is None:
            ancestor.make_group(version, ancestor.attributes())
    target = top.next if state == COMPLETE else top
    target.begin(version, fingerprint, arrays)
    return target


@dataclass(frozen=True)
class _Ending:
    top: ResultGroup
    target: ResultGroup | None
    version: int
    arrays: dict[str, StoredArray]
    attributes: dict[str, Any]
    fingerprint: dict[str, str]
    attach: bool

    def arrays_to_write(self) -> dict[str, StoredArray]:
        """None if they are written already, since a graph may run twice."""
        if self.target is None:
            return {}
        record = self.target.record() or self.top.record()
        if record.get("fingerprint") != self.fingerprint:
            raise RuntimeError(
                f"{self.top.node} is not as this write left it: another write took it over, or "
                "this worker does not see the same store"
            )
        return self.arrays if record["state"] == WRITING else {}

    def __call__(self, *_: object) -> None:
        if self.target is not None and self.arrays_to_write():
            for array in self.arrays.values():
                array.publish()
            self.target.complete(self.version, self.attributes)
        if self.top.next.state() == COMPLETE:
            self.top.promote(self.version)
        self.top.tidy()
        if self.attach:
            attach_labels(self.top)


def _then(before: Any, ending: _Ending) -> Delayed:
    key = f"xcpd-finish-{uuid.uuid4().hex}"
    layer: dict[Any, Any] = {key: Task(key, ending, TaskRef(before.key))}
    return Delayed(key, HighLevelGraph.from_collections(key, layer, [before]))
