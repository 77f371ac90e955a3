"""Importing files into a zarr store: which of them are new, and writing those in batches."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
from zarr.abc.store import Store

from xcpd._reading.errors import ReadingError
from xcpd._reading.options import ReadingOptions
from xcpd._reading.sources import Source, find_groups
from xcpd._reading.store import DIGESTS, RecordingStore, locked
from xcpd._reading.survey import Entry, Survey, give_warnings, load, padded

T = TypeVar("T")
Rows = dict[str, np.ndarray]
"""Some recordings: for each array of the store, a row for each."""

_BATCH_BYTES = 1 << 24  # a round number, small beside the libraries that are loaded anyway
_VALUE_BYTES = 8


class Progress(Protocol):
    def __call__(self, items: Sequence[T], action: str, /) -> Iterable[T]:
        """Yield the items, and show how many have been dealt with."""


def no_progress(items: Sequence[T], action: str, /) -> Iterable[T]:
    return items


class Imported(NamedTuple):
    added: int
    total: int
    length: int


def import_recordings(
    source: Source,
    store: Store,
    options: ReadingOptions,
    progress: Progress = no_progress,
    describe: Callable[[dict[str, str]], None] = lambda attrs: None,
) -> Imported:
    """Append the recordings that a store lacks. All files are checked before any is written.

    `describe` is given what was taken for the clock and the channels, before the writing starts.
    """
    notes: list[str] = []
    groups = find_groups(source, options.pattern, notes)
    with locked(store):
        target = RecordingStore.existing(store)
        digests = set(target.texts(DIGESTS) if target else ())
        survey = Survey(options, warnings=notes)
        for group in progress(groups, "checking"):
            if not digests or group.digest(options) not in digests:
                survey.add(group)
        if target and not survey.entries:
            give_warnings(survey.warnings)
            return Imported(0, target.record.count, target.record.length)
        survey.finish()
        describe(survey.attrs())
        if target:
            _require_same_layout(survey, target)
        else:
            target = RecordingStore.create(store, survey)
        new = _new_recordings(survey, target)
        if added := sum(len(rows) for _, rows in new):
            _require_no_additions(target)
            with target.growing(added, max(entry.length for entry, _ in new)):
                for batch in _batches(progress(new, "writing"), survey, target):
                    target.append(batch)
        return Imported(added, target.record.count, target.record.length)


def _require_same_layout(survey: Survey, target: RecordingStore) -> None:
    record, advice = target.record, "import them into a new store"
    if extra := [name for name in survey.channels() if name not in record.channels]:
        raise ReadingError(
            f"{survey.file_with(extra[0])} has {', '.join(map(repr, extra))}, which the store "
            f"lacks; pass the options of the first import, or `channels={record.channels!r}`, or "
            f"{advice}"
        )
    name = survey.entries[0].group.name
    if survey.series_names() != record.series:
        raise ReadingError(f"the store was imported with `series={record.series!r}`; {advice}")
    axis = survey.axis()
    if axis.dtype != record.time_dtype or record.rate not in (None, axis.rate):
        raise ReadingError(
            f"the store has {record.axis}, but the files from {name} on have {axis}; {advice}"
        )
    for channel in survey.columns.keys() & record.channels:
        ours, theirs = target.units(channel), survey.columns[channel].heading.units
        if ours and theirs and ours != theirs:
            raise ReadingError(
                f"{channel!r} is in {ours} in the store, but in {theirs} in "
                f"{survey.file_with(channel)}; {advice}"
            )
    if absent := [channel for channel in record.channels if channel not in survey.columns]:
        give_warnings(
            [f"the new recordings lack {', '.join(map(repr, absent))}, and have NaN there"]
        )


def _require_no_additions(target: RecordingStore) -> None:
    if added := target.added_variables():
        raise ValueError(
            f"the store also holds {', '.join(map(repr, added))}, which would not grow with the "
            "recordings; delete that first, or import into a new store"
        )


def _new_recordings(survey: Survey, target: RecordingStore) -> list[tuple[Entry, list[int]]]:
    """For each group, the numbers of its recordings that the store lacks."""
    stored = {label: row for row, label in enumerate(target.texts("recording"))}
    new = []
    for entry in survey.entries:
        known = {i: stored[label] for i, label in enumerate(entry.labels) if label in stored}
        # Other bytes or other options may well give the same samples.
        block = load(entry, survey.options, target.record.channels) if known else {}
        for i, row in known.items():
            if not target.holds(row, {name: rows[i] for name, rows in block.items()}):
                raise ReadingError(
                    f"{entry.group.name} differs from the recording {entry.labels[i]!r} in the "
                    "store, which is kept; leave it out, rename it, or import into a new store"
                )
        if rows := [i for i in range(len(entry.keys)) if i not in known]:
            new.append((entry, rows))
    return new


def _batches(
    new: Iterable[tuple[Entry, list[int]]], survey: Survey, target: RecordingStore
) -> Iterator[Rows]:
    """Gather whole groups until they fill a chunk, or the memory that a batch may take."""
    record = target.record
    waiting: list[Rows] = []
    count = length = 0
    for entry, rows in new:
        values = (count + len(rows)) * max(length, entry.length) * len(record.arrays)
        if waiting and values * _VALUE_BYTES > _BATCH_BYTES:
            yield _stacked(waiting, length)
            waiting, count, length = [], 0, 0
        block = load(entry, survey.options, record.channels)
        block["recording"] = np.array(entry.labels, object)
        block[DIGESTS] = np.full(len(entry.keys), entry.digest, object)
        block |= dict(zip(record.series, np.array(entry.keys, object).T, strict=True))
        waiting.append({name: block.pop(name)[rows] for name in list(block)})
        count, length = count + len(rows), max(length, entry.length)
        if (target.record.count + count) % target.rows_per_chunk == 0:
            yield _stacked(waiting, length)
            waiting, count, length = [], 0, 0
    if waiting:
        yield _stacked(waiting, length)


def _stacked(blocks: list[Rows], length: int) -> Rows:
    """Join blocks, and empty them on the way so that no value is held twice."""
    stacked = {}
    for name in list(blocks[0]):
        parts = [block.pop(name) for block in blocks]
        stacked[name] = np.concatenate([padded(p, length) if p.ndim == 2 else p for p in parts])
    return stacked
