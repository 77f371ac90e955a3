"""The rounds in which staged chunks, each a short time of many series, become whole series.

If each of n blocks took its piece of each of n chunks, that would be n² small reads. So the files
are regrouped first, as in an external merge sort. In a round, a task reads `fan` files that follow
each other in time, and writes `fan` files that each hold that whole time for fewer series. Files
stay about as large as a chunk, and each round reads and writes n of them.

A file is a table of bytes, with a row for each series, and the tiles one after another along it.
"""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xcpd._core.types import Ints
from xcpd._parallel.archive import Region, bounds, shape_of

_MOST_FAN = 32  # four rounds then serve a million chunks, and a task keeps 32 on its own disk


class File(NamedTuple):
    round: int
    """0 for a chunk as it was staged."""
    group: int
    """Which of that round's groups of series it holds."""
    span: int
    """Which of that round's runs of tiles."""


class Shuffle:
    """Of one stack. A *part* is the box of series that one or more blocks take from it."""

    def __init__(self, boxes: Sequence[Region], tile_edges: list[int], most_pieces: int) -> None:
        """`boxes` has one for each block. `tile_edges` are in bytes along a row.

        There are no rounds unless a chunk would be read in more than `most_pieces`.
        """
        readers = Counter(map(_hashable, boxes))
        self._parts = {box: number for number, box in enumerate(readers)}
        self._readers_before = bounds(tuple(readers.values()))
        self._row_edges = bounds(tuple(math.prod(shape_of(_region(box))) for box in readers))
        self._tile_edges = tile_edges
        self.rounds, self._fan = 0, 1
        if (pieces := min(len(readers), len(tile_edges) - 1)) > most_pieces:
            self.rounds = next(n for n in itertools.count(1) if _MOST_FAN**n >= pieces)
            self._fan = next(n for n in itertools.count(2) if n**self.rounds >= pieces)

    def _parts_in_group(self, round_number: int) -> int:
        last = -(-len(self._parts) // self._fan**self.rounds)
        return int(last * self._fan ** (self.rounds - round_number))

    def _count(self, round_number: int) -> tuple[int, int]:
        """Of a round's groups, and of its spans."""
        groups = -(-len(self._parts) // self._parts_in_group(round_number))
        return groups, -(-(len(self._tile_edges) - 1) // self._fan**round_number)

    def rows(self, file: File) -> range:
        return _between(self._row_edges, file.group, self._parts_in_group(file.round))

    def columns(self, file: File) -> range:
        return _between(self._tile_edges, file.span, self._fan**file.round)

    @cached_property
    def row_order(self) -> Ints | slice:
        """The stack's series by their flat indices, part after part."""
        shape = tuple(stop for _, stop in next(reversed(self._parts)))
        numbers = np.arange(math.prod(shape)).reshape(shape)
        order = np.concatenate([np.ravel(numbers[_region(box)]) for box in self._parts])
        return slice(None) if np.array_equal(order, numbers.ravel()) else order

    def merges(self) -> Iterator[tuple[list[File], list[File]]]:
        """What each task reads and writes, round after round."""
        for done in range(self.rounds):
            (groups, spans), (new_groups, new_spans) = self._count(done), self._count(done + 1)
            for group, span in itertools.product(range(groups), range(new_spans)):
                read = range(spans)[span * self._fan :][: self._fan]
                written = range(new_groups)[group * self._fan :][: self._fan]
                yield (
                    [File(done, group, s) for s in read],
                    [File(done + 1, g, span) for g in written],
                )

    def group_of(self, box: Region) -> int:
        """After the last round, as are the next three."""
        return self._parts[_hashable(box)] // self._parts_in_group(self.rounds)

    def files_of(self, group: int) -> list[File]:
        return [File(self.rounds, group, span) for span in range(self._count(self.rounds)[1])]

    def readers_of(self, group: int) -> int:
        return len(_between(self._readers_before, group, self._parts_in_group(self.rounds)))

    def locate(self, box: Region, tile: int) -> tuple[File, range, range]:
        """The file that holds a tile of a part, and its rows and columns there."""
        file = File(self.rounds, self.group_of(box), tile // self._fan**self.rounds)
        rows = _between(self._row_edges, self._parts[_hashable(box)], 1)
        columns = _between(self._tile_edges, tile, 1)
        return file, within(rows, self.rows(file)), within(columns, self.columns(file))


def within(inner: range, outer: range) -> range:
    return range(inner.start - outer.start, inner.stop - outer.start)


def _between(edges: list[int], run: int, length: int) -> range:
    """From the start to the end of one run of so many items."""
    return range(edges[run * length], edges[min((run + 1) * length, len(edges) - 1)])


def _hashable(box: Region) -> tuple[tuple[int, int], ...]:
    return tuple((part.start, part.stop) for part in box)


def _region(box: tuple[tuple[int, int], ...]) -> Region:
    return tuple(itertools.starmap(slice, box))
