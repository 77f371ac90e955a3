"""Choosing a channel's model: with which drift, if any, its breakpoints explain it best."""

import math

from xcpd._calibration.appraisal import MOST_INFLATION, Buffers, Channel, Fit, significant_gain
from xcpd._calibration.drift import DEGREES, drift_price, remove_drift
from xcpd._calibration.ladder import AIC, climb
from xcpd._calibration.merging import Brevity, find_residuals, fit_segments
from xcpd._calibration.regression import Regression
from xcpd._core.jit import natural, subroutine
from xcpd._core.types import Floats, Ints

_MOST_ROUNDS = 4  # of fitting the drift and the steps in turn; two are usually enough
_MANY_SEGMENTS = 20  # a round number, which affects the time more than the choice
_ROWS_PER_TERM = 16  # a round number: with fewer, a curve could follow the noise


@subroutine
def choose(channel: Channel, fits: Regression | None, may_drift: bool, buffers: Buffers) -> Fit:
    """Leaves the chosen fit's residuals, its drift and `Buffers.chosen` in the buffers."""
    n, gains, hints = len(channel.line), buffers.drift.gains, buffers.drift.hints
    best = climb(channel, fits, natural(0), buffers)
    _keep(buffers, n)
    highest = tried = segments = natural(0)
    for degree in DEGREES:
        highest = degree if may_drift and (degree == 1 or degree * _ROWS_PER_TERM <= n) else highest
    for degree in DEGREES:
        if degree > highest:
            break
        if best.degree == tried:  # the best fit is new
            segments = _refit(channel, fits, buffers.chosen, best.rung, highest, buffers)
            for k in range(highest):
                hints[k] = gains[k]
        # The search is worth its time only if the new terms gain enough beside the steps found so
        # far. A staircase that stands in for them leaves one over its segments squared of that.
        price = drift_price(degree, n) - drift_price(tried, n)
        enough = max(AIC * (degree - best.degree), price / segments**2) * best.variance
        tried = degree
        if _total(hints, best.degree, degree) <= enough:
            continue
        # A few steps bend the drift of the whole series, so it is fitted again between those found.
        # Many leave nothing of it, so the search starts from the drift between them, and goes on
        # only if that wins back half of its price.
        start, earlier = natural(n), math.inf
        if segments > _MANY_SEGMENTS:
            start, earlier = best.rung, best.score + price / 2
        _refit(channel, fits, buffers.chosen, start, degree, buffers)
        for _ in range(_MOST_ROUNDS):
            fit = climb(channel, fits, degree, buffers)
            count = _refit(channel, fits, buffers.lasted, fit.rung, degree, buffers)
            if fit.score < best.score and _is_real_drift(channel, fit, best.degree, gains):
                best = fit
                _keep(buffers, n)
            if count == 1 or fit.score > earlier - AIC:
                break
            earlier = fit.score
    _refit(channel, fits, buffers.chosen, best.rung, best.degree, buffers)
    return best


@subroutine
def _is_real_drift(channel: Channel, fit: Fit, known: int, gains: Floats) -> bool:
    """Whether its terms beyond the `known` degree are significant, and no spurious regression.

    A curve can follow any wander for a while, so it counts only if the noise about it is brief.
    """
    if fit.degree > 1 and fit.inflation >= MOST_INFLATION:
        return False
    terms = fit.degree - known
    return not terms or _total(gains, known, fit.degree) >= significant_gain(channel, fit, terms)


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
        remove_drift(segments, count, channel.weights, buffers.residuals, degree, buffers.drift)
    return count
