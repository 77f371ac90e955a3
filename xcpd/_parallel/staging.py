"""Staging: tasks fetch their own chunks, where Dask would hold too many in memory at once.

Each chunk of the source is read once and copied to a file, series by series, so that a task can
read just its own series. The files are only a cache: a task that does not find one recomputes the
chunk from the source. So a lost worker, a full disk or a folder that the workers do not share costs
time, but never changes the answer.
"""

import contextlib
import math
import shutil
import tempfile
import uuid
import weakref
from collections.abc import Callable, Iterable
from typing import ClassVar

import numpy as np
from dask.local import get_sync
from numpy.typing import NDArray

from xcpd._core.notices import notify
from xcpd._core.spool import RESERVE_BYTES
from xcpd._core.workspace import temporary_file
from xcpd._parallel.archive import Region, Source, bounds, shape_of
from xcpd._parallel.reading import plain
from xcpd._parallel.scratch import Scratch
from xcpd._parallel.shuffle import File, Shuffle, within
from xcpd._parallel.types import Index

# The most pieces in which a staged chunk is read before the files are shuffled instead. A round of
# the shuffle reads and writes all the data again. On a disk, that pays off only when a piece would
# be a thousandth of a chunk, some 100 kB. On an object store, each request takes tens of
# milliseconds and is charged for, so a round pays off as soon as it saves requests. It makes two
# for each chunk.
_MOST_PIECES_ON_DISK, _MOST_PIECES_REMOTE = 1000, 2


class Run:
    """One computation of a lazy result.

    The same result may be computed in part, computed again, or computed twice at the same time. All
    those runs use the same staged files.
    """

    _alive: ClassVar["weakref.WeakSet[Run]"] = weakref.WeakSet()

    def __init__(self, job: str) -> None:
        self.name, self.job = uuid.uuid4().hex, job
        self._alive.add(self)

    def is_alone(self) -> bool:
        """Whether this is the job's only run in this process, so that it may delete staged files.

        Other processes need no check, because a cluster merges concurrent runs of a job into one.
        """
        with contextlib.suppress(RuntimeError):  # the set changed, so another run has just begun
            return all(run.job != self.job or run.name == self.name for run in self._alive)
        return False


