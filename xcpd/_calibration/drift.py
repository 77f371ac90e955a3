"""A drift that all segments of a channel share: a polynomial in time, with no constant term."""

import math
from typing import NamedTuple

import numpy as np

from xcpd._calibration.merging import Segments
from xcpd._calibration.regression import eliminate, substitute_back
from xcpd._core.jit import inline, natural, subroutine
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
    matrix: Floats
    powers: Floats
    means: Floats
    """With `matrix` and `powers`, scratch."""

    @classmethod
    def blank(cls) -> "Drift":
        coefficients, gains, hints, powers, means = np.zeros((5, HIGHEST + 1))
        return cls(coefficients, gains, hints, np.empty((HIGHEST + 1, HIGHEST + 1)), powers, means)


@inline
def drift_price(degree: int, rows: int) -> float:
    """In the BIC. A slope is priced like a breakpoint, and each further term like its position."""
    return (3 + 2 * (degree - 1)) * math.log(rows) if degree else 0.0


@inline
def drift_at(coefficients: Floats, degree: int, time: float) -> float:
    """By Horner's rule."""
    value = 0.0
    for k in range(degree - 1, -1, -1):
        value = (value + coefficients[natural(k)]) * time
    return value


@subroutine
def remove_drift(
    segments: Segments,
    end: int,
    times: Floats,
    weights: Floats,
    residuals: Floats,
    degree: int,
    drift: Drift,
) -> None:
    """Fit it jointly with the segments' levels, and take it out of the residuals from those."""
    matrix, powers, means = drift.matrix, drift.powers, drift.means
    for a in range(degree + 1):
        for b in range(degree + 1):
            matrix[a, b] = 0.0
    here = 0
    while here != end:
        start, stop = segments.starts[here], segments.starts[segments.later[here]]
        for a in range(degree):
            means[a] = 0.0
        for i in range(start, stop):
            term = weights[natural(i)] / segments.weights[here]
            for a in range(degree):
                term *= times[natural(i)]
                means[a] += term
        for i in range(start, stop):
            power, powers[degree] = 1.0, residuals[natural(i)]
            for a in range(degree):
                power *= times[natural(i)]
                powers[a] = power - means[a]
            for b in range(degree + 1):
                for a in range(b + 1):
                    matrix[a, b] += weights[natural(i)] * powers[a] * powers[b]
        here = segments.later[here]

    eliminate(matrix, degree + 1, powers)
    substitute_back(matrix, degree + 1, drift.coefficients)
    for a in range(degree):
        drift.gains[a] = matrix[a, degree] ** 2 / matrix[a, a] if matrix[a, a] > 0 else 0.0

    here = 0
    while here != end:
        start, stop, total = segments.starts[here], segments.starts[segments.later[here]], 0.0
        for i in range(start, stop):
            residuals[natural(i)] -= drift_at(drift.coefficients, degree, times[natural(i)])
            total += weights[natural(i)] * residuals[natural(i)]
        for i in range(start, stop):
            residuals[natural(i)] -= total / segments.weights[here]
        here = segments.later[here]
