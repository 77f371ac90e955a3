"""Scoring one candidate model of a channel, and measuring the noise that it leaves."""

import math
from typing import NamedTuple

import numpy as np

from xcpd._calibration.autocorrelation import SPANS, fit_autocorrelation
from xcpd._calibration.drift import Drift, drift_price, remove_drift
from xcpd._calibration.merging import Segments, find_residuals
from xcpd._calibration.quantile import null_gain_quantile
from xcpd._calibration.regression import Regression
from xcpd._core.floats import TINY
from xcpd._core.jit import subroutine
from xcpd._core.types import Floats, Ints

# Noise that is correlated over more than a small part of the series cannot be told from a change,
# and counts as one. So the long-run variance is at most 19 variances, as for AR(1) with ρ = 0.9;
# or if that is more, what leaves the series worth 25 independent values. Both are round numbers.
MOST_INFLATION, _FEWEST_INDEPENDENT = 19, 25
# Noise with heavy tails gains more in short segments than its variance says. So the variance is
# multiplied by the kurtosis over 3, up to that of the Laplace distribution.
_MOST_FOR_TAILS = 2.0


class Channel(NamedTuple):
    """One channel of one series, in units of its typical difference."""

    line: Floats
    weights: Floats
    least_variance: float
    moving: float
    """`Texture.moving`."""
    covariates: int
    stretch: int
    """`Brevity.stretch`."""
    total: int
    """The rows of the whole series, of which these may be a sample."""
    independent: bool
    """Whether the noise is taken to be independent and Gaussian, so that BIC alone decides."""


class Fit(NamedTuple):
    """What one candidate gives."""

    score: float
    """Its BIC; lower is better."""
    variance: float
    tails: float
    """The factor by which heavy tails raise the gains."""
    inflation: float
    """The long-run variance over the variance."""
    degree: int
    """Of its drift; 0 for none."""
    rung: int
    """Its place among the candidates, from the finest; -1 if there is no such candidate."""


class Buffers(NamedTuple):
    segments: Segments
    lasted: Ints
    """For each row, the last candidate in which a segment starts there."""
    chosen: Ints
    """What `lasted` was for the best fit so far."""
    level: Floats
    """The channel without its drift."""
    residuals: Floats
    drift: Drift
    sums: Floats

    @classmethod
    def with_room(cls, rows: int) -> "Buffers":
        (lasted, chosen), (level, residuals) = np.empty((2, rows), np.int64), np.empty((2, rows))
        segments, sums = Segments.with_room(rows), np.empty((4, SPANS))
        return cls(segments, lasted, chosen, level, residuals, Drift.with_room(rows), sums)


@subroutine
def appraise(
    channel: Channel,
    fits: Regression | None,
    degree: int,
    buffers: Buffers,
    end: int,
    count: int,
    rung: int,
) -> Fit:
    """Score the current candidate, which has `count` segments."""
    n, segments = len(channel.line), buffers.segments
    residuals = buffers.residuals[:n]
    find_residuals(segments, fits, end, buffers.level[:n], residuals)
    # The price is the length of a code: which rows are breakpoints, and each segment's parameters.
    # For a few breakpoints it is that of the modified BIC, and for many it is lower.
    price = 2 * (math.lgamma(n) - math.lgamma(count) - math.lgamma(n - count + 1))
    here = longest = 0
    while here != end:
        length = segments.starts[segments.later[here]] - segments.starts[here]
        longest = max(longest, length)
        price, here = price + (1 + channel.covariates) * math.log(length), segments.later[here]
    if degree:
        remove_drift(segments, end, channel.weights, residuals, degree, buffers.drift)
        price += drift_price(degree, n)

    variance, tails = noise_variance(channel, residuals, count, degree)
    # Rounding alone adds a twelfth of the step's square, which is a third of the least variance.
    rounding = channel.least_variance / 3
    if channel.independent:
        squares = 0.0
        for i in range(n):
            squares += channel.weights[i] * residuals[i] ** 2
        score = n * math.log(max(squares / n, rounding))
        return Fit(score + price, variance, 1.0, 1.0, degree, rung)
    score, inflation = fit_autocorrelation(
        residuals, channel.weights, count, rounding, buffers.sums
    )
    # The sum of m values has at most m times the variance that it has if they are independent.
    inflation = min(inflation, longest, max(MOST_INFLATION, n / _FEWEST_INDEPENDENT))
    return Fit(score + price, variance, tails, inflation, degree, rung)


@subroutine
def noise_variance(
    channel: Channel, residuals: Floats, count: int, degree: int
) -> tuple[float, float]:
    """The variance of the noise about `count` segments, and the factor for its tails.

    With weights it is the sandwich estimate, which is right whether or not they are the inverses of
    the rows' variances.
    """
    n = len(channel.line)
    total = sandwich = squares = fourths = 0.0
    for i in range(n):
        square = channel.weights[i] * residuals[i] ** 2
        total, sandwich = total + channel.weights[i], sandwich + channel.weights[i] * square
        squares, fourths = squares + square, fourths + square * square
    moving = n * channel.moving
    variance = sandwich / total * n / max(moving - count * (1 + channel.covariates) - degree, 1)
    if variance <= channel.least_variance:
        return channel.least_variance, 1.0
    return variance, min(max(moving * fourths / (3 * squares**2 + TINY), 1.0), _MOST_FOR_TAILS)


@subroutine
def significant_gain(channel: Channel, fit: Fit, parameters: int) -> float:
    quantile = null_gain_quantile(parameters, 1, channel.total)
    return quantile * fit.variance * fit.tails * fit.inflation
