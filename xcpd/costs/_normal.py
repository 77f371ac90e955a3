"""Changes in the mean or the covariance."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xcpd._core.jit import inline, natural, rarely, subroutine, width_of
from xcpd._core.running_sums import COUNT, SUMS, is_accurate, precise_scatter
from xcpd._core.signal import Signal
from xcpd._core.sums import Sums
from xcpd._core.traits import Traits
from xcpd._core.types import Floats
from xcpd.costs._gaussian import GaussianCost


class NormalTable(NamedTuple):
    high: Floats
    low: Floats
    matrix: Floats  # scratch
    width: tuple[int, ...]

    def kernel(self, start: int, stop: int) -> float:
        high, matrix, start, stop = self.high, self.matrix, natural(start), natural(stop)
        size = natural(len(self.width) or len(matrix))
        count = high[stop, COUNT] - high[start, COUNT]
        inverse = 1.0 / count
        column = SUMS + size
        largest = 0.0
        for i in range(size):
            mean = (high[stop, SUMS + i] - high[start, SUMS + i]) * inverse
            for j in range(i + 1):
                total = high[stop, SUMS + j] - high[start, SUMS + j]
                matrix[i, j] = (high[stop, column] - high[start, column] - mean * total) * inverse
                column += 1
            largest = max(largest, high[stop, column - 1])
        logarithm, least = _log_determinant(matrix, size)
        if not is_accurate(least, 1.0, largest):
            logarithm = _precise_log_determinant(self, start, stop, inverse)
        return count * logarithm


@inline
def _log_determinant(matrix: Floats, size: int) -> tuple[float, float]:
    """Of the lower triangle plus the identity, by LDLᵀ in place; and the least pivot."""
    product, logarithm, least = 1.0, 0.0, math.inf
    for i in range(size):
        pivot = matrix[i, i] + 1.0
        for j in range(i):
            entry = matrix[i, j]
            for k in range(j):
                entry -= matrix[i, k] * matrix[k, j]
            matrix[i, j], matrix[j, i] = entry, entry * matrix[j, j]
            pivot -= entry * matrix[j, i]
        pivot = max(pivot, 1.0)  # as it is, but for rounding
        matrix[i, i] = 1.0 / pivot
        least = min(least, pivot)
        product *= pivot
        if product > 1e200:
            product, logarithm = 1.0, logarithm + math.log(product)
    return logarithm + math.log(product), least


@subroutine
def _precise_log_determinant(table: NormalTable, start: int, stop: int, inverse: float) -> float:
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
