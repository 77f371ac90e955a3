"""Changes in the mean."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xcpd._core.jit import inline, natural, width_of
from xcpd._core.signal import Signal
from xcpd._core.types import Floats
from xcpd.costs._base import RunningCost
from xcpd.costs._sums import COUNT, SUMS, Layout, RunningSums, is_accurate, precise_scatter


class L2Table(NamedTuple):
    high: Floats
    low: Floats
    single: float
    """The count that means one sample; with weights none does."""

    width: tuple[int, ...]

    def kernel(self, start: int, stop: int) -> float:
        before, after = self.high[natural(start)], self.high[natural(stop)]
        channels = len(self.width) or len(after) - 2
        count, squares = after[COUNT] - before[COUNT], natural(SUMS + channels)
        if count == self.single:
            return 0.0
        explained = squared_distance(before, after, SUMS, channels) / count
        scatter = after[squares] - before[squares] - explained
        if is_accurate(scatter, count, after[squares]):
            return scatter
        return max(0.0, precise_scatter(self.high, self.low, start, stop, squares, 0, 0, channels))


@inline
def squared_distance(before: Floats, after: Floats, first: int, count: int) -> float:
    """In four sums, so that an addition need not wait for the one before."""
    a = b = c = d = -0.0  # adding to which costs nothing
    for quad in range(count // 4):
        j = natural(first + 4 * quad)
        a, b = a + (after[j] - before[j]) ** 2, b + (after[j + 1] - before[j + 1]) ** 2
        c, d = c + (after[j + 2] - before[j + 2]) ** 2, d + (after[j + 3] - before[j + 3]) ** 2
    for j in range(first + count // 4 * 4, first + count):
        a += (after[natural(j)] - before[natural(j)]) ** 2
    return a if count < 4 else (b + c) + (d + a)


@dataclass(frozen=True)
class MeanShift(RunningCost):
    """The sum of squares about the mean, of the signal as `_embed` gives it."""

    def _parameters(self, channels: int) -> int:
        return channels

    def _columns(self, channels: int) -> int:
        return channels + 1

    def _sums(self, signal: Signal) -> RunningSums:
        d, head = signal.channels, signal.head()
        products = np.array([(j, j, SUMS + d) for j in range(d)], np.int64)
        layout = Layout(head.values[0].copy(), np.ones(d), products)
        return RunningSums(
            L2Table, layout, extras=(-1.0 if head.weights.size else 1.0, width_of(d))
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
    _unit_power = 2
    _gain_unit = 1.0
    _minds_outliers = True
