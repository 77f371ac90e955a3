"""Changes in a regression, by least absolute deviations.

The best fit passes through as many samples as it has coefficients. From such a fit, free one of
them and move along that edge to the weighted median, which brings in another; stop when no edge
descends. This is the simplex method with long steps, so the minimum is exact.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xcpd._core.jit import subroutine
from xcpd._core.prepared import Prepared, edges_of
from xcpd._core.signal import Signal
from xcpd._core.traits import Resources, Traits
from xcpd._core.types import Floats, Ints
from xcpd.costs._base import EDGE_BYTES
from xcpd.costs._linear import WithCovariates
from xcpd.costs._regression import WithCoefficients


class DeviationsTable(NamedTuple):
    rows: Ints
    responses: Floats
    regressors: Floats
    """Both with one line for each variable."""
    jitter: Floats
    # Scratch:
    tableau: Floats
    """A line for each edge of the current fit; then the residuals, and the jittered residuals."""
    basis: Ints
    ratios: Floats

    def kernel(self, start: int, stop: int) -> float:
        cost = 0.0
        for channel in range(len(self.responses)):
            cost += _fit(self, channel, self.rows[start], self.rows[stop] - self.rows[start])
        return cost


@subroutine
def _fit(table: DeviationsTable, channel: int, first: int, length: int) -> float:
    tableau, basis, size = table.tableau, table.basis, len(table.regressors)
    for i in range(length):
        for k in range(size):
            tableau[k, i] = table.regressors[k, first + i]
        tableau[size, i] = tableau[size + 1, i] = table.responses[channel, first + i]
    for k in range(size):
        basis[k], scale, largest = -1, 0.0, 0.0
        for i in range(length):
            scale = max(scale, abs(table.regressors[k, first + i]))
            if abs(tableau[k, i]) > largest:
                basis[k], largest = i, abs(tableau[k, i])
        if largest > 1e-12 * scale:
            _pivot(tableau, length, k, basis[k])
        else:
            basis[k] = -1  # the other regressors explain this one
    # Ties would stall the descent short of the minimum, so it follows slightly jittered residuals.
    scale = _absolute_sum(tableau, size, length) / length
    for i in range(length):
        tableau[size + 1, i] += 1e-11 * scale * table.jitter[i]
    for k in range(size):
        if basis[k] >= 0:
            tableau[size + 1, basis[k]] = 0.0
    k = idle = 0
    for _ in range(100 * size * length if scale > 0 else 0):
        idle = 0 if basis[k] >= 0 and _descend(table, length, k) else idle + 1
        if idle == size:
            break
        k = (k + 1) % size
    return _absolute_sum(tableau, size, length)


@subroutine
def _descend(table: DeviationsTable, length: int, k: int) -> bool:
    tableau, ratios, residuals = table.tableau, table.ratios, len(table.tableau) - 1
    slope = resistance = 0.0
    for i in range(length):
        if tableau[residuals, i] == 0:
            resistance += abs(tableau[k, i])
        else:
            slope += math.copysign(1.0, tableau[residuals, i]) * tableau[k, i]
    if abs(slope) <= resistance * (1 + 1e-10):
        return False
    count = 0
    for i in range(length):
        if tableau[residuals, i] * tableau[k, i] * slope > 0:
            ratios[count, 0] = abs(tableau[residuals, i] / tableau[k, i])
            ratios[count, 1], ratios[count, 2] = abs(tableau[k, i]), i
            count += 1
    table.basis[k] = _weighted_select(ratios, count, (abs(slope) - resistance) / 2)
    _pivot(tableau, length, k, table.basis[k])
    return True


@subroutine
def _weighted_select(ratios: Floats, count: int, weight: float) -> int:
    """The sample at which the weights, in order of ratio, add up to `weight`: a quickselect."""
    low, high = 0, count - 1
    while low < high:
        _swap(ratios, (low + high) // 2, high)
        split, lighter = low, 0.0
        for i in range(low, high):
            if ratios[i, 0] < ratios[high, 0]:
                lighter += ratios[i, 1]
                _swap(ratios, i, split)
                split += 1
        _swap(ratios, split, high)
        if lighter >= weight and split > low:
            high = split - 1
        elif lighter + ratios[split, 1] >= weight or split == high:
            low = high = split
        else:
            low, weight = split + 1, weight - lighter - ratios[split, 1]
    return int(ratios[low, 2])


@subroutine
def _swap(ratios: Floats, a: int, b: int) -> None:
    for column in range(3):
        ratios[a, column], ratios[b, column] = ratios[b, column], ratios[a, column]


@subroutine
def _pivot(tableau: Floats, length: int, k: int, sample: int) -> None:
    divisor = tableau[k, sample]
    for i in range(length):
        tableau[k, i] /= divisor
    for other in range(len(tableau)):
        factor = tableau[other, sample]
        for i in range(length if other != k else 0):
            tableau[other, i] -= factor * tableau[k, i]


@subroutine
def _absolute_sum(tableau: Floats, line: int, length: int) -> float:
    total = 0.0
    for i in range(length):
        total += abs(tableau[line, i])
    return total


@dataclass(frozen=True)
class LinearL1(WithCovariates, WithCoefficients):
    """The least sum of absolute residuals of a regression. Outliers hardly move it.

    Parameters
    ----------
    covariates, intercept
        As for `Linear`.

    Examples
    --------
    >>> x = np.arange(1.0, 13)
    >>> y = x * np.repeat([1, -1], 6) + 50 * (x == 3)
    >>> xcpd.detect(np.c_[y, x], cost="linear_l1", n_breakpoints=1).breakpoints
    array([6])
    """

    name = "linear_l1"

    def traits(self, channels: int) -> Traits:
        return replace(super().traits(channels), scale_power=1, covariates=self._own_covariates())

    def _coefficients(self) -> int:
        return len(self._own_covariates()) + self.intercept

    def resources(self, length: int, edges: int, channels: int) -> Resources:
        coefficients = self._coefficients()
        return Resources(
            table_bytes=8 * length * (2 * channels + 3 * coefficients + 6) + EDGE_BYTES * edges,
            evaluation_seconds=1e-8 * length * channels * coefficients**2,
            alternative="the cost 'linear'",
        )

    def tabulate(self, signal: Signal, reference: Signal) -> Prepared:
        piece, length, size = signal.whole(), signal.length, self._coefficients()
        responses, regressors = piece.values, piece.covariates
        if self.intercept:
            responses = responses - responses[0]
            regressors = np.column_stack([np.ones(length), regressors - regressors[0]])
        weights = piece.weights.prod(axis=1)
        rows, positions = edges_of(piece)
        table = DeviationsTable(
            rows,
            np.ascontiguousarray(responses.T * weights),
            np.ascontiguousarray(regressors.T * weights),
            np.random.default_rng(0).uniform(-1, 1, length),
            np.empty((size + 2, length)),
            np.empty(size, np.int64),
            np.empty((length, 3)),
        )
        return Prepared(table, rows, positions, 0.0, 2.0**-50 * np.abs(table.responses).max())
