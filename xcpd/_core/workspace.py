"""How much memory the engine may use for one series. It never changes an answer."""

import math
import mmap
import os
import tempfile
import threading
import weakref
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

_SLICE_BYTES = 1 << 23
_SPARE_BYTES = 1 << 24


class _Spare(threading.local):
    def __init__(self) -> None:
        self.arrays: dict[Any, list[NDArray[Any]]] = {}


_spare = _Spare()


@dataclass(frozen=True)
class Workspace:
    resident: bool = True
    """Whether float64 copies of the whole series may be kept."""
    piece_values: int = 1 << 17
    """How many values are handled at a time."""
    most_edges: float = math.inf
    """A search that must remember more edges than this keeps them in temporary files."""
    folder: str | None = None

    def piece_length(self, channels: int) -> int:
        return 8 * max(1, self.piece_values // max(channels, 2) // 8)


def temporary_file(folder: str | None) -> IO[bytes]:
    """A file with no name. Dask's temporary directory need not exist yet on this machine."""
    if folder is not None:
        os.makedirs(folder, exist_ok=True)
    return tempfile.TemporaryFile(dir=folder)


class Buffers:
    """Arrays that grow, and that move to disk when they outgrow the workspace.

    A search seldom revisits the old part of a long regime, so little of it is ever read back.
    """

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._maps: list[weakref.ref[mmap.mmap]] = []
        self._on_disk = False

    def expect(self, edges: int) -> None:
        self._on_disk = edges > self._workspace.most_edges

    def moved(
        self,
        array: NDArray[Any],
        start: int,
        stop: int,
        capacity: int,
        minus: int = 0,
        field: str | None = None,
    ) -> NDArray[Any]:
        """An array of `capacity` lines that begins with ``array[start:stop]``.

        `minus` is subtracted from each line, or from one `field` of it.
        """
        if capacity == len(array) and not start:
            return array
        target = array if capacity == len(array) else self._empty(capacity, array)
        if start == stop:
            return target
        step = max(1, _SLICE_BYTES // max(1, target.strides[0]))
        for first in range(start, stop, step):
            lines = array[first : min(first + step, stop)]
            copy = target[first - start : first - start + len(lines)]
            copy[...] = lines
            if minus:
                (copy if field is None else copy[field])[...] -= minus
            self.release()
        return target

    def release(self) -> None:
        """Hand the pages of the files back to the system."""
        for reference in self._maps:
            if (mapped := reference()) is not None and hasattr(mmap, "MADV_DONTNEED"):
                mapped.madvise(mmap.MADV_DONTNEED)

    def recycle(self, arrays: list[NDArray[Any]]) -> None:
        """Keep a finished search's arrays for this thread's next: fresh pages are slow to touch."""
        _spare.arrays = {}
        if not self._on_disk and sum(array.nbytes for array in arrays) <= _SPARE_BYTES:
            for array in arrays:
                _spare.arrays.setdefault((array.shape, array.dtype), []).append(array)

    def _empty(self, lines: int, like: NDArray[Any]) -> NDArray[Any]:
        shape = (lines, *like.shape[1:])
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
