"""Changes in the mean or the variance of each channel."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xcpd._core import lanes
from xcpd._core.floats import LARGEST_PRODUCT
from xcpd._core.jit import inline, natural, rarely
from xcpd._core.lanes import Lanes, get
from xcpd._core.running_sums import COUNT, SCATTER_ERROR, SUMS, is_accurate, precise_scatter
from xcpd._core.signal import Signal
from xcpd._core.sums import BLOCK_GAUGES, Sums
from xcpd._core.tables import load_ends, segment_cost
from xcpd._core.traits import Traits
from xcpd._core.types import Floats, Ints
from xcpd.costs._gaussian import GaussianCost, gauge_block


class MeanVarTable(NamedTuple):
    """Running sums of each channel and then of its square, in units in which the ridge is 1."""

    high: Floats
    low: Floats

    def kernel(self, start: int, stop: int) -> float:
        high, start, stop = self.high, natural(start), natural(stop)
        count = high[stop, COUNT] - high[start, COUNT]
        inverse = 1.0 / count
        if high.shape[1] == SUMS + 2:  # one channel, which is quicker without the loop
            return count * math.log(
                _variance(self, start, stop, natural(0), natural(1), count, inverse)
            )
        channels = (high.shape[1] - SUMS) // 2
        # Logarithms are slow, so the variances are multiplied, and share one.
        product, logarithm = 1.0, 0.0
        for j in range(channels):
            product *= _variance(self, start, stop, j, channels, count, inverse)
            if product > LARGEST_PRODUCT:
                product, logarithm = 1.0, logarithm + math.log(product)
        return count * (logarithm + math.log(product))

    def twin(self) -> "MeanVarTwin":
        ends, costs = lanes.lines(self.high.shape[1], 1)
        return MeanVarTwin(self, ends, costs, np.empty(1, np.int64))


class MeanVarTwin(NamedTuple):
    """`MeanVarTable` for a block of edges, with a quicker logarithm. See `xcpd._core.tables`."""

    inner: MeanVarTable
    ends: Floats
    """The high parts of the sums at the edges of the open block."""
    costs: Floats
    """Scratch: one line."""
    first: Ints
    """The first edge of the open block."""

    def kernel(self, start: int, stop: int) -> float:
        return segment_cost(self.inner, start, stop)

    def error_bound(self, start: int, stop: int) -> float:
        # In each channel, the running sum of squares adds an error of `SCATTER_ERROR` to a cost.
        # That of the values adds up to 2·√(all rows / the segment's rows) times as much. The
        # factor 4 leaves room for both, in each of two partitions that are compared.
        channels = (len(self.ends) - SUMS) // 2
        return 4 * SCATTER_ERROR * channels * math.sqrt(stop)

    def block_stop(self, start: int, stop: int) -> int:
        return min(start + lanes.WIDTH, stop)

    def open_block(self, first: int, last: int) -> None:
        self.first[0] = first
        load_ends(self.ends, self.inner.high, len(self.ends), first, last)

    def block_kernel(self, start: int, last: int) -> Lanes:
        before, ends = self.inner.high[natural(start)], self.ends
        channels = (len(before) - SUMS) // 2
        count = get(ends, COUNT) - before[COUNT]
        inverse = 1.0 / count
        product, logarithm = lanes.filled(1.0), lanes.filled(0.0)
        for j in range(SUMS, SUMS + channels):
            total = get(ends, j) - before[natural(j)]
            squares = get(ends, channels + j)
            scatter = squares - before[natural(channels + j)] - total * total * inverse
            if lanes.anywhere(is_accurate(scatter + count, count, squares) == 0):
                return _lane_by_lane(self, start, last)
            product = product * (1.0 + lanes.where(scatter > 0, scatter, 0.0) * inverse)
            if lanes.anywhere(product > LARGEST_PRODUCT):
                product, logarithm = lanes.filled(1.0), logarithm + lanes.quick_log(product)
        return count * (logarithm + lanes.quick_log(product))


@inline
def _lane_by_lane(twin: MeanVarTwin, start: int, last: int) -> Lanes:
    """The costs of the open block by the table's own kernel, which can use pairs of floats."""
    rarely()
    for k in range(lanes.WIDTH):
        twin.costs[0, natural(k)] = segment_cost(twin.inner, start, min(twin.first[0] + k, last))
    return get(twin.costs, 0)


@inline
def _variance(
    table: MeanVarTable, start: int, stop: int, j: int, channels: int, count: float, inverse: float
) -> float:
    """The variance of channel `j`, with the ridge. `inverse` is 1 over the segment's count."""
    high, sums, squares = table.high, natural(SUMS + j), natural(SUMS + channels + j)
    total = high[stop, sums] - high[start, sums]
    scatter = high[stop, squares] - high[start, squares] - total * total * inverse
    if not is_accurate(scatter + count, count, high[stop, squares]):
        scatter = precise_scatter(high, table.low, start, stop, squares, j, j, 1)
    return 1.0 + max(scatter, 0.0) * inverse


@dataclass(frozen=True)
class MeanVar(GaussianCost):
    """The Gaussian cost with a mean and a variance for each channel, and no covariances.

    Parameters
    ----------
    ridge : float, optional
        A variance added to every channel's, in the data's units squared. By default each channel
        has its own: the square of a thousandth of its median absolute first difference, or for
        rounded noise, of half the rounding step.

    Examples
    --------
    >>> noise = np.random.default_rng(0).normal(size=400)
    >>> xcpd.detect(noise * np.repeat([1, 20], 200), cost="meanvar").breakpoints
    array([200])
    """

    name = "meanvar"

    def traits(self, channels: int) -> Traits:
        traits = self._gaussian_traits(channels, parameters=2 * channels, min_size=2)
        return replace(traits, additive=True)

    def sums(self, signal: Signal) -> Sums:
        return self._gaussian_sums(signal, MeanVarTable, [(j, j) for j in range(signal.channels)])


BLOCK_GAUGES[MeanVar.sums] = gauge_block
