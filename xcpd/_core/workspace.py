"""How much memory the engine may use for one series. It never changes an answer."""

import math
import mmap
import os
import tempfile
import threading
import weakref
from dataclasses import dataclass
from typing import IO

import numpy as np

# Both are round numbers. An array is copied in slices of 8 MiB, so that one on disk is never wholly
# in memory. Each thread keeps at most 16 MiB of arrays for reuse.
_SLICE_BYTES = 1 << 23
_SPARE_BYTES = 1 << 24


class _SpareArrays(threading.local):
    """The arrays that this thread's last search left for reuse, by shape and dtype."""

    def __init__(self) -> None:
        self.arrays: dict[tuple[tuple[int, ...], np.dtype], list[np.ndarray]] = {}


_spare = _SpareArrays()


@dataclass(frozen=True)
class Workspace:
    resident: bool = True
    """Whether float64 copies of the whole series may be kept."""
    piece_values: int = 1 << 17
    """How many values are processed at a time. The default is 1 MiB of float64."""
    most_edges: float = math.inf
    """A search that must remember more edges (candidate breakpoints) keeps them in files."""
    folder: str | None = None
    """Where temporary files go. None is the system's default."""

    def piece_length(self, channels: int) -> int:
        """The rows in a piece: a multiple of 8, since `gaps.survey` packs 8 rows into a byte."""
        return 8 * max(1, self.piece_values // max(channels, 2) // 8)


def temporary_file(folder: str | None) -> IO[bytes]:
    """Open an unnamed file. The folder is created first, as Dask's may not exist on a worker."""
    if folder is not None:
        os.makedirs(folder, exist_ok=True)
    return tempfile.TemporaryFile(dir=folder)


class Buffers:
    """Arrays that grow, and that move to disk when they outgrow the workspace.

    On disk they are memory-mapped. A search seldom revisits the early part of a long segment, so
    little of a file is ever read back.
    """

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._maps: list[weakref.ref[mmap.mmap]] = []
        self._on_disk = False

    def expect(self, edges: int) -> None:
        """Decide from the number of edges to be stored whether new arrays go on disk."""
        self._on_disk = edges > self._workspace.most_edges

    def moved(
        self,
        array: np.ndarray,
        start: int,
        stop: int,
        capacity: int,
        minus: int = 0,
        field: str | None = None,
    ) -> np.ndarray:
        """Move ``array[start:stop]`` to the front of an array of `capacity` rows, and return that.

        `array` itself is reused if it has that many rows. `minus` is subtracted from each moved
        row or, in a structured array, from one `field` of it.
        """
        if capacity == len(array) and not start:
            return array
        target = array if capacity == len(array) else self._allocate(capacity, array)
        if start == stop:
            return target
        step = max(1, _SLICE_BYTES // max(1, target.strides[0]))
        for first in range(start, stop, step):
            rows = array[first : min(first + step, stop)]
            copy = target[first - start : first - start + len(rows)]
            copy[...] = rows
            if minus:
                (copy if field is None else copy[field])[...] -= minus
            self.release()
        return target

    def release(self) -> None:
        """Let the operating system drop the mapped pages from memory. The files keep the data."""
        for reference in self._maps:
            if (mapped := reference()) is not None and hasattr(mmap, "MADV_DONTNEED"):
                mapped.madvise(mmap.MADV_DONTNEED)

    def recycle(self, arrays: list[np.ndarray]) -> None:
        """Keep the arrays of a finished search for this thread's next search.

        That saves the page faults that come with the first use of newly allocated memory.
        """
        _spare.arrays = {}
        if not self._on_disk and sum(array.nbytes for array in arrays) <= _SPARE_BYTES:
            for array in arrays:
                _spare.arrays.setdefault((array.shape, array.dtype), []).append(array)

    def _allocate(self, rows: int, like: np.ndarray) -> np.ndarray:
        """An uninitialised array: a recycled one, a new one in memory, or a memory-mapped file."""
        shape = (rows, *like.shape[1:])
        if not self._on_disk:
            spare = _spare.arrays and _spare.arrays.get((shape, like.dtype))
            return spare.pop() if spare else np.empty(shape, like.dtype)
        size = math.prod(shape) * like.itemsize
        with temporary_file(self._workspace.folder) as file:
            file.truncate(size)
            if hasattr(os, "posix_fallocate"):  # so that a full disk is an error, not a crash
                os.posix_fallocate(file.fileno(), 0, size)
            mapped = mmap.mmap(file.fileno(), size)
        self._maps.append(weakref.ref(mapped))
        return np.frombuffer(mapped, like.dtype).reshape(shape)
