"""Choosing one channel's model: its breakpoints, whether it drifts, and the noise that is left.

The candidates are ever coarser partitions from bottom-up merging. The choice is the finest in which
every breakpoint is significant against the long-run variance of that partition's own residuals, and
which has a better BIC than all coarser ones.
"""

import math
from typing import NamedTuple

import numpy as np

from xcpd._calibration.autocorrelation import SPANS, fit_autocorrelation
from xcpd._calibration.drift import DEGREES, Drift, drift_at, remove_drift
from xcpd._calibration.merging import (
    Brevity,
    Segments,
    find_residuals,
    fit_segments,
    merge_up_to,
)
from xcpd._calibration.quantile import null_gain_quantile
from xcpd._calibration.regression import Regression
from xcpd._calibration.texture import SHORTEST_SEGMENT
from xcpd._core.floats import LARGEST_PRODUCT, TINY
from xcpd._core.jit import natural, subroutine
from xcpd._core.types import Floats, Ints

# From one candidate to the next, the least gain of a breakpoint rises by this round factor. The
# first has twice AIC's price of 2 variances, and so is finer than any that could be chosen.
_LADDER_RATIO, _AIC = 1.5, 2
# A gradual change has no better likelihood than a wander. So a partition needs no better BIC if its
# breakpoints gain this many times what is significant. From 1.2 to 3, the scores hardly differ.
_OBVIOUS = 1.5
# Noise that is correlated over more than a small part of the series cannot be told from a change,
# and counts as one. So the long-run variance is at most 19 variances, as for AR(1) with ρ = 0.9;
# or if that is more, what leaves the series worth 25 independent values. Both are round numbers.
_MOST_INFLATION, _FEWEST_INDEPENDENT = 19, 25
# Noise with heavy tails gains more in short segments than its variance says. So the variance is
# multiplied by the kurtosis over 3, up to that of the Laplace distribution.
_MOST_FOR_TAILS = 2.0
_MOST_ROUNDS = 4  # of fitting the drift and the steps in turn; two are usually enough
_ROWS_PER_TERM = 16  # a round number: with fewer, a curve could follow the noise


class Channel(NamedTuple):
    """One channel of one series, in units of its typical difference."""

    line: Floats
    weights: Floats
    times: Floats
    """From -1 to 1."""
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
        return cls(segments, lasted, chosen, level, residuals, Drift.blank(), sums)


@subroutine
def choose(channel: Channel, fits: Regression | None, may_drift: bool, buffers: Buffers) -> Fit:
    """Leaves the chosen fit's residuals, its drift and `Buffers.chosen` in the buffers."""
    n, gains = len(channel.line), buffers.drift.gains
    best = _climb(channel, fits, natural(0), buffers)
    _keep(buffers, n)
    for degree in DEGREES:
        if not may_drift or (degree > 1 and degree * _ROWS_PER_TERM > n):
            break
        # The search is worth its time only if the new terms pass AIC beside the steps found so far.
        _refit(channel, fits, buffers.chosen, best.rung, degree, buffers)
        if _total(gains, best.degree, degree) <= _AIC * (degree - best.degree) * best.variance:
            continue
        # Steps bend the drift of the whole series, so it is fitted again between those found.
        _refit(channel, fits, buffers.chosen, natural(n), degree, buffers)
        earlier = math.inf
        for _ in range(_MOST_ROUNDS):
            fit = _climb(channel, fits, degree, buffers)
            count = _refit(channel, fits, buffers.lasted, fit.rung, degree, buffers)
            if fit.score < best.score and _is_real_drift(channel, fit, best.degree, gains):
                best = fit
                _keep(buffers, n)
            if count == 1 or fit.score > earlier - _AIC:
                break
            earlier = fit.score
    _refit(channel, fits, buffers.chosen, best.rung, best.degree, buffers)
    return best


