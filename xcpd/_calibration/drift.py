"""A drift that all segments of a channel share: a polynomial in time, with no constant term."""

import math
from typing import NamedTuple

import numpy as np

from xcpd._calibration.merging import Segments
from xcpd._calibration.regression import eliminate, substitute_back
from xcpd._core import lanes
from xcpd._core.jit import inline, natural, subroutine
from xcpd._core.lanes import get, put
from xcpd._core.types import Floats

DEGREES = (1, 3, 5)
"""A line; a curve such as a sensor's warming up; and about one cycle of a slow oscillation."""
HIGHEST = DEGREES[-1]


class Drift(NamedTuple):
    """The last fit, with time running from -1 to 1. Each array starts with the linear term."""

    coefficients: Floats
    gains: Floats
    """How much each term lowers the sum of squares, after the earlier ones."""
    hints: Floats
    """The `gains` beside the best breakpoints so far."""
    powers: Floats
    """For each row of the series, its time to the powers 1 to `HIGHEST`, as `Lanes`."""
    matrix: Floats
    vector: Floats
    """With `matrix`, scratch."""

    @classmethod
    def with_room(cls, rows: int) -> "Drift":
        coefficients, gains, hints, vector = np.zeros((4, HIGHEST + 1))
        powers, matrix = lanes.lines(rows, HIGHEST + 1)
        return cls(coefficients, gains, hints, powers, matrix, vector)


@inline
def set_time(drift: Drift, row: int, time: float) -> None:
    power = 1.0
    for k in range(HIGHEST):
        power *= time
        drift.powers[row, k] = power


@inline
def drift_price(degree: int, rows: int) -> float:
    """In the BIC. A slope is priced like a breakpoint, and each further term like its position."""
    return (3 + 2 * (degree - 1)) * math.log(rows) if degree else 0.0


@inline
def drift_at(drift: Drift, degree: int, row: int) -> float:
    value = 0.0
    for k in range(degree):
        value += drift.coefficients[k] * drift.powers[natural(row), k]
    return value


@subroutine
def remove_drift(
    segments: Segments, end: int, weights: Floats, residuals: Floats, degree: int, drift: Drift
) -> None:
    """Fit it jointly with the segments' levels, and take it out of the residuals from those."""
    matrix, with_residuals = drift.matrix, lanes.filled(0.0)
    for a in range(degree + 1):
        put(matrix, a, 0.0)
    here = 0
    while here != end:
        start, stop = segments.starts[here], segments.starts[segments.later[here]]
        total = lanes.filled(0.0)
        for i in range(start, stop):
            total = total + weights[natural(i)] * get(drift.powers, i)
        means = total / segments.weights[here]
        for i in range(start, stop):
            centred = get(drift.powers, i) - means
            weighted = weights[natural(i)] * centred
            with_residuals = with_residuals + residuals[natural(i)] * weighted
            for a in range(degree):
                put(matrix, a, get(matrix, a) + lanes.lane(centred, a) * weighted)
        here = segments.later[here]

    for a in range(degree):
        matrix[a, degree] = lanes.lane(with_residuals, a)
    eliminate(matrix, degree + 1, drift.vector)
    substitute_back(matrix, degree + 1, drift.coefficients)
    for a in range(degree):
        drift.gains[a] = matrix[a, degree] ** 2 / matrix[a, a] if matrix[a, a] > 0 else 0.0

    here = 0
    while here != end:
        start, stop, level = segments.starts[here], segments.starts[segments.later[here]], 0.0
        for i in range(start, stop):
            residuals[natural(i)] -= drift_at(drift, degree, i)
            level += weights[natural(i)] * residuals[natural(i)]
        level /= segments.weights[here]
        for i in range(start, stop):
            residuals[natural(i)] -= level
        here = segments.later[here]
