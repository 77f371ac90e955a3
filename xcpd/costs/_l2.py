"""Changes in the mean."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xcpd._core.signal import Signal
from xcpd._core.types import Floats
from xcpd.costs._base import RunningCost
from xcpd.costs._sums import COUNT, SUMS, Layout, RunningSums, is_accurate, precise_scatter


class L2Table(NamedTuple):
    high: Floats
    low: Floats
    single: float
    """The count that means one sample; with weights none does."""

    def kernel(self, start: int, stop: int) -> float:
        high = self.high
        squares = high.shape[1] - 1
        count = high[stop, COUNT] - high[start, COUNT]
        explained = 0.0
        for column in range(SUMS, squares):
            explained += (high[stop, column] - high[start, column]) ** 2
        scatter = high[stop, squares] - high[start, squares] - explained / count
        if count == self.single:
            return 0.0
        if is_accurate(scatter, count, high[stop, squares]):
            return scatter
        return max(0.0, precise_scatter(high, self.low, start, stop, squares, 0, 0, squares - SUMS))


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
        return RunningSums(L2Table, layout, extras=(-1.0 if head.weights.size else 1.0,))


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
