"""Changes in a regression, by least absolute deviations.

Some best fit passes exactly through as many samples as it has coefficients. Those samples are the
basis. Releasing one of them leaves a line of fits through the others, and the best fit on that line
is a weighted median, which brings a new sample into the basis. The descent stops when releasing no
sample lowers the loss. This is the simplex method with long steps, so the minimum is exact.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xcpd._core.floats import FEW_ROUNDINGS
from xcpd._core.jit import subroutine
from xcpd._core.prepared import Prepared, edges_of
from xcpd._core.signal import Signal
from xcpd._core.traits import Resources, Traits
from xcpd._core.types import Floats, Ints
from xcpd.costs._base import EDGE_BYTES
from xcpd.costs._linear import WithCovariates
from xcpd.costs._regression import COLLINEARITY_TOLERANCE, WithCoefficients

_JITTER_SHARE = 1e-11
"""The size of the jitter that breaks ties, over the mean absolute residual. It is a round number,
far above rounding error and too small to matter to the cost."""
_SLOPE_TOLERANCE = 1e-10
"""A step must descend by more than this relative amount, a round allowance for rounding error."""
_MOST_STEPS_PER_ENTRY = 100
"""A guard against cycling: a generous, round limit on the steps for each sample and coefficient."""

# The columns of `DeviationsTable.ratios`.
_RATIO, _WEIGHT, _SAMPLE = range(3)
_RATIO_COLUMNS = 3

# For `resources`. The bytes are a count of float64 arrays; the seconds are an order of magnitude.
_BYTES_PER_RESPONSE = 2 * 8  # in the signal and in `responses`
_BYTES_PER_REGRESSOR = 3 * 8  # in the signal, in `regressors` and in `tableau`
_BYTES_PER_ROW = 6 * 8  # the jitter, two residuals and a line of `ratios`
_SECONDS_PER_UPDATE = 1e-8  # a fit updates each entry of the tableau about once per coefficient


class DeviationsTable(NamedTuple):
    """The weighted samples, and scratch space to fit any segment of them from the beginning."""

    rows: Ints
    responses: Floats
    """``(channels, rows)``."""
    regressors: Floats
    """``(coefficients, rows)``."""
    jitter: Floats
    """A fixed random number between -1 and 1 for each row."""
    tableau: Floats
    """Scratch. Line k says how the fit at each sample changes when sample k of the basis is
    released. The last two lines are the residuals, and the jittered residuals."""
    basis: Ints
    """Scratch: the sample of the basis for each regressor, or -1 if the regressor is redundant."""
    ratios: Floats
    """Scratch: a line for each sample that a step could bring into the basis. It holds the length
    of the step at which that sample's residual is 0, its weight in the median, and its number."""

    def kernel(self, start: int, stop: int) -> float:
        cost = 0.0
        for channel in range(len(self.responses)):
            cost += _least_absolute_deviations(
                self, channel, self.rows[start], self.rows[stop] - self.rows[start]
            )
        return cost


@subroutine
def _least_absolute_deviations(
    table: DeviationsTable, channel: int, first: int, length: int
) -> float:
    """The least sum of absolute residuals of a channel, on `length` rows from row `first`."""
    tableau, basis, size = table.tableau, table.basis, len(table.regressors)
    for i in range(length):
        for k in range(size):
            tableau[k, i] = table.regressors[k, first + i]
        tableau[size, i] = tableau[size + 1, i] = table.responses[channel, first + i]
    # Gauss-Jordan elimination with partial pivoting gives the first basis.
    for k in range(size):
        basis[k], scale, largest = -1, 0.0, 0.0
        for i in range(length):
            scale = max(scale, abs(table.regressors[k, first + i]))
            if abs(tableau[k, i]) > largest:
                basis[k], largest = i, abs(tableau[k, i])
        if largest > COLLINEARITY_TOLERANCE * scale:
            _pivot(tableau, length, k, basis[k])
        else:
            basis[k] = -1  # the other regressors explain this one
    # Ties would stall the descent short of the minimum, so it follows slightly jittered residuals.
    scale = _absolute_sum(tableau, size, length) / length
    for i in range(length):
        tableau[size + 1, i] += _JITTER_SHARE * scale * table.jitter[i]
    for k in range(size):
        if basis[k] >= 0:
            tableau[size + 1, basis[k]] = 0.0
    k = failed_steps = 0
    for _ in range(_MOST_STEPS_PER_ENTRY * size * length if scale > 0 else 0):
        failed_steps = (
            0 if basis[k] >= 0 and _try_simplex_step(table, length, k) else failed_steps + 1
        )
        if failed_steps == size:
            break
        k = (k + 1) % size
    return _absolute_sum(tableau, size, length)


