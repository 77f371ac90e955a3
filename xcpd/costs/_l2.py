"""Changes in the mean."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numba import types

from xcpd._core import lanes
from xcpd._core.jit import inline, natural, rarely, specialised, width_of
from xcpd._core.lanes import Lanes, get, where
from xcpd._core.running_sums import COUNT, SUMS, is_accurate, precise_scatter
from xcpd._core.signal import Signal
from xcpd._core.sums import Sums
from xcpd._core.tables import load_ends, segment_cost
from xcpd._core.traits import Traits
from xcpd._core.types import Floats
from xcpd.costs._base import Cost

_OTHER_COLUMNS = 2
"""Beside a sum for each channel, the running sums have the count and the sum of all squares."""
_EXTRA_BLOCK_LINES = 2
"""The last two lines of `L2Table.block`."""


class L2Table(NamedTuple):
    """Running sums, from which a cost is ``Σ‖y‖² - ‖Σy‖² / count``.

    It can evaluate a block of segments at once, as `xcpd._core.tables` describes.
    """

    high: Floats
    low: Floats
    single: float
    """The count of a segment of one sample, which costs exactly 0. With weights the count does not
    tell, and this is -1, which no count equals."""
    width: tuple[int, ...]
    """From `width_of`: its length is the number of channels, or 0 if there are many."""
    block: Floats
    """Scratch, with a lane for each edge of the open block. It has a line for each column of
    `high`, then a line that holds the number of the block's first edge, and a line for costs."""

    def kernel(self, start: int, stop: int) -> float:
        high, start, stop = self.high, natural(start), natural(stop)
        channels = len(self.width) or high.shape[1] - _OTHER_COLUMNS
        count, squares = high[stop, COUNT] - high[start, COUNT], natural(SUMS + channels)
        if count == self.single:
            return 0.0
        explained = _squared_distance(high[start], high[stop], squares) / count
        scatter = high[stop, squares] - high[start, squares] - explained
        if is_accurate(scatter, count, high[stop, squares]):
            return scatter
        return max(0.0, precise_scatter(high, self.low, start, stop, squares, 0, 0, channels))

    def block_stop(self, start: int, stop: int) -> int:
        return min(start + lanes.WIDTH, stop)

    def open_block(self, first: int, last: int) -> None:
        columns = natural((len(self.width) or self.high.shape[1] - _OTHER_COLUMNS) + _OTHER_COLUMNS)
        load_ends(self.block, self.high, columns, first, last)
        lanes.put(self.block, columns, first)

    def block_kernel(self, start: int, last: int) -> Lanes:
        """The arithmetic of `kernel`, in each lane."""
        before, block = self.high[natural(start)], self.block
        squares = natural(SUMS + (len(self.width) or len(before) - _OTHER_COLUMNS))
        count = get(block, COUNT) - before[COUNT]
        explained = _squared_distance(before, block, squares) / count
        scatter = get(block, squares) - before[squares] - explained
        costs = where(count == self.single, 0, scatter)
        accurate = where(count == self.single, 1, is_accurate(scatter, count, get(block, squares)))
        if lanes.anywhere(accurate == 0):
            return _recompute_inaccurate_lanes(self, start, last, costs, accurate)
        return costs


@inline
def _recompute_inaccurate_lanes(
    table: L2Table, start: int, last: int, costs: Lanes, accurate: Lanes
) -> Lanes:
    """Replace the cost in each lane that is not `accurate` by that of the precise `kernel`."""
    rarely()
    columns = table.high.shape[1]
    first = int(lanes.last_lane(get(table.block, columns)))
    lanes.put(table.block, columns + 1, costs)
    cost = 1.0
    for k in range(lanes.WIDTH - 1, -1, -1):
        if not lanes.lane(accurate, k):
            # The lanes go from the longest segment down. Once one costs 0, its samples are all
            # equal, so the shorter ones cost 0 too.
            cost = segment_cost(table, start, min(first + k, last)) if cost else 0.0
            table.block[natural(columns + 1), natural(k)] = cost
    return get(table.block, columns + 1)


@inline
def _squared_distance(before: Floats, after: Floats, stop: int) -> Lanes:
    """The squared distance between the channels' running sums at two edges, which is ``‖Σy‖²``.

    `after` is the line of one edge, which gives a float, or a whole block, which gives a value in
    each lane. The channels end at column `stop`. The squares go to four partial sums, so that an
    addition need not wait for the one before.
    """
    # The compiler can drop an addition to -0.0, but not one to 0.0.
    a = b = c = d = lanes.like(_squared_sum(before, after, SUMS), -0.0)
    j = SUMS
    while j + 4 <= stop:
        a, b = a + _squared_sum(before, after, j), b + _squared_sum(before, after, j + 1)
        c, d = c + _squared_sum(before, after, j + 2), d + _squared_sum(before, after, j + 3)
        j += 4
    while j < stop:
        a, j = a + _squared_sum(before, after, j), j + 1
    return a if stop - SUMS < 4 else (b + c) + (d + a)


def _squared_sum_to_edge(before: Floats, after: Floats, j: int) -> float:
    difference = after[natural(j)] - before[natural(j)]
    return difference * difference


def _squared_sums_to_block(before: Floats, after: Floats, j: int) -> Lanes:
    difference = get(after, j) - before[natural(j)]
    return difference * difference


def _choose_squared_sum(
    before: types.Array, after: types.Array, j: types.Integer
) -> Callable[[Floats, Floats, int], float | Lanes]:
    return _squared_sum_to_edge if after.ndim == 1 else _squared_sums_to_block


@specialised(_choose_squared_sum)
def _squared_sum(before: Floats, after: Floats, j: int) -> float | Lanes:
    """The square of the sum of column `j` over one segment, or over each segment of a block."""
    return _choose_squared_sum(before, after, j)(before, after, j)


@dataclass(frozen=True)
class MeanShift(Cost):
    """The sum of squares about the mean, of the signal as `transform` gives it."""

    def traits(self, channels: int) -> Traits:
        return Traits(
            parameters=channels,
            shift_invariant=True,
            squares="transformed",
            prunable=True,
            non_negative=True,
            takes_weights=True,
            takes_any_channels=True,
            running_sums=channels + 1,
        )

    def sums(self, signal: Signal) -> Sums:
        d, weighted = signal.channels, signal.head().weights.size
        (block,) = lanes.lines(d + _OTHER_COLUMNS + _EXTRA_BLOCK_LINES)
        single = -1.0 if weighted else 1.0
        return Sums(
            table=functools.partial(L2Table, single=single, width=width_of(d), block=block),
            centred=True,
            products=np.array([(j, j, SUMS + d) for j in range(d)], np.int64),
        )


@dataclass(frozen=True)
class L2(MeanShift):
    """The sum of squared deviations from the segment's mean, over all channels.

    Examples
    --------
    >>> xcpd.detect([0, 1, 0, 8, 9, 8], cost=xcpd.costs.L2(), penalty=2).breakpoints
    array([3])
    """

    name = "l2"

    def traits(self, channels: int) -> Traits:
        return _traits_of_l2(channels)


@functools.cache  # the engine asks several times per series, which shows on short series
def _traits_of_l2(channels: int) -> Traits:
    return replace(
        MeanShift().traits(channels),
        scale_power=2,
        squares="samples",
        null_gain=1.0,
        additive=True,
        outlier_sensitive=True,
    )
