"""How a task reads the series of its block."""

import bisect
import functools
import math
from collections.abc import Callable, Container, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from xcpd._core.padding import leading_padding, trailing_padding
from xcpd._core.recording import Recording, warn_at_once
from xcpd._core.types import Floats, Ints
from xcpd._core.workspace import Workspace
from xcpd._parallel.archive import Tile

_SHORT_VALUES = 1 << 14  # a series of so few is read in less time than its padding is found

_Series = tuple[int | np.ndarray, ...]
"""The index of one series in a block, or of several."""


class Feed(NamedTuple):
    """One source's part of a block."""

    tiles: Sequence[Tile]
    fetch: Callable[[int], np.ndarray]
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

    def recording(
        self,
        series: tuple[int, ...],
        workspace: Workspace,
        warn: Callable[[str], None] = warn_at_once,
    ) -> Recording:
        def read(start: int, stop: int) -> Floats:
            return self._read(series, (), start, stop)

        extent = functools.partial(self._extent, series)
        return Recording(read, 0, self.length, self.channels, workspace, extent=extent, warn=warn)

    def slab(self, first: int, stop: int) -> Floats:
        """Series by their flat indices, to the end of the longest, or else of the block."""
        series, length = np.unravel_index(np.arange(first, stop), self.shape), self.length
        if length * self.channels > _SHORT_VALUES:
            length = max(self._stop(each) for each in zip(*series, strict=True))
        return self._read(series, (stop - first,), 0, length)

    def _stop(self, series: tuple[int, ...]) -> int:
        stop = 0
        for reader in self._readers:
            stop = reader.stop_after(series, stop)
        return stop

    def _extent(self, series: tuple[int, ...]) -> tuple[int, int]:
        start = stop = self._stop(series)
        for reader in self._readers:
            start = reader.start_before(series, start)
        return start, stop

    def _read(self, series: _Series, shape: tuple[int, ...], start: int, stop: int) -> Floats:
        values = np.empty((*shape, stop - start, self.channels))
        for reader in self._readers:
            reader.fill(values, series, start, stop)
        return values


class _Reader:
    def __init__(self, feed: Feed, shape: tuple[int, ...]) -> None:
        self._feed, self._shape = feed, shape
        self._starts = [tile.start for tile in feed.tiles]
        self._stops = [tile.stop for tile in feed.tiles]
        self._loaded: dict[int, tuple[np.ndarray, slice | Ints]] = {}

    def fill(self, values: Floats, series: _Series, start: int, stop: int) -> None:
        if start == stop:
            return
        needed = range(
            bisect.bisect_right(self._stops, start), bisect.bisect_left(self._starts, stop)
        )
        for k in needed:
            array, channels = self._tile(k, needed)
            offset = self._starts[k]
            first, last = max(start, offset), min(stop, self._stops[k])
            part = array[*series, first - offset : last - offset]
            values[..., first - start : last - start, channels] = part.reshape(
                *values.shape[:-2], last - first, -1
            )

    def stop_after(self, series: _Series, stop: int) -> int:
        """`stop`, moved on past the last sample at which this source has a value."""
        for k in reversed(range(len(self._stops))):
            if self._stops[k] <= stop:
                break
            first = max(stop, self._starts[k])
            part = self._tile(k, (k,))[0][*series, first - self._starts[k] :]
            if kept := len(part) - trailing_padding(part):
                stop = first + kept
        return stop

    def start_before(self, series: _Series, start: int) -> int:
        """`start`, moved back to the first sample at which this source has a value."""
        for k, first in enumerate(self._starts):
            if first >= start:
                break
            part = self._tile(k, (k,))[0][*series, : start - first]
            if (padding := leading_padding(part)) < len(part):
                start = first + padding
        return start

    def _tile(self, k: int, needed: Container[int]) -> tuple[np.ndarray, slice | Ints]:
        """Its array and its channels. If there is no room for all, only the `needed` are kept."""
        if k not in self._loaded:
            if not self._feed.keep:
                self._loaded = {i: tile for i, tile in self._loaded.items() if i in needed}
            self._loaded[k] = self._load(k)
        return self._loaded[k]

    def _load(self, k: int) -> tuple[np.ndarray, slice | Ints]:
        array, channels = self._feed.fetch(k), self._feed.tiles[k].channels
        array = np.broadcast_to(array, self._shape + array.shape[len(self._shape) :])
        adjacent = channels[-1] - channels[0] + 1 == len(channels)
        return array, slice(channels[0], channels[-1] + 1) if adjacent else channels


def plain(chunk: object) -> np.ndarray:
    """A NumPy array, with NaN where a chunk is masked."""
    if isinstance(chunk, np.ma.MaskedArray):
        floating = chunk if chunk.dtype.kind == "f" else chunk.astype(np.float64)
        return np.ma.filled(floating, math.nan)
    return np.asarray(chunk)
