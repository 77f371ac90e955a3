"""Choosing one channel's model: its breakpoints, whether it drifts, and the noise that is left.

The candidates are ever coarser partitions from bottom-up merging. The choice is the finest in which
every breakpoint is significant against the long-run variance of that partition's own residuals, and
which has a better BIC than all coarser ones.
"""

import math
from typing import NamedTuple

import numpy as np

from xcpd._calibration.autocorrelation import SPANS, fit_autocorrelation
from xcpd._calibration.merging import (
    Brevity,
    Segments,
    find_residuals,
    fit_segments,
    merge_up_to,
    remove_slope,
)
from xcpd._calibration.quantile import null_gain_quantile
from xcpd._calibration.regression import Regression
from xcpd._calibration.texture import SHORTEST_SEGMENT
from xcpd._core.floats import LARGEST_PRODUCT, TINY
from xcpd._core.jit import inline, subroutine
from xcpd._core.types import Bools, Floats, Ints

# From one candidate to the next, the least gain of a breakpoint rises by this round factor. The
# first has twice AIC's price of 2 variances, and so is finer than any that could be chosen.
_LADDER_RATIO, _AIC = 1.5, 2
# A gradual change has no better likelihood than a wander. So a partition needs no better BIC if its
# breakpoints gain this many times what is significant. Chosen on simulations; 3 does as well.
_OBVIOUS = 2
# Noise that is correlated over more than a small part of the series cannot be told from a change,
# and counts as one. So the long-run variance is at most 19 variances, as for AR(1) with ρ = 0.9;
# or if that is more, what leaves the series worth 25 independent values. Both are round numbers.
_MOST_INFLATION, _FEWEST_INDEPENDENT = 19, 25
# Noise with heavy tails gains more in short segments than its variance says. So the variance is
# multiplied by the kurtosis over 3, up to that of the Laplace distribution.
_MOST_FOR_TAILS = 2.0
_MOST_ROUNDS = 4  # of fitting the slope and the steps in turn; two are usually enough


class Channel(NamedTuple):
    """One channel of one series, in units of its typical difference."""

    line: Floats
    weights: Floats
    times: Floats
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
    slope: float
    slope_scatter: float
    """A slope gains its square times this."""
    rung: int
    """Its place among the candidates."""


class Buffers(NamedTuple):
    segments: Segments
    lasted: Ints
    """For each row, the last candidate in which a segment starts there."""
    level: Floats
    """The channel without its drift."""
    residuals: Floats
    sums: Floats

    @classmethod
    def with_room(cls, rows: int) -> "Buffers":
        level, residuals = np.empty((2, rows))
        lasted = np.empty(rows, np.int64)
        return cls(Segments.with_room(rows), lasted, level, residuals, np.empty((4, SPANS)))


@subroutine
def choose(
    channel: Channel, fits: Regression | None, may_drift: bool, buffers: Buffers, starts: Bools
) -> Fit:
    """Also marks in `starts` where its segments start, and leaves its residuals in `buffers`.

    A drift must be significant too, and is priced like a breakpoint.
    """
    n, segments = len(channel.line), buffers.segments
    best = _climb(channel, fits, 0.0, False, buffers)
    count = _adopt(best, channel, fits, buffers, starts)
    if not may_drift:
        return best
    times, weights = channel.times, channel.weights
    slope, scatter = remove_slope(segments, count, times, weights, buffers.residuals)
    if slope**2 * scatter > _AIC * best.variance:
        # Steps tilt the slope of the whole series, so it is fitted again between those found.
        fit_segments(segments, fits, 1, channel.line, channel.weights, Brevity(0, n, n))
        find_residuals(segments, fits, 1, channel.line, buffers.residuals)
        slope, scatter = remove_slope(segments, 1, times, weights, buffers.residuals)
        for _ in range(_MOST_ROUNDS):
            fit = _climb(channel, fits, slope, True, buffers)
            significant = fit.slope**2 * fit.slope_scatter >= _significant_gain(channel, fit)
            if significant and fit.score < best.score:
                best = fit
                _adopt(best, channel, fits, buffers, starts)
            if (fit.slope - slope) ** 2 * scatter < fit.variance:
                break
            slope = fit.slope
    _refit(best, channel, fits, buffers, starts)
    return best


