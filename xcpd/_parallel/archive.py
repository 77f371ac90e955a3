"""Many series, held in one or more arrays, and where each chunk of those belongs."""

import bisect
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from xcpd._core.types import Ints
from xcpd._parallel.stored_chunks import naming_chunks
from xcpd._parallel.types import Data

Chunks = tuple[tuple[int, ...], ...]
Region = tuple[slice, ...]
"""A box of series."""
SeriesLabels = tuple[tuple[str, np.ndarray | None], ...]
"""For messages: the name of each series dimension, and its labels if it has any."""


def bounds(sizes: tuple[int, ...]) -> list[int]:
    return [0, *itertools.accumulate(sizes)]


def regions(chunks: Chunks) -> Iterator[tuple[tuple[int, ...], Region]]:
    """The index and the box of each block."""
    slices = [list(itertools.starmap(slice, itertools.pairwise(bounds(c)))) for c in chunks]
    return zip(np.ndindex(*map(len, chunks)), itertools.product(*slices), strict=True)


def shape_of(region: Region) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in region)


class Tile(NamedTuple):
    """One chunk's place in a series."""

    chunk: tuple[int, ...]
    """Its index along time and the channel dimensions."""
    start: int
    stop: int
    channels: Ints


@dataclass(frozen=True)
class Source:
    """One variable: an array of ``(*series, time, *channel dimensions)``.

    It has size 1 along a series dimension over which it is shared. A stack is the chunks that hold
    the same series.
    """

    array: Any
    series_shape: tuple[int, ...]
    first_channel: int

    @property
    def lazy(self) -> bool:
        return hasattr(self.array, "dask")

    @cached_property
    def chunks(self) -> Chunks:
        return self.array.chunks if self.lazy else tuple((size,) for size in self.array.shape)

    @property
    def channels(self) -> int:
        return math.prod(self.array.shape[len(self.series_shape) + 1 :])

    @cached_property
    def series_bounds(self) -> list[list[int] | None]:
        """None along the dimensions over which it is shared."""
        return [
            bounds(sizes) if sum(sizes) == size else None
            for sizes, size in zip(self.chunks, self.series_shape, strict=False)
        ]

    @cached_property
    def tiles(self) -> list[Tile]:
        axes = len(self.series_shape)
        numbers = self.first_channel + np.arange(self.channels).reshape(
            self.array.shape[axes + 1 :]
        )
        return [
            Tile(index, box[0].start, box[0].stop, numbers[box[1:]].ravel())
            for index, box in regions(self.chunks[axes:])
            if math.prod(shape_of(box))
        ]

    def locate(self, region: Region) -> tuple[tuple[int, ...], Region]:
        """The stack that holds a block of series, and the block's box within it."""
        stack, within = [], []
        for edges, part in zip(self.series_bounds, region, strict=True):
            i = (
                0
                if edges is None
                else bisect.bisect_right(edges, part.start, hi=len(edges) - 1) - 1
            )
            stack.append(i)
            within.append(
                slice(0, 1) if edges is None else slice(part.start - edges[i], part.stop - edges[i])
            )
        return tuple(stack), tuple(within)

    def series_bytes(self) -> int:
        return int(self.array.shape[len(self.series_shape)] * self.channels * self.array.itemsize)

    def chunk_bytes(self) -> int:
        return int(math.prod(map(max, self.chunks)) * self.array.itemsize)

    def stack_bytes(self) -> int:
        return math.prod(map(max, self.chunks[: len(self.series_shape)])) * self.series_bytes()


@dataclass(frozen=True)
class Archive:
    sources: tuple[Source, ...]
    names: SeriesLabels

    @classmethod
    def of(cls, arrays: list[Data], names: SeriesLabels) -> "Archive":
        shape = np.broadcast_shapes(*(array.shape[: len(names)] for array in arrays))
        sources: list[Source] = []
        for array in arrays:
            first_channel = sum(source.channels for source in sources)
            sources.append(Source(naming_chunks(array), shape, first_channel))
        return cls(tuple(sources), names)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.sources[0].series_shape

    @property
    def length(self) -> int:
        return int(self.sources[0].array.shape[len(self.shape)])

    @property
    def channels(self) -> int:
        return sum(source.channels for source in self.sources)

    @property
    def lazy(self) -> bool:
        return any(source.lazy for source in self.sources)

    def common_chunks(self) -> Chunks:
        """The largest blocks of series that each lie in one stack of every source."""
        chunks = []
        for axis, size in enumerate(self.shape):
            edges = {0, size}.union(*(s.series_bounds[axis] or () for s in self.sources))
            chunks.append(tuple(np.diff(sorted(edges)).tolist()) or (0,))
        return tuple(chunks)
