"""A zarr store of imported recordings, to which more can be appended.

The root's attribute ``xcpd_import`` is the only truth about what the store holds. An import first
records the shape that it will reach, then enlarges the arrays, and then raises the count of
recordings after each batch is written. Rows past that count are erased before anything else is
appended, so an import that is killed at any point neither loses nor mixes data.
"""

import contextlib
import dataclasses
import os
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import zarr
from zarr.abc.store import Store
from zarr.storage import LocalStore

from xcpd._reading.counters import on_grid
from xcpd._reading.dataset import DIMS
from xcpd._reading.survey import Survey, TimeAxis
from xcpd._storage.node import Node, checked_name

if TYPE_CHECKING:
    from zarr.types import AnyArray

MARK = "xcpd_import"
"""The name of the root's attribute, and of the group that holds the digests of the files."""
DIGESTS = f"{MARK}/digest"
_FORMAT = 1
# A chunk holds 1 MB of float64, the least that zarr's guide advises. It is never very short in
# time, since longer recordings may be appended.
_VALUES_PER_CHUNK = 1 << 17
_SHORTEST_CHUNK = 1 << 12
_LABELS_PER_CHUNK = 1 << 10
_NAT = np.iinfo(np.int64).min
_TIME_ATTRS = {
    "datetime64[ns]": {"units": "nanoseconds since 1970-01-01", "calendar": "proleptic_gregorian"},
    "timedelta64[ns]": {"units": "nanoseconds", "dtype": "timedelta64[ns]"},
}


@dataclass(frozen=True)
class Record:
    """The contents of the root's attribute."""

    channels: list[str]
    series: list[str]
    time_dtype: str
    rate: float | None
    count: int = 0
    length: int = 0
    pending: list[int] | None = None
    """The shape that an unfinished import was to reach."""
    format: int = _FORMAT

    @property
    def axis(self) -> TimeAxis:
        return TimeAxis(self.time_dtype, self.rate)

    @property
    def arrays(self) -> list[str]:
        return [*self.channels, "time", *self.series, "recording", DIGESTS]