@subroutine
def _climb(
    channel: Channel, fits: Regression | None, slope: float, sloped: bool, buffers: Buffers
) -> Fit:
    """Choose among the candidates that merging gives, after this slope is subtracted."""
    n, segments, level = len(channel.line), buffers.segments, buffers.level[: len(channel.line)]
    for i in range(n):
        level[i] = channel.line[i] - slope * channel.times[i]
        segments.starts[i], buffers.lasted[i] = i, -1
    shortest = max(2, min(SHORTEST_SEGMENT + channel.covariates, n // 2))
    brevity, freely = Brevity(shortest, channel.stretch, n), Brevity(0, n, n)
    fit_segments(segments, None, n, level, channel.weights, brevity)
    merge_up_to(segments, None, n, LARGEST_PRODUCT, brevity)
    here = end = 0
    while here != n:
        segments.starts[end] = segments.starts[here]
        here, end = segments.later[here], end + 1
    fit_segments(segments, fits, end, level, channel.weights, freely)
    find_residuals(segments, fits, end, level, buffers.residuals)
    finest = _variance(channel, buffers.residuals, end)[0]

    # A candidate is `leading` until a coarser one has a better score. The first that is `obvious`
    # cannot be beaten by a coarser one, and no breakpoint at all always counts as such.
    leading = obvious = nothing = Fit(math.inf, finest, 1.0, 1.0, slope, 0.0, -1)
    limit, rung = 2 * _AIC * finest, 0
    while True:
        merge_up_to(segments, fits, end, limit, freely)
        count, weakest = _mark(buffers, end, rung)
        hopeless = weakest < null_gain_quantile(1 + channel.covariates, 1, channel.total) * finest
        if channel.independent or leading.rung >= 0 or not hopeless:
            fit = _appraise(channel, fits, slope, sloped, buffers, end, count, rung)
            margin = math.inf if count == 1 else weakest / _significant_gain(channel, fit)
            if (
                fit.score < leading.score
                and obvious.rung < 0
                and (channel.independent or margin >= 1)
            ):
                leading = fit
            elif fit.score < leading.score:
                leading = nothing
            if obvious.rung < 0 and margin >= _OBVIOUS:
                obvious = fit
            if count == 1 or (obvious.rung >= 0 and leading.rung in (-1, obvious.rung)):
                return leading if leading.rung >= 0 else obvious
        limit, rung = max(limit * _LADDER_RATIO, weakest), rung + 1


@subroutine
def _mark(buffers: Buffers, end: int, rung: int) -> tuple[int, float]:
    """Note the current candidate in `lasted`. Returns its segments, and the least of its gains."""
    segments, here, count, weakest = buffers.segments, 0, 0, math.inf
    while here != end:
        buffers.lasted[segments.starts[here]] = rung
        here, count, weakest = segments.later[here], count + 1, min(weakest, segments.gains[here])
    return count, weakest


@subroutine
def _appraise(
    channel: Channel,
    fits: Regression | None,
    slope: float,
    sloped: bool,
    buffers: Buffers,
    end: int,
    count: int,
    rung: int,
) -> Fit:
    """Score the current candidate, which has `count` segments."""
    n, segments = len(channel.line), buffers.segments
    residuals, scatter = buffers.residuals[:n], 0.0
    find_residuals(segments, fits, end, buffers.level[:n], residuals)
    # The price is the length of a code: which rows are breakpoints, and each segment's parameters.
    # For a few breakpoints it is that of the modified BIC, and for many it is lower.
    price = 2 * (math.lgamma(n) - math.lgamma(count) - math.lgamma(n - count + 1))
    here = longest = 0
    while here != end:
        length = segments.starts[segments.later[here]] - segments.starts[here]
        longest = max(longest, length)
        price, here = price + (1 + channel.covariates) * math.log(length), segments.later[here]
    if sloped:
        more, scatter = remove_slope(segments, end, channel.times, channel.weights, residuals)
        slope, price = slope + more, price + null_gain_quantile(1, 1, n)

    variance, tails = _variance(channel, residuals, count)
    # Rounding alone adds a twelfth of the step's square, which is a third of the least variance.
    rounding = channel.least_variance / 3
    if channel.independent:
        squares = 0.0
        for i in range(n):
            squares += channel.weights[i] * residuals[i] ** 2
        return Fit(
            n * math.log(max(squares / n, rounding)) + price, variance, 1.0, 1.0, 0.0, 0.0, rung
        )
    score, inflation = fit_autocorrelation(
        residuals, channel.weights, count, rounding, buffers.sums
    )
    # The sum of m values has at most m times the variance that it has if they are independent.
    inflation = min(inflation, longest, max(_MOST_INFLATION, n / _FEWEST_INDEPENDENT))
    return Fit(score + price, variance, tails, inflation, slope, scatter, rung)


@subroutine
def _variance(channel: Channel, residuals: Floats, count: int) -> tuple[float, float]:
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
    variance = sandwich / total * n / max(moving - count * (1 + channel.covariates), 1)
    if variance <= channel.least_variance:
        return channel.least_variance, 1.0
    return variance, min(max(moving * fourths / (3 * squares**2 + TINY), 1.0), _MOST_FOR_TAILS)


@inline
def _significant_gain(channel: Channel, fit: Fit) -> float:
    quantile = null_gain_quantile(1 + channel.covariates, 1, channel.total)
    return quantile * fit.variance * fit.tails * fit.inflation


@subroutine
def _adopt(
    fit: Fit, channel: Channel, fits: Regression | None, buffers: Buffers, starts: Bools
) -> int:
    for i in range(len(channel.line)):
        starts[i] = buffers.lasted[i] >= fit.rung
    return _refit(fit, channel, fits, buffers, starts)


@subroutine
def _refit(
    fit: Fit, channel: Channel, fits: Regression | None, buffers: Buffers, starts: Bools
) -> int:
    """Put the segments and the residuals of the chosen fit in `buffers`, and return their count."""
    n, count, level = len(channel.line), 0, buffers.level[: len(channel.line)]
    for i in range(n):
        level[i] = channel.line[i] - fit.slope * channel.times[i]
        buffers.segments.starts[count] = i
        count += starts[i]
    fit_segments(buffers.segments, fits, count, level, channel.weights, Brevity(0, n, n))
    find_residuals(buffers.segments, fits, count, level, buffers.residuals)
    return count