@subroutine
def _try_simplex_step(table: DeviationsTable, length: int, k: int) -> bool:
    """Replace sample `k` of the basis if that lowers the loss, and return whether it did."""
    tableau, ratios, residuals = table.tableau, table.ratios, len(table.tableau) - 1
    # `slope` is the rate at which a step changes the loss of the samples that are off the fit.
    # Those on the fit add to the loss in either direction, at the rate `resistance`.
    slope = resistance = 0.0
    for i in range(length):
        if tableau[residuals, i] == 0:
            resistance += abs(tableau[k, i])
        else:
            slope += math.copysign(1.0, tableau[residuals, i]) * tableau[k, i]
    if abs(slope) <= resistance * (1 + _SLOPE_TOLERANCE):
        return False
    count = 0
    for i in range(length):
        if tableau[residuals, i] * tableau[k, i] * slope > 0:
            ratios[count, _RATIO] = abs(tableau[residuals, i] / tableau[k, i])
            ratios[count, _WEIGHT], ratios[count, _SAMPLE] = abs(tableau[k, i]), i
            count += 1
    table.basis[k] = _weighted_select(ratios, count, (abs(slope) - resistance) / 2)
    _pivot(tableau, length, k, table.basis[k])
    return True


@subroutine
def _weighted_select(ratios: Floats, count: int, weight: float) -> int:
    """The sample at which the weights, in order of ratio, add up to `weight`: a quickselect."""
    low, high = 0, count - 1
    while low < high:
        _swap_lines(ratios, (low + high) // 2, high)
        split, lighter = low, 0.0
        for i in range(low, high):
            if ratios[i, _RATIO] < ratios[high, _RATIO]:
                lighter += ratios[i, _WEIGHT]
                _swap_lines(ratios, i, split)
                split += 1
        _swap_lines(ratios, split, high)
        if lighter >= weight and split > low:
            high = split - 1
        elif lighter + ratios[split, _WEIGHT] >= weight or split == high:
            low = high = split
        else:
            low, weight = split + 1, weight - lighter - ratios[split, _WEIGHT]
    return int(ratios[low, _SAMPLE])


@subroutine
def _swap_lines(ratios: Floats, a: int, b: int) -> None:
    for column in range(_RATIO_COLUMNS):
        ratios[a, column], ratios[b, column] = ratios[b, column], ratios[a, column]


@subroutine
def _pivot(tableau: Floats, length: int, k: int, sample: int) -> None:
    """Bring `sample` into the basis at place `k`, by one step of Gauss-Jordan elimination."""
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
        row_bytes = (
            _BYTES_PER_RESPONSE * channels + _BYTES_PER_REGRESSOR * coefficients + _BYTES_PER_ROW
        )
        return Resources(
            table_bytes=length * row_bytes + EDGE_BYTES * edges,
            evaluation_seconds=_SECONDS_PER_UPDATE * length * channels * coefficients**2,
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
            np.empty((length, _RATIO_COLUMNS)),
        )
        rounding = FEW_ROUNDINGS * np.abs(table.responses).max()
        return Prepared(table, rows, positions, rounding=rounding)
