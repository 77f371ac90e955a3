"""Running sums for a partial signal, in which each channel has its own count."""

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from xcpd._core.channels import channel_piece
from xcpd._core.jit import natural
from xcpd._core.running_sums import COUNT, RunningSums, SumsTable
from xcpd._core.signal import Piece
from xcpd._core.tables import Table, segment_cost
from xcpd._core.types import Floats, Ints


class InterleavedTable(NamedTuple):
    """The sum of the channels' costs, from one table of a single channel.

    That table has a line for each channel at the first edge, then for each at the second, and so
    on.
    """

    inner: SumsTable
    channels: int

    def kernel(self, start: int, stop: int) -> float:
        high, cost = self.inner.high, 0.0
        for j in range(self.channels):
            first, last = start * self.channels + j, stop * self.channels + j
            if high[natural(first), COUNT] != high[natural(last), COUNT]:
                cost += segment_cost(self.inner, first, last)
        return cost


class ChannelSums(RunningSums):
    """A line holds the sums of each channel in turn, over the rows in which it is present."""

    def __init__(self, parts: Sequence[RunningSums], columns: Sequence[slice], width: int) -> None:
        """`parts` are empty sums for the channels. The rest is as for `channel_piece`."""
        super().__init__(parts[0].table, parts[0].terms)
        self.parts, self._columns, self._width = list(parts), columns, width
        self._size_of_part = self.high.shape[1]
        self.high, self.low = np.empty((2, 0, len(parts) * self._size_of_part))

    def table(self, high: Floats | None = None, low: Floats | None = None) -> Table:
        if high is None or low is None:
            high, low = self.high, self.low
        shape = -1, self._size_of_part
        inner = self.parts[0].table(high.reshape(shape), low.reshape(shape))
        return InterleavedTable(cast(SumsTable, inner), len(self.parts))

    def constant(self) -> float:
        return sum(part.constant() for part in self.parts)

    def rounding(self) -> float:
        return sum(part.rounding() for part in self.parts)

    def _add(self, piece: Piece, edges: Ints, high: Floats, low: Floats) -> None:
        for j, (part, columns) in enumerate(zip(self.parts, self._columns, strict=True)):
            rows, present = channel_piece(piece, columns, self._width)
            earlier: Ints = (np.cumsum(present) - present)[edges]
            target = slice(j * self._size_of_part, (j + 1) * self._size_of_part)
            for lines, source in zip((high, low), part.before_each_row(rows), strict=True):
                lines[:, target] = source[earlier]
        self._length += len(piece.starts)

    def _last_line(self) -> tuple[Floats, Floats]:
        # The pairs are not normalised: a channel that has ended must repeat its count exactly.
        high, low = np.hstack([part.total for part in self.parts])
        return high, low
