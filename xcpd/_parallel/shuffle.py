"""The plan for regrouping staged chunks, each a short stretch of many series, into whole series.

If each of n blocks read its own piece of each of n chunks, that would be n² small reads. So the
files are regrouped first, in rounds, as in an external merge sort. In a round, a task reads `fan`
files that are consecutive in time. It writes `fan` files that each cover all of that time for fewer
series. The files stay about as large as a chunk, and each round reads and writes n of them.

A file is a table of bytes. It has a row for each series, in which the tiles (see `archive.Tile`)
follow one another. This module only does the arithmetic; `staging` reads and writes the files.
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

# The most files that one task merges. It is a round number that balances two costs: four rounds are
# enough for a million chunks, and a task keeps no more than 32 chunks on its own disk.
_MOST_FAN = 32


class File(NamedTuple):
    """Identifies one file of a shuffle."""

    round: int
    """The round that wrote it, or 0 for a chunk as it was first staged."""
    group: int
    """Which of that round's groups of series it holds."""
    span: int
    """Which of that round's spans it holds. A span is a run of consecutive tiles."""


class Shuffle:
    """The shuffle of one stack, that is, of the chunks that hold the same series.

    A *part* is a box of series that one or more blocks take from the stack. A *group* is a run of
    consecutive parts that share their files. Groups get smaller with each round.
    """

    def __init__(self, boxes: Sequence[Region], tile_edges: list[int], most_pieces: int) -> None:
        """`boxes` has the box of each block. `tile_edges` are the tiles' byte offsets in a row.

        There are no rounds unless a chunk would otherwise be read in more than `most_pieces`
        pieces.
        """
        readers = Counter(map(_as_pairs, boxes))
        self._parts = {box: number for number, box in enumerate(readers)}
        self._readers_before = bounds(tuple(readers.values()))
        self._row_edges = bounds(tuple(math.prod(shape_of(_as_slices(box))) for box in readers))
        self._tile_edges = tile_edges
        self.rounds, self._fan = 0, 1
        if (pieces := min(len(readers), len(tile_edges) - 1)) > most_pieces:
            # The fewest rounds that will do, and then the smallest fan that is enough for those.
            self.rounds = next(n for n in itertools.count(1) if _MOST_FAN**n >= pieces)
            self._fan = next(n for n in itertools.count(2) if n**self.rounds >= pieces)

    def _parts_in_group(self, round_number: int) -> int:
        last = _ceil_divide(len(self._parts), self._fan**self.rounds)
        return int(last * self._fan ** (self.rounds - round_number))

    def _groups_and_spans(self, round_number: int) -> tuple[int, int]:
        """How many groups and how many spans there are after a round."""
        groups = _ceil_divide(len(self._parts), self._parts_in_group(round_number))
        return groups, _ceil_divide(len(self._tile_edges) - 1, self._fan**round_number)

    def rows(self, file: File) -> range:
        """The series that a file holds, as positions in `row_order`."""
        return _extent_of_run(self._row_edges, file.group, self._parts_in_group(file.round))

    def columns(self, file: File) -> range:
        """The bytes of each series that a file holds."""
        return _extent_of_run(self._tile_edges, file.span, self._fan**file.round)

    @cached_property
    def row_order(self) -> Ints | slice:
        """The flat indices of the stack's series, ordered so that each part is contiguous."""
        shape = tuple(stop for _, stop in next(reversed(self._parts)))
        numbers = np.arange(math.prod(shape)).reshape(shape)
        order = np.concatenate([np.ravel(numbers[_as_slices(box)]) for box in self._parts])
        return slice(None) if np.array_equal(order, numbers.ravel()) else order

    def merges(self) -> Iterator[tuple[list[File], list[File]]]:
        """The input files and the output files of each task, round after round."""
        for done in range(self.rounds):
            (groups, spans), (new_groups, new_spans) = (
                self._groups_and_spans(done),
                self._groups_and_spans(done + 1),
            )
            for group, span in itertools.product(range(groups), range(new_spans)):
                read = range(spans)[span * self._fan :][: self._fan]
                written = range(new_groups)[group * self._fan :][: self._fan]
                yield (
                    [File(done, group, s) for s in read],
                    [File(done + 1, g, span) for g in written],
                )

    def group_of(self, box: Region) -> int:
        """The group that holds a block's series after the last round."""
        return self._parts[_as_pairs(box)] // self._parts_in_group(self.rounds)

    def files_of(self, group: int) -> list[File]:
        """The files of a group after the last round."""
        return [
            File(self.rounds, group, span) for span in range(self._groups_and_spans(self.rounds)[1])
        ]

    def readers_of(self, group: int) -> int:
        """How many blocks read the files of a group after the last round."""
        return len(_extent_of_run(self._readers_before, group, self._parts_in_group(self.rounds)))

    def locate(self, box: Region, tile: int) -> tuple[File, range, range]:
        """The final file that holds one tile of a part, and the rows and columns in that file."""
        file = File(self.rounds, self.group_of(box), tile // self._fan**self.rounds)
        rows = _extent_of_run(self._row_edges, self._parts[_as_pairs(box)], 1)
        columns = _extent_of_run(self._tile_edges, tile, 1)
        return file, within(rows, self.rows(file)), within(columns, self.columns(file))


def within(inner: range, outer: range) -> range:
    """The range `inner`, counted from the start of `outer`."""
    return range(inner.start - outer.start, inner.stop - outer.start)


def _ceil_divide(numerator: int, denominator: int) -> int:
    return -(-numerator // denominator)


def _extent_of_run(edges: list[int], run: int, length: int) -> range:
    """The range that items cover from number ``run * length`` on, for up to `length` items.

    `edges` holds the start of each item, and then the end of the last.
    """
    return range(edges[run * length], edges[min((run + 1) * length, len(edges) - 1)])


def _as_pairs(box: Region) -> tuple[tuple[int, int], ...]:
    """A box as ``(start, stop)`` pairs, which unlike slices are hashable before Python 3.12."""
    return tuple((part.start, part.stop) for part in box)


def _as_slices(box: tuple[tuple[int, int], ...]) -> Region:
    return tuple(itertools.starmap(slice, box))
