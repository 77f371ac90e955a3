"""Writing a result to zarr."""

import sys
import uuid
from dataclasses import replace
from typing import Literal, cast

import dask
import xarray as xr
import zarr
from dask.delayed import Delayed
from dask.task_spec import Task, TaskRef

from xcpd._core.types import Json
from xcpd._labelled.consistency import checked
from xcpd._labelled.result import count_by_status, cut_dim
from xcpd._parallel import provenance
from xcpd._parallel.layers import as_delayed
from xcpd._parallel.progress import compute_with_progress
from xcpd._storage import attach as attaching
from xcpd._storage import chores, consolidated, fingerprint, protocol, trees
from xcpd._storage.arrays import chunk_keys
from xcpd._storage.chunks import Chunking
from xcpd._storage.encoding import encode
from xcpd._storage.fingerprint import Fingerprint, differences, require_same_job
from xcpd._storage.group import COMPLETE, RECORD, WITNESS, ResultGroup
from xcpd._storage.node import Node, ZarrFormat, describes_array, format_of
from xcpd._storage.protocol import Write
from xcpd._storage.read import open_segmentation
from xcpd._storage.stores import is_icechunk, open_store
from xcpd._storage.transaction import write_to_session


def to_zarr(
    result: xr.Dataset,
    store: object,
    group: str | None = "cpd",
    overwrite: bool = False,
    resume: bool = False,
    *,
    compute: bool = True,
    progress: bool = False,
    attach: bool = False,
    zarr_format: Literal[2, 3] | None = None,
    storage_options: Json | None = None,
) -> Delayed | None:
    """Write a result into a group of its own, in the source's store or another.

    Nothing outside the group changes, except that consolidated metadata is kept up to date. The
    write may be killed at any moment: an unfinished result is never taken for a finished one, and
    an earlier one stays readable until its replacement is complete.

    Parameters
    ----------
    result : xarray.Dataset
        From `segment` or `open_segmentation`. If it was edited, its breakpoints, their times, their
        counts and the labels must still agree.
    store : path, URL, zarr store or Icechunk session
    group : str, default "cpd"
        It may be nested, as in ``"site/cpd"``.
    overwrite : bool, default False
        Replace a result that xcpd wrote. Anything else is never overwritten.
    resume : bool, default False
        Compute only what an interrupted write left missing. It must be the same job: the settings
        with your functions, the coordinates, and the input's layout and first chunk are compared.
    compute : bool, default True
        If False, return a ``dask.delayed`` that does the writing.
    progress : bool, default False
        Show a progress bar on standard error, and then a count of the series by status.
    attach : bool, default False
        Also copy ``segment`` into the group above, among the raw variables. Their coordinates must
        agree with the result's. Remove the copy before you append to the raw variables along time.
    zarr_format : {2, 3}, optional
        The format of a new store. The default is zarr's own, which is 3. An existing store keeps
        its format.
    storage_options : dict, optional
        For fsspec, with a URL.

    Examples
    --------
    >>> result = xr.DataArray([0, 0, 5, 5], dims="time").cpd.segment(penalty=1)
    >>> result.cpd.to_zarr("labels.zarr")
    >>> xcpd.open_segmentation("labels.zarr").segment.values
    array([0, 0, 1, 1], dtype=int32)
    """
    variables, attributes = encode(checked(result))
    attributes.pop(RECORD, None)
    node = Node.at(open_store(store, storage_options, writing=True), group)
    in_session = is_icechunk(node.store)
    version = _choose_format(node, zarr_format or (3 if in_session else None))
    ResultGroup(node).require_ours()
    top = ResultGroup(replace(node, only_format=version))
    if attach:
        attaching.check_attachable(result, top, replace=overwrite or resume)
    chunking = Chunking(variables, cut_dim(result))
    arrays = chunking.arrays(version)
    if in_session:
        if resume or attach or not compute:
            raise ValueError("resume, attach and compute=False do not apply to an Icechunk session")
        trees.warn_if_misaligned(result, top.node)
        write_to_session(variables, arrays, attributes, top, overwrite)
        return None

    known = fingerprint.known_now(result, variables, arrays)
    draft, resumed = _earlier_draft(top, known, overwrite, resume)
    if draft is not None or not resumed:
        trees.warn_if_misaligned(result, top.node)
        if not attach and top.current().state() == COMPLETE:
            attaching.warn_if_left_behind(top)
    witnessed = fingerprint.witnessed(variables, may_compute=compute)
    name = uuid.uuid4().hex
    if not resumed:
        _make_groups(top)
        top.take_claim(name, draft := name, known)
    write = Write(top, name, draft, arrays, attributes, known)
    opened = _first_task(write, witnessed)
    if compute and any(provenance.is_staged(v.data) for v in variables.values() if v.chunks):
        # Run the first task now. Staged blocks become ready all at once, and Dask might search them
        # all before it ran this task, so nothing would be stored until the end. The price is that
        # one chunk is read twice.
        opened = dask.delayed(opened.compute(), traverse=False)
    steps = [*protocol.STEPS, *(attaching.STEPS if attach else ())]
    job = chores.chain(steps, opened, _fill_draft(write, chunking, opened), len(chunk_keys(arrays)))
    if not compute:
        return job
    if progress:
        compute_with_progress(job)
    else:
        job.compute()
    if draft is not None and top.claim().get("draft") == draft:
        # The claim is still there, so the workers may have finished the write in their own copy of
        # the store. Check that the result is in this one.
        write.require_stored()
    if progress and "status" in variables:
        print(count_by_status(open_segmentation(top.node.store, group).status), file=sys.stderr)
    return None