@subroutine
def _climb(channel: Channel, fits: Regression | None, degree: int, buffers: Buffers) -> Fit:
    """Choose among the candidates that merging gives, after the last drift fitted is subtracted."""
    n, segments = len(channel.line), buffers.segments
    end = _finest_partition(channel, fits, degree, buffers)
    finest = _variance(channel, buffers.residuals, end, degree)[0]
    # A candidate is `leading` until a coarser one has a better score. The first that is `obvious`
    # cannot be beaten by a coarser one, and no breakpoint at all always counts as such.
    leading = obvious = nothing = Fit(math.inf, finest, 1.0, 1.0, degree, -1)
    least_gain = _significant_gain(channel, nothing, 1 + channel.covariates)
    limit, rung = 2 * _AIC * finest, natural(0)
    while True:
        merge_up_to(segments, fits, end, limit, Brevity(0, n, n))
        count, weakest = _mark(buffers, end, rung)
        if channel.independent or leading.rung >= 0 or not weakest < least_gain:
            fit = _appraise(channel, fits, degree, buffers, end, count, rung)
            margin = weakest / _significant_gain(channel, fit, 1 + channel.covariates)
            if fit.score < leading.score:
                eligible = obvious.rung < 0 and (channel.independent or margin >= 1)
                leading = fit if eligible else nothing
            # On a drift, a gradual change is only a bend in it.
            if obvious.rung < 0 and (count == 1 or (margin >= _OBVIOUS and not degree)):
                obvious = fit
            if count == 1 or (obvious.rung >= 0 and leading.rung in (-1, obvious.rung)):
                return leading if leading.rung >= 0 else obvious
        limit, rung = max(limit * _LADDER_RATIO, weakest), rung + 1


@subroutine
def _finest_partition(
    channel: Channel, fits: Regression | None, degree: int, buffers: Buffers
) -> int:
    """Merge single rows by their levels until no segment is too short. Returns their number."""
    n, segments, level = len(channel.line), buffers.segments, buffers.level[: len(channel.line)]
    for i in range(n):
        level[i] = channel.line[i] - drift_at(buffers.drift.coefficients, degree, channel.times[i])
        segments.starts[i], buffers.lasted[i] = i, -1
    shortest = max(2, min(SHORTEST_SEGMENT + channel.covariates, n // 2))
    brevity = Brevity(shortest, channel.stretch, n)
    fit_segments(segments, None, n, level, channel.weights, brevity)
    merge_up_to(segments, None, n, LARGEST_PRODUCT, brevity)
    here = count = natural(0)
    while here != n:
        segments.starts[count] = segments.starts[here]
        here, count = segments.later[here], count + 1
    fit_segments(segments, fits, count, level, channel.weights, Brevity(0, n, n))
    find_residuals(segments, fits, count, level, buffers.residuals)
    return count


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
    if degree:  # each of its terms is priced like a breakpoint
        remove_drift(
            segments, end, channel.times, channel.weights, residuals, degree, buffers.drift
        )
        price += degree * null_gain_quantile(1, 1, n)

    variance, tails = _variance(channel, residuals, count, degree)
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
    inflation = min(inflation, longest, max(_MOST_INFLATION, n / _FEWEST_INDEPENDENT))
    return Fit(score + price, variance, tails, inflation, degree, rung)


@subroutine
def _variance(channel: Channel, residuals: Floats, count: int, degree: int) -> tuple[float, float]:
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
def _significant_gain(channel: Channel, fit: Fit, parameters: int) -> float:
    quantile = null_gain_quantile(parameters, 1, channel.total)
    return quantile * fit.variance * fit.tails * fit.inflation


@subroutine
def _is_real_drift(channel: Channel, fit: Fit, known: int, gains: Floats) -> bool:
    """Whether its terms beyond the `known` degree are significant, and no spurious regression.

    A curve can follow any wander for a while, so it counts only if the noise about it is brief.
    """
    if fit.degree > 1 and fit.inflation >= _MOST_INFLATION:
        return False
    terms = fit.degree - known
    return not terms or _total(gains, known, fit.degree) >= _significant_gain(channel, fit, terms)


@subroutine
def _total(gains: Floats, start: int, stop: int) -> float:
    total = 0.0
    for k in range(start, stop):
        total += gains[k]
    return total


@subroutine
def _keep(buffers: Buffers, rows: int) -> None:
    for i in range(rows):
        buffers.chosen[i] = buffers.lasted[i]


@subroutine
def _refit(
    channel: Channel,
    fits: Regression | None,
    lasted: Ints,
    rung: int,
    degree: int,
    buffers: Buffers,
) -> int:
    """Fit one candidate's segments and a drift, into the buffers. Returns the segments' number."""
    n, count, segments = len(channel.line), natural(0), buffers.segments
    for i in range(n):
        segments.starts[count] = i
        count += i == 0 or lasted[i] >= rung
    fit_segments(segments, fits, count, channel.line, channel.weights, Brevity(0, n, n))
    find_residuals(segments, fits, count, channel.line, buffers.residuals)
    if degree:
        times, weights = channel.times, channel.weights
        remove_drift(segments, count, times, weights, buffers.residuals, degree, buffers.drift)
    return count