class Fetcher:
    """Stages the chunks of one source, and reads them back for each block of series."""

    def __init__(
        self, source: Source, places: Iterable[tuple[Index, Region]], staging: str | bool
    ) -> None:
        """`places` gives, for each block, the stack that holds it and its box in that stack.

        `staging` is the folder to stage in, True for the temporary directory, or False to stage
        nothing and have each block read the source itself.
        """
        array, axes = source.array, len(source.series_shape)
        self._graph, self._name, self._dtype = array.dask, array.name, array.dtype
        self._tiles = [tile.chunk for tile in source.tiles]
        self._tile_shapes = [
            tuple(sizes[i] for sizes, i in zip(source.chunks[axes:], tile, strict=True))
            for tile in self._tiles
        ]
        self.scratch: Scratch | None = None
        self.shuffles: dict[Index, Shuffle] = {}
        if staging is False:
            return
        self.scratch = Scratch(None if staging is True else staging)
        most = _MOST_PIECES_ON_DISK if self.scratch.is_on_disk() else _MOST_PIECES_REMOTE
        edges = bounds(tuple(math.prod(shape) * array.itemsize for shape in self._tile_shapes))
        boxes: dict[Index, list[Region]] = {}
        for stack, box in places:
            boxes.setdefault(stack, []).append(box)
        self.shuffles = {stack: Shuffle(each, edges, most) for stack, each in boxes.items()}

    def stage(self, stack: Index, tile: int, chunk: np.ndarray) -> None:
        """Copy one chunk of the source to a file. If that fails, readers use the source instead."""
        values, shuffle, file = plain(chunk), self.shuffles[stack], File(0, 0, tile)
        if values.dtype == self._dtype and values.size:
            rows = values.reshape(len(shuffle.rows(file)), -1)[shuffle.row_order]
            with contextlib.suppress(OSError):
                self._write_table(stack, file, rows)

    def merge(
        self, stack: Index, inputs: list[File], outputs: list[File], folder: str | None, run: Run
    ) -> None:
        """Run one task of the shuffle, which regroups the `inputs` into the `outputs`.

        The inputs are first copied to a temporary file in the worker's own `folder`, so that they
        are not all in memory at once.
        """
        shuffle = self.shuffles[stack]
        rows, columns = shuffle.rows(inputs[0]), shuffle.columns(outputs[0])
        with contextlib.suppress(OSError), temporary_file(folder) as spool:
            free = shutil.disk_usage(folder or tempfile.gettempdir()).free
            if free < len(rows) * len(columns) + RESERVE_BYTES:
                return
            for file in inputs:
                spool.write(self._read_rows(stack, file, range(len(rows))).data)
            for output in outputs:
                wanted = within(shuffle.rows(output), rows)
                table = np.empty((len(wanted), len(columns)), np.uint8)
                for file in inputs:
                    own = within(shuffle.columns(file), columns)
                    spool.seek(len(rows) * own.start + wanted.start * len(own))
                    part = np.frombuffer(spool.read(len(wanted) * len(own)), np.uint8)
                    table[:, own.start : own.stop] = part.reshape(len(wanted), len(own))
                self._write_table(stack, output, table)
            if run.is_alone():
                self._required_scratch.remove([_file_name(stack, file) for file in inputs])

    def reader(self, stack: Index, box: Region) -> Callable[[int], np.ndarray]:
        """Return a function that takes a tile's number and reads its values for one block."""
        last_read: dict[File, NDArray[np.uint8]] = {}

        def staged(tile: int) -> np.ndarray:
            file, rows, columns = self.shuffles[stack].locate(box, tile)
            if file not in last_read:
                last_read.clear()
                last_read[file] = self._read_rows(stack, file, rows)
            values = np.ascontiguousarray(last_read[file][:, columns.start : columns.stop])
            return values.view(self._dtype).reshape(shape_of(box) + self._tile_shapes[tile])

        def fetch(tile: int) -> np.ndarray:
            if self.scratch is not None:
                with contextlib.suppress(OSError):
                    return staged(tile)
                notify(
                    "staged chunks were not found, so the source is read again, which is slower; "
                    "set staging= to a folder with room that all workers share",
                    RuntimeWarning,
                )
            key = (self._name, *stack, *self._tiles[tile])
            return plain(get_sync(self._graph.cull({key}), key))[box].copy()

        return fetch

    def release(self, stack: Index, box: Region, block: Index, run: Run) -> None:
        """Note that a block has read its files, and delete them if no other block needs them.

        If several blocks share a group's files, each leaves an empty marker file. The block that
        finds all the markers deletes the files.
        """
        if self.scratch is None:
            return
        shuffle = self.shuffles[stack]
        group, marks = shuffle.group_of(box), []
        with contextlib.suppress(OSError):
            if (readers := shuffle.readers_of(group)) > 1:
                folder = f"read-{run.name}-{_dotted((*stack, group))}"
                self.scratch.put(f"{folder}/{_dotted(block)}", memoryview(b""))
                if len(marks := self.scratch.names_in(folder)) < readers:
                    return
                self.scratch.remove(marks)
            if run.is_alone():
                self.scratch.remove([_file_name(stack, file) for file in shuffle.files_of(group)])

    @property
    def _required_scratch(self) -> Scratch:
        assert self.scratch is not None
        return self.scratch

    def _write_table(self, stack: Index, file: File, table: np.ndarray) -> None:
        content = np.ascontiguousarray(table).reshape(-1).view(np.uint8)
        self._required_scratch.put(_file_name(stack, file), content.data)

    def _read_rows(self, stack: Index, file: File, rows: range) -> NDArray[np.uint8]:
        width = len(self.shuffles[stack].columns(file))
        content = self._required_scratch.read(
            _file_name(stack, file), rows.start * width, rows.stop * width
        )
        return np.frombuffer(content, np.uint8).reshape(len(rows), width)


def _file_name(stack: Index, file: File) -> str:
    return f"{_dotted(stack)}/{_dotted(file)}"


def _dotted(index: Index) -> str:
    return ".".join(map(str, index)) or "0"
