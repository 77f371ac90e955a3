"""Least squares on the covariates of each segment, for the costs that are regressions."""

from typing import NamedTuple

from xcpd._core.jit import subroutine
from xcpd._core.types import Floats

# A covariate is collinear with the earlier ones if they leave less than this share of its scatter.
# It is some thousands of times the precision of a float64.
_COLLINEAR = 1e-12


class Regression(NamedTuple):
    """In each matrix and vector, the covariates come first and the response last."""

    inputs: Floats
    """``(rows, covariates)``."""
    intercept: bool
    means: Floats
    """One line for each segment. They stay 0 without an intercept."""
    moments: Floats
    """For each segment, the weighted sums of products about those means."""
    squares: Floats
    """Each segment's residual sum of squares."""
    matrix: Floats
    vector: Floats
    """With `matrix`, scratch."""


@subroutine
def fit_segment(
    fits: Regression, segment: int, start: int, stop: int, line: Floats, weights: Floats
) -> None:
    """Sum up a segment's rows, by Welford's updates."""
    size, total = len(fits.vector), 0.0
    for a in range(size):
        fits.means[segment, a] = 0.0
        for b in range(size):
            fits.moments[segment, a, b] = 0.0
    for i in range(start, stop):
        share = weights[i] / (total + weights[i]) if fits.intercept else 0.0
        total += weights[i]
        for a in range(size):
            value = fits.inputs[i, a] if a < size - 1 else line[i]
            fits.vector[a] = value - fits.means[segment, a]
            fits.means[segment, a] += share * fits.vector[a]
            for b in range(a + 1):
                product = fits.vector[a] * fits.vector[b]
                fits.moments[segment, b, a] += weights[i] * (1 - share) * product
    fits.squares[segment] = pool(fits, segment, -1, 0.0, 0.0, False)


@subroutine
def pool(fits: Regression, left: int, right: int, share: float, weight: float, keep: bool) -> float:
    """The residual sum of squares of two segments together, or of `left` alone if `right` is -1.

    `weight` is that of `left`, and `share` the part of their joint weight that `right` has. With
    `keep`, `left` becomes the two together. `matrix` is left in upper triangular form.
    """
    size, matrix = len(fits.vector), fits.matrix
    for a in range(size):
        fits.vector[a] = fits.means[right, a] - fits.means[left, a] if right >= 0 else 0.0
        for b in range(a + 1):
            matrix[b, a] = fits.moments[left, b, a]
            if right >= 0:
                between = weight * share * fits.vector[a] * fits.vector[b]
                matrix[b, a] += fits.moments[right, b, a] + between
            if keep:
                fits.moments[left, b, a] = matrix[b, a]
        if keep:
            fits.means[left, a] += share * fits.vector[a]
    eliminate(matrix, size, fits.vector)
    return max(matrix[size - 1, size - 1], 0.0)


@subroutine
def eliminate(matrix: Floats, size: int, scratch: Floats) -> None:
    """Gaussian elimination on the upper triangle of the moments of some covariates and a response.

    The last entry becomes the residual sum of squares. A collinear covariate gets a pivot of 0.
    """
    for a in range(size):
        scratch[a] = matrix[a, a]
    for a in range(size - 1):
        if not matrix[a, a] > _COLLINEAR * scratch[a]:
            matrix[a, a] = 0.0
            continue
        for b in range(a + 1, size):
            factor = matrix[a, b] / matrix[a, a]
            for c in range(b, size):
                matrix[b, c] -= factor * matrix[a, c]


@subroutine
def substitute_back(matrix: Floats, size: int, coefficients: Floats) -> None:
    """Solve for the coefficients, after `eliminate`."""
    for a in range(size - 2, -1, -1):
        rest = matrix[a, size - 1]
        for b in range(a + 1, size - 1):
            rest -= matrix[a, b] * coefficients[b]
        coefficients[a] = rest / matrix[a, a] if matrix[a, a] > 0 else 0.0


@subroutine
def write_residuals(
    fits: Regression, segment: int, start: int, stop: int, line: Floats, residuals: Floats
) -> None:
    pool(fits, segment, -1, 0.0, 0.0, False)
    last, slopes = len(fits.vector) - 1, fits.vector
    substitute_back(fits.matrix, last + 1, slopes)
    for i in range(start, stop):
        residual = line[i] - fits.means[segment, last]
        for a in range(last):
            residual -= slopes[a] * (fits.inputs[i, a] - fits.means[segment, a])
        residuals[i] = residual
