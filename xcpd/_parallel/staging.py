"""Chunks that tasks fetch for themselves, because Dask would hold them all at once.

Each chunk is read once and copied to a file, series by series, so that a task can pick out its
own. The files are only a cache: a task that does not find one recomputes the chunk from the
source. So a lost worker, a full disk or a folder that workers do not share cost time, and never
change the answer.
"""

import contextlib
import math
import shutil
import tempfile
import uuid
import weakref
from collections.abc import Callable, Iterable
from typing import Any, ClassVar

import numpy as np
from dask.local import get_sync
from numpy.typing import NDArray

from xcpd._core.spool import RESERVE_BYTES
from xcpd._core.workspace import temporary_file
from xcpd._parallel.archive import Region, Source, bounds, shape_of
from xcpd._parallel.notices import notify
from xcpd._parallel.reading import plain
from xcpd._parallel.scratch import Scratch
from xcpd._parallel.shuffle import File, Shuffle, within

Index = tuple[int, ...]

# A round of the shuffle reads and writes everything again. On a disk that pays only when a piece
# would be a thousandth of a chunk, some 100 kB. On an object store, where each request takes tens
# of milliseconds and is charged, it pays as soon as it saves any: it makes two for each chunk.
_MOST_PIECES_ON_DISK, _MOST_PIECES_REMOTE = 1000, 2


class Run:
    """One computation of a lazy result, which may be computed in part, again, or twice at once."""

    _alive: ClassVar["weakref.WeakSet[Run]"] = weakref.WeakSet()

    def __init__(self, job: str) -> None:
        self.name, self._job = uuid.uuid4().hex, job
        self._alive.add(self)

    def is_alone(self) -> bool:
        """Otherwise another in this process needs the same files. A cluster merges such runs."""
        with contextlib.suppress(RuntimeError):  # one has just begun
            return all(run._job != self._job or run.name == self.name for run in self._alive)
        return False


class Fetcher:
    def __init__(
        self, source: Source, places: Iterable[tuple[Index, Region]], staging: str | bool
    ) -> None:
        """`places` has the stack and the box of each block."""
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

    def stage(self, stack: Index, tile: int, chunk: Any) -> None:
        values, shuffle, file = plain(chunk), self.shuffles[stack], File(0, 0, tile)
        if values.dtype == self._dtype and values.size:
            rows = values.reshape(len(shuffle.rows(file)), -1)[shuffle.row_order]
            with contextlib.suppress(OSError):
                self._put(stack, file, rows)

    def merge(
        self, stack: Index, inputs: list[File], outputs: list[File], folder: str | None, run: Run
    ) -> None:
        """One task of the shuffle. Its inputs wait in a file in the worker's own `folder`."""
        shuffle = self.shuffles[stack]
        rows, columns = shuffle.rows(inputs[0]), shuffle.columns(outputs[0])
        with contextlib.suppress(OSError), temporary_file(folder) as spool:
            free = shutil.disk_usage(folder or tempfile.gettempdir()).free
            if free < len(rows) * len(columns) + RESERVE_BYTES:
                return
            for file in inputs:
                spool.write(self._read(stack, file, range(len(rows))).data)
            for output in outputs:
                wanted = within(shuffle.rows(output), rows)
                table = np.empty((len(wanted), len(columns)), np.uint8)
                for file in inputs:
                    own = within(shuffle.columns(file), columns)
                    spool.seek(len(rows) * own.start + wanted.start * len(own))
                    part = np.frombuffer(spool.read(len(wanted) * len(own)), np.uint8)
                    table[:, own.start : own.stop] = part.reshape(len(wanted), len(own))
                self._put(stack, output, table)
            if run.is_alone():
                self._files.remove([_name(stack, file) for file in inputs])

    def reader(self, stack: Index, box: Region) -> Callable[[int], NDArray[Any]]:
        """From a tile's number to its values for one block."""
        last_read: dict[File, NDArray[np.uint8]] = {}

        def staged(tile: int) -> NDArray[Any]:
            file, rows, columns = self.shuffles[stack].locate(box, tile)
            if file not in last_read:
                last_read.clear()
                last_read[file] = self._read(stack, file, rows)
            values = np.ascontiguousarray(last_read[file][:, columns.start : columns.stop])
            return values.view(self._dtype).reshape(shape_of(box) + self._tile_shapes[tile])

        def fetch(tile: int) -> NDArray[Any]:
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
        """Each reader of a group's files leaves a mark, and the last removes them."""
        if self.scratch is None:
            return
        shuffle = self.shuffles[stack]
        group, marks = shuffle.group_of(box), []
        with contextlib.suppress(OSError):
            if (readers := shuffle.readers_of(group)) > 1:
                folder = f"read-{run.name}-{_joined((*stack, group))}"
                self.scratch.put(f"{folder}/{_joined(block)}", memoryview(b""))
                if len(marks := self.scratch.names_in(folder)) < readers:
                    return
                self.scratch.remove(marks)
            if run.is_alone():
                self.scratch.remove([_name(stack, file) for file in shuffle.files_of(group)])

    @property
    def _files(self) -> Scratch:
        assert self.scratch is not None
        return self.scratch

    def _put(self, stack: Index, file: File, table: NDArray[Any]) -> None:
        content = np.ascontiguousarray(table).reshape(-1).view(np.uint8)
        self._files.put(_name(stack, file), content.data)

    def _read(self, stack: Index, file: File, rows: range) -> NDArray[np.uint8]:
        width = len(self.shuffles[stack].columns(file))
        content = self._files.read(_name(stack, file), rows.start * width, rows.stop * width)
        return np.frombuffer(content, np.uint8).reshape(len(rows), width)


def _name(stack: Index, file: File) -> str:
    return f"{_joined(stack)}/{_joined(file)}"


def _joined(index: Index) -> str:
    return ".".join(map(str, index)) or "0"