def _choose_format(node: Node, wanted: ZarrFormat | None) -> ZarrFormat:
    """The zarr format to write: the existing store's, or else `wanted`, or else the default."""
    if wanted not in (None, 2, 3):
        raise ValueError(f"zarr_format must be 2 or 3, not {wanted!r}")
    found = None
    for each in [*node.ancestors(), node]:
        documents = each.documents()
        if each is not node and describes_array(documents):
            raise ValueError(f"{each} is an array, so it cannot hold a result")
        # The nearest group decides, since xarray lets a store mix the two formats.
        found = format_of(documents) or found
    if found and wanted and found != wanted:
        raise ValueError(f"zarr_format={wanted}, but {node.store} is in format {found}; omit it")
    return found or wanted or cast(ZarrFormat, int(zarr.config.get("default_zarr_format")))


def _earlier_draft(
    top: ResultGroup, known: Fingerprint, overwrite: bool, resume: bool
) -> tuple[str | None, bool]:
    """Return the name of the draft to continue, and whether an earlier write is being resumed.

    A new write gives ``(None, False)``, and resuming a write that has finished gives ``(None,
    True)``. This raises if the group holds something that `overwrite` and `resume` do not allow
    for.
    """
    claim, record = top.claim(), top.current().record()
    if record and not (overwrite or resume):
        unfinished = "an unfinished result; pass resume=True to finish it, or"
        raise FileExistsError(
            f"{top.node} holds {'a result; pass' if record['state'] == COMPLETE else unfinished} "
            "overwrite=True to replace it"
        )
    if resume and claim:
        # A finished write leaves its claim behind if it is killed at the very end, or if the store
        # forbids deleting. Such a claim must not keep a different job from overwriting.
        finished = top.record().get("fingerprint", {}) if top.state() == COMPLETE else {}
        already_stored = claim["fingerprint"].items() <= finished.items()
        if not (already_stored and overwrite and differences(known, claim["fingerprint"])):
            require_same_job(known, claim["fingerprint"], top.node)
            return claim["draft"], True
    elif resume and "fingerprint" in record and not (overwrite and record["state"] == COMPLETE):
        require_same_job(known, record["fingerprint"], top.node)
        return None, True
    return None, False


def _make_groups(top: ResultGroup) -> None:
    """Create whichever are missing of the result's group, its ancestors and its ``_next``."""
    for ancestor in top.node.ancestors():
        if replace(ancestor, only_format=None).zarr_format() is not None:
            continue
        if not ancestor.path and not ancestor.members():
            consolidated.start(ancestor)
        else:
            ancestor.make_group({}, if_absent=True)
    top.begin()
    top.make_room_for_drafts()


def _first_task(write: Write, witnessed: Delayed) -> Delayed:
    """The task that calls `Write.opened`. Every chunk that a task writes waits for it."""
    key = f"xcpd-begin-{uuid.uuid4().hex}"
    return as_delayed(key, {key: Task(key, write.opened, TaskRef(witnessed.key))}, [witnessed])


def _fill_draft(write: Write, chunking: Chunking, opened: Delayed) -> Delayed:
    """Write the variables that are in memory, and return the tasks for the chunks still missing."""
    resumes = write.draft_name != write.name
    if write.draft_name is None or (resumes and write.draft.state() == COMPLETE):
        return opened
    chunking.write_from_memory(write.arrays, write.draft.node)
    present = write.draft.node.list_keys() if resumes else set()
    # Without the draft's `WITNESS` file, nothing says which input its chunks were computed from, so
    # they are all written again.
    return chunking.tasks(write.arrays, present if WITNESS in present else set(), opened)
