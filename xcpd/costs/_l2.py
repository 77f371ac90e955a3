"""Changes in the mean."""

import functools
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from xcpd._core import lanes
from xcpd._core.jit import inline, natural, rarely, specialised, width_of
from xcpd._core.lanes import Lanes, get, where
from xcpd._core.running_sums import COUNT, SUMS, is_accurate, precise_scatter
from xcpd._core.signal import Signal
from xcpd._core.sums import Sums
from xcpd._core.tables import segment_cost
from xcpd._core.traits import Traits
from xcpd._core.types import Floats
from xcpd.costs._base import Cost


class L2Table(NamedTuple):
    high: Floats
    low: Floats
    single: float
    """The count that means one sample; with weights none does."""
    width: tuple[int, ...]
    block: Floats
    """Scratch: a line for each column of `high`, at the edges of the open block. Then come a line
    that starts with the first of those edges, and a line for costs."""

    def kernel(self, start: int, stop: int) -> float:
        high, start, stop = self.high, natural(start), natural(stop)
        channels = len(self.width) or high.shape[1] - 2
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
        columns = natural((len(self.width) or self.high.shape[1] - 2) + 2)
        for j in range(columns):
            lanes.put(self.block, j, lanes.load_down(self.high, first, j, last))
        lanes.put(self.block, columns, first)

    def block_kernel(self, start: int, last: int) -> Lanes:
        """The arithmetic of `kernel`, in each lane."""
        before, block = self.high[natural(start)], self.block
        squares = natural(SUMS + (len(self.width) or len(before) - 2))
        count = get(block, COUNT) - before[COUNT]
        explained = _squared_distance(before, block, squares) / count
        scatter = get(block, squares) - before[squares] - explained
        costs = where(count == self.single, 0, scatter)
        sound = where(count == self.single, 1, is_accurate(scatter, count, get(block, squares)))
        if lanes.anywhere(sound == 0):
            return _mended(self, start, last, costs, sound)
        return costs


@inline
def _mended(table: L2Table, start: int, last: int, costs: Lanes, sound: Lanes) -> Lanes:
    """Evaluate on its own each lane that is not sound."""
    rarely()
    columns = table.high.shape[1]
    first = int(lanes.last_lane(get(table.block, columns)))
    lanes.put(table.block, columns + 1, costs)
    cost = 1.0
    for k in range(lanes.WIDTH - 1, -1, -1):
        if not lanes.lane(sound, k):
            # If the samples are all equal up to one edge, they are up to those before it.
            cost = segment_cost(table, start, min(first + k, last)) if cost else 0.0
            table.block[natural(columns + 1), natural(k)] = cost
    return get(table.block, columns + 1)


@inline
def _squared_distance(before: Floats, after: Floats, stop: int) -> Any:
    """Between the channels' sums at two edges, or at an edge and at each of a block.

    It is kept in four sums, so that an addition need not wait for the one before.
    """
    a = b = c = d = lanes.like(_square(before, after, SUMS), -0.0)  # adding to which costs nothing
    j = SUMS
    while j + 4 <= stop:
        a, b = a + _square(before, after, j), b + _square(before, after, j + 1)
        c, d = c + _square(before, after, j + 2), d + _square(before, after, j + 3)
        j += 4
    while j < stop:
        a, j = a + _square(before, after, j), j + 1
    return a if stop - SUMS < 4 else (b + c) + (d + a)


def _square_at_edge(before: Floats, after: Floats, j: int) -> float:
    difference = after[natural(j)] - before[natural(j)]
    return difference * difference


def _square_in_block(before: Floats, after: Floats, j: int) -> Lanes:
    difference = get(after, j) - before[natural(j)]
    return difference * difference


def _square_for(before: Any, after: Any, j: Any) -> Any:
    return _square_at_edge if after.ndim == 1 else _square_in_block


@specialised(_square_for)
def _square(before: Floats, after: Floats, j: int) -> Any:
    return _square_for(before, after, j)(before, after, j)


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
        (block,) = lanes.lines(d + 4)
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


@functools.cache  # it is asked for several times for each series, however short
def _traits_of_l2(channels: int) -> Traits:
    return replace(
        MeanShift().traits(channels),
        scale_power=2,
        squares="samples",
        null_gain=1.0,
        outlier_sensitive=True,
    )
