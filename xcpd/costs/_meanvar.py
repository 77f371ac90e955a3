"""Changes in the mean or the variance of each channel."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from xcpd._core.floats import LARGEST_PRODUCT
from xcpd._core.jit import inline, natural
from xcpd._core.running_sums import COUNT, SUMS, is_accurate, precise_scatter
from xcpd._core.signal import Signal
from xcpd._core.sums import BLOCK_GAUGES, Sums
from xcpd._core.traits import Traits
from xcpd._core.types import Floats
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
