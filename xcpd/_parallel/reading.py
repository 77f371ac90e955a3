"""How a task reads the series of its block."""

import bisect
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xcpd._core.recording import Recording
from xcpd._core.types import Floats
from xcpd._core.workspace import Workspace
from xcpd._parallel.archive import Tile


class Feed(NamedTuple):
    """One source's part of a block."""

    tiles: Sequence[Tile]
    fetch: Callable[[int], NDArray[Any]]
    """From a tile's number to its ``(*block, time, ...)`` array, with size 1 where shared."""
    keep: bool = True
    """Whether there is room for all its tiles at once."""


class Block:
    def __init__(
        self, feeds: Sequence[Feed], shape: tuple[int, ...], length: int, channels: int
    ) -> None:
        self.shape, self.length, self.channels = shape, length, channels
        self._readers = [_Reader(feed, shape) for feed in feeds]

    def recordings(self, workspace: Workspace) -> Iterator[tuple[tuple[int, ...], Recording]]:
        return ((series, self.recording(series, workspace)) for series in np.ndindex(*self.shape))

    def recording(self, series: tuple[int, ...], workspace: Workspace) -> Recording:
        def read(start: int, stop: int) -> Floats:
            return self._read(series, (), start, stop)

        return Recording(read, 0, self.length, self.channels, workspace)

    def slab(self, first: int, stop: int) -> Floats:
        """Whole series, by their flat indices."""
        series = np.unravel_index(np.arange(first, stop), self.shape)
        return self._read(series, (stop - first,), 0, self.length)

    def _read(
        self, series: tuple[Any, ...], shape: tuple[int, ...], start: int, stop: int
    ) -> Floats:
        values = np.empty((*shape, stop - start, self.channels))
        for reader in self._readers:
            reader.fill(values, series, start, stop)
        return values


class _Reader:
    def __init__(self, feed: Feed, shape: tuple[int, ...]) -> None:
        self._feed, self._shape = feed, shape
        self._starts = [tile.start for tile in feed.tiles]
        self._stops = [tile.stop for tile in feed.tiles]
        self._loaded: dict[int, tuple[NDArray[Any], Any]] = {}

    def fill(self, values: Floats, series: tuple[Any, ...], start: int, stop: int) -> None:
        needed = range(
            bisect.bisect_right(self._stops, start), bisect.bisect_left(self._starts, stop)
        )
        if not self._feed.keep:
            self._loaded = {k: loaded for k, loaded in self._loaded.items() if k in needed}
        for k in needed:
            if k not in self._loaded:
                self._loaded[k] = self._load(k)
            array, channels = self._loaded[k]
            offset = self._starts[k]
            first, last = max(start, offset), min(stop, self._stops[k])
            part = array[*series, first - offset : last - offset]
            values[..., first - start : last - start, channels] = part.reshape(
                *values.shape[:-2], last - first, -1
            )

    def _load(self, k: int) -> tuple[NDArray[Any], Any]:
        array, channels = self._feed.fetch(k), self._feed.tiles[k].channels
        array = np.broadcast_to(array, self._shape + array.shape[len(self._shape) :])
        adjacent = channels[-1] - channels[0] + 1 == len(channels)
        return array, slice(channels[0], channels[-1] + 1) if adjacent else channels


def plain(chunk: Any) -> NDArray[Any]:
    """A NumPy array, with NaN where a chunk is masked."""
    if isinstance(chunk, np.ma.MaskedArray):
        floating = chunk if chunk.dtype.kind == "f" else chunk.astype(np.float64)
        return np.ma.filled(floating, math.nan)
    return np.asarray(chunk)