class RecordingStore:
    def __init__(self, store: Store, record: Record) -> None:
        self.record = record
        self._root = zarr.open_group(store, mode="r+", use_consolidated=False)
        self._arrays: dict[str, AnyArray] = {}

    @classmethod
    def existing(cls, store: Store) -> "RecordingStore | None":
        """Open and repair an earlier import. None means that there is room for a new one."""
        node = Node(store)
        if (record := _record_at(node)) is None:
            if node.members() or node.zarr_format():
                raise FileExistsError(f"{store} was not made by xcpd import; name a new store")
            return None
        self = cls(store, record)
        if record.count == 0:  # the first import stopped before it had finished a recording
            for name in (*record.arrays, MARK):
                (node / name).delete((node / name).list_keys())
                (node / name).remove_empty_folders()
            return None
        if record.pending:
            self.roll_back()
            self._commit(pending=None)
        if not _has_recorded_shapes(node, record):
            raise ValueError(f"{store} was altered after its import; import into a new store")
        return self

    @classmethod
    def create(cls, store: Store, survey: Survey) -> "RecordingStore":
        record = Record(survey.channels(), survey.series_names(), *survey.axis())
        Node(store, only_format=3).make_group(survey.attrs() | {MARK: dataclasses.asdict(record)})
        self = cls(store, record)
        samples = min(max(survey.length(), _SHORTEST_CHUNK), _VALUES_PER_CHUNK)
        chunks = (_VALUES_PER_CHUNK // samples, samples)
        coordinates = {"coordinates": " ".join(record.series)} if record.series else {}
        for name in record.channels:
            self._add(name, DIMS, chunks, np.nan, survey.variable_attrs(name) | coordinates)
        if record.rate is None:
            self._add("time", DIMS, chunks, _NAT, _TIME_ATTRS[record.time_dtype])
        else:
            self._add("time", DIMS[1:], (_VALUES_PER_CHUNK,), _NAT, _TIME_ATTRS[record.time_dtype])
        for name in (*record.series, "recording", DIGESTS):
            self._add(name, DIMS[:1], (_LABELS_PER_CHUNK,), "", {})
        return self

    def _add(
        self,
        name: str,
        dims: tuple[str, ...],
        chunks: tuple[int, ...],
        fill_value: float | str,
        attrs: Mapping[str, str],
    ) -> None:
        self._root.create_array(
            name,
            shape=(0,) * len(dims),
            chunks=chunks,
            dtype=str if isinstance(fill_value, str) else np.array(fill_value).dtype,
            fill_value=fill_value,
            dimension_names=dims,
            attributes=dict(attrs),
        )

    def array(self, name: str) -> "AnyArray":
        if name not in self._arrays:
            self._arrays[name] = zarr.open_array(self._root.store, path=name, mode="r+")
        return self._arrays[name]

    def texts(self, name: str) -> list[str]:
        return np.asarray(self.array(name)[: self.record.count]).tolist()

    def units(self, channel: str) -> object:
        return self.array(channel).attrs.get("units")

    @property
    def rows_per_chunk(self) -> int:
        return self.array(self.record.channels[0]).chunks[0]

    def added_variables(self) -> list[str]:
        """Arrays along the recordings or time that something else put here, such as labels."""
        return sorted(
            name
            for name, array in self._root.arrays()
            if name not in self.record.arrays
            and {*DIMS} & {*(getattr(array.metadata, "dimension_names", None) or ())}
        )

    def holds(self, row: int, recording: Mapping[str, np.ndarray]) -> bool:
        """Whether a stored recording has exactly these values and times."""
        length = len(recording["time"])
        if length > self.record.length:
            return False
        for name in self.record.channels:
            stored = np.asarray(self.array(name)[row])
            is_same = np.array_equal(stored[:length], recording[name], equal_nan=True)
            if not (is_same and np.isnan(stored[length:]).all()):
                return False
        if self.record.rate is not None:
            return True
        return np.array_equal(self.array("time")[row, :length], recording["time"].view(np.int64))

    @contextlib.contextmanager
    def growing(self, count: int, length: int) -> Iterator[None]:
        """Make room for `count` more recordings, which `append` then writes."""
        shape = [self.record.count + count, max(self.record.length, length)]
        self._commit(pending=shape)
        try:
            self._resize(*shape)
            if self.record.rate is not None and shape[1] > self.record.length:
                times = on_grid(np.arange(self.record.length, shape[1]), self.record.rate)
                self.array("time")[self.record.length :] = times.view(np.int64)
            yield
        except BaseException:
            # The mark stays, so that the next import also erases any write that is still under way.
            self.roll_back()
            raise
        self._commit(pending=None)

    def append(self, batch: Mapping[str, np.ndarray]) -> None:
        """Write the next recordings. `batch` has their rows for each array."""
        count, length = batch["time"].shape
        rows = slice(self.record.count, self.record.count + count)
        for name in self.record.arrays:
            if name == "time" and self.record.rate is None:
                self.array(name)[rows, :length] = batch[name].view(np.int64)
            elif name in self.record.channels:
                self.array(name)[rows, :length] = batch[name]
            elif name != "time":
                self.array(name)[rows] = batch[name]
        self._commit(count=rows.stop, length=max(self.record.length, length))

    def roll_back(self) -> None:
        """Erase what an unfinished import wrote after its last whole batch."""
        # An interruption may have come between a commit and its return, so the store is asked.
        self.record = _record_at(Node(self._root.store)) or self.record
        self._resize(*self.record.pending or (self.record.count, self.record.length))
        for name in self.record.arrays:
            array = self.array(name)
            if name != "time" or self.record.rate is None:
                # Resizing deletes whole chunks, which leaves the one that old rows share.
                stop = -(-self.record.count // array.chunks[0]) * array.chunks[0]
                array[self.record.count : stop] = array.fill_value
        self._resize(self.record.count, self.record.length)

    def _resize(self, count: int, length: int) -> None:
        for name in self.record.arrays:
            array = self.array(name)
            array.resize(
                (count, length) if array.ndim == 2 else length if name == "time" else count
            )

    def _commit(self, **changes: object) -> None:
        record = dataclasses.asdict(self.record) | changes
        self._root.attrs[MARK] = record  # type: ignore[assignment]
        self.record = Record(**record)  # type: ignore[arg-type]


def _record_at(node: Node) -> Record | None:
    fields = node.attributes().get(MARK)
    # xarray copies attributes, so a store that was derived from an import has the mark too.
    if not isinstance(fields, dict) or (fields.get("count") and not (node / DIGESTS).is_array()):
        return None
    if fields.get("format") != _FORMAT:
        raise ValueError(f"{node} was imported by a later version of xcpd; upgrade it")
    record = Record(**fields)
    for name in (*record.channels, *record.series):
        checked_name(name)  # they become paths that may be deleted
    return record


def _has_recorded_shapes(node: Node, record: Record) -> bool:
    shapes = {name: [record.count] for name in record.arrays}
    shapes |= {name: [record.count, record.length] for name in (*record.channels, "time")}
    shapes |= {} if record.rate is None else {"time": [record.length]}
    return all(
        (node / name).documents().get("zarr.json", {}).get("shape") == shape
        for name, shape in shapes.items()
    )


def require_finished(node: Node) -> None:
    """Refuse a store whose arrays have rows that an import has yet to write."""
    if (record := _record_at(node)) is None or (record.count and not record.pending):
        return
    if not (record.count and _has_recorded_shapes(node, record)):
        raise ValueError(
            f"an import into {node} is under way or was interrupted; run xcpd import again to "
            "finish it"
        )


@contextlib.contextmanager
def locked(store: Store) -> Iterator[None]:
    """Keep a second import out of a local folder. The system ends the lock if the process dies."""
    if not isinstance(store, LocalStore):
        yield
        return
    if store.root.is_file():
        raise FileExistsError(f"{store.root} is a file; name the zarr store last")
    is_new = not store.root.exists()
    store.root.mkdir(parents=True, exist_ok=True)
    with contextlib.ExitStack() as stack:
        if sys.platform != "win32":
            import fcntl

            descriptor = os.open(store.root, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise RuntimeError(f"another import is writing to {store.root}") from None
            except OSError:
                pass  # some network file systems have no locks
        try:
            yield
        finally:
            if is_new and not any(store.root.iterdir()):
                store.root.rmdir()
