"""Changes in the mean or the covariance."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xcpd._core.floats import LARGEST_PRODUCT
from xcpd._core.jit import inline, natural, rarely, subroutine, width_of
from xcpd._core.running_sums import COUNT, SUMS, is_accurate, precise_scatter
from xcpd._core.signal import Signal
from xcpd._core.sums import BLOCK_GAUGES, Sums
from xcpd._core.traits import Traits
from xcpd._core.types import Floats
from xcpd.costs._gaussian import GaussianCost, gauge_block


class NormalTable(NamedTuple):
    """Running sums of each channel and of each product of two, in units in which the ridge is 1."""

    high: Floats
    low: Floats
    matrix: Floats
    """Scratch for one segment's covariance matrix."""
    width: tuple[int, ...]
    """From `width_of`: its length is the number of channels, or 0 if there are many."""

    def kernel(self, start: int, stop: int) -> float:
        high, matrix, start, stop = self.high, self.matrix, natural(start), natural(stop)
        size = natural(len(self.width) or len(matrix))
        count = high[stop, COUNT] - high[start, COUNT]
        inverse = 1.0 / count
        column = SUMS + size
        largest_squares = 0.0
        for i in range(size):
            mean = (high[stop, SUMS + i] - high[start, SUMS + i]) * inverse
            for j in range(i + 1):
                total = high[stop, SUMS + j] - high[start, SUMS + j]
                matrix[i, j] = (high[stop, column] - high[start, column] - mean * total) * inverse
                column += 1
            largest_squares = max(largest_squares, high[stop, column - 1])
        logarithm, least_pivot = _log_determinant(matrix, size)
        if not is_accurate(least_pivot, 1.0, largest_squares):
            logarithm = _precise_log_determinant(self, start, stop, inverse)
        return count * logarithm


@inline
def _log_determinant(matrix: Floats, size: int) -> tuple[float, float]:
    """Return ``log det(matrix + I)``, and the least pivot of its LDLᵀ factorisation.

    The symmetric matrix is read from its lower triangle, and is overwritten.
    """
    product, logarithm, least_pivot = 1.0, 0.0, math.inf
    for i in range(size):
        pivot = matrix[i, i] + 1.0
        for j in range(i):
            entry = matrix[i, j]
            for k in range(j):
                entry -= matrix[i, k] * matrix[k, j]
            matrix[i, j], matrix[j, i] = entry, entry * matrix[j, j]
            pivot -= entry * matrix[j, i]
        pivot = max(pivot, 1.0)  # with I added, only rounding can take a pivot below 1
        matrix[i, i] = 1.0 / pivot
        least_pivot = min(least_pivot, pivot)
        product *= pivot
        if product > LARGEST_PRODUCT:
            product, logarithm = 1.0, logarithm + math.log(product)
    return logarithm + math.log(product), least_pivot


@subroutine
def _precise_log_determinant(table: NormalTable, start: int, stop: int, inverse: float) -> float:
    """The log determinant from both parts of the sums. `inverse` is 1 over the segment's count."""
    rarely()
    high, low, matrix, _ = table
    column = SUMS + len(matrix)
    for i in range(len(matrix)):
        for j in range(i + 1):
            matrix[i, j] = precise_scatter(high, low, start, stop, column, i, j, 1) * inverse
            column += 1
    return _log_determinant(matrix, len(matrix))[0]


@dataclass(frozen=True)
class Normal(GaussianCost):
    """The Gaussian cost with a mean and a full covariance matrix.

    Parameters
    ----------
    ridge : float, optional
        A variance added to the diagonal, as for `MeanVar`.

    Examples
    --------
    >>> signal = np.random.default_rng(0).normal(size=(400, 2))
    >>> signal[200:, 1] = signal[200:, 0] + signal[200:, 1] / 100
    >>> xcpd.detect(signal, cost="normal").breakpoints
    array([200])
    """

    name = "normal"

    def traits(self, channels: int) -> Traits:
        parameters = channels + channels * (channels + 1) // 2
        return self._gaussian_traits(channels, parameters, min_size=channels + 1)

    def sums(self, signal: Signal) -> Sums:
        d = signal.channels
        pairs = [(i, j) for i in range(d) for j in range(i + 1)]
        table = functools.partial(NormalTable, matrix=np.empty((d, d)), width=width_of(d))
        return self._gaussian_sums(signal, table, pairs)


BLOCK_GAUGES[Normal.sums] = gauge_block
