"""Choosing a channel's breakpoints among the ever coarser partitions of a bottom-up merge.

The choice is the finest in which every breakpoint is significant against the long-run variance of
that partition's own residuals, and which has a better BIC than all coarser ones.

A small step that is left out looks like a long memory. Against that the next step is insignificant
too, and so on. So a choice that needs a long memory gives way to a staircase with a better BIC, if
its steps are abrupt and nearly significant.
"""

import math

from xcpd._calibration.appraisal import (
    MOST_INFLATION,
    Buffers,
    Channel,
    Fit,
    appraise,
    noise_variance,
    significant_gain,
)
from xcpd._calibration.drift import drift_at
from xcpd._calibration.merging import Brevity, find_residuals, fit_segments, merge_up_to
from xcpd._calibration.regression import Regression
from xcpd._calibration.texture import SHORTEST_SEGMENT
from xcpd._core.floats import LARGEST_PRODUCT
from xcpd._core.jit import natural, subroutine

# From one candidate to the next, the least gain of a breakpoint rises by this round factor. The
# first has twice AIC's price of 2 variances, and so is finer than any that could be chosen.
_LADDER_RATIO, AIC = 1.5, 2
# A gradual change has no better likelihood than a wander. So a partition needs no better BIC if its
# breakpoints gain this many times what is significant. It is a round number; see docs/accuracy.md.
_OBVIOUS = 1.5
# A staircase's breakpoints gain at least this round share of what is significant.
_NEARLY = 0.5
# By simulation, this share of true steps shows in the quarters of their segments next to them, in
# nine series of ten. Of steps that are fitted to a random walk, about 0.75 does.
_ABRUPT, _PARTS = 0.95, 4


@subroutine
def climb(channel: Channel, fits: Regression | None, degree: int, buffers: Buffers) -> Fit:
    """Choose among the candidates that merging gives, after the last drift fitted is subtracted."""
    n, segments = len(channel.line), buffers.segments
    end = _finest_partition(channel, fits, degree, buffers)
    finest = noise_variance(channel, buffers.residuals, end, degree)[0]
    # A candidate is `leading` until a coarser one has a better score. The first that is `obvious`
    # cannot be beaten by a coarser one, and no breakpoint at all always counts as such.
    leading = obvious = staircase = nothing = Fit(math.inf, finest, 1.0, 1.0, degree, -1)
    least_gain = _NEARLY * significant_gain(channel, nothing, 1 + channel.covariates)
    limit, rung, to_beat = 2 * AIC * finest, natural(0), math.inf
    while True:
        merge_up_to(segments, fits, end, limit, Brevity(0, n, n))
        count, weakest = _mark(buffers, end, rung)
        if channel.independent or leading.rung >= 0 or not weakest < least_gain:
            fit = appraise(channel, fits, degree, buffers, end, count, rung)
            margin = weakest / significant_gain(channel, fit, 1 + channel.covariates)
            if fit.score < leading.score:
                eligible = obvious.rung < 0 and (channel.independent or margin >= 1)
                leading = fit if eligible else nothing
            score = fit.score + AIC * count  # a staircase must do better by this much for each step
            if score < to_beat and margin >= _NEARLY and _is_abrupt(buffers, end):
                staircase, to_beat = fit, score
            # On a drift, a gradual change is only a bend in it.
            if obvious.rung < 0 and (count == 1 or (margin >= _OBVIOUS and not degree)):
                obvious = fit
            if count == 1 or (obvious.rung >= 0 and leading.rung in (-1, obvious.rung)):
                break
        limit, rung = max(limit * _LADDER_RATIO, weakest), rung + 1
    chosen = leading if leading.rung >= 0 else obvious
    return staircase if chosen.inflation > MOST_INFLATION and to_beat < chosen.score else chosen


@subroutine
def _is_abrupt(buffers: Buffers, end: int) -> bool:
    """Whether the steps of the candidate last appraised show in full in the rows next to them."""
    segments, residuals = buffers.segments, buffers.residuals
    left, shown, total = 0, 0.0, 0.0
    while segments.later[left] != end:
        right = segments.later[left]
        edge = segments.starts[right]
        before = max((edge - segments.starts[left]) // _PARTS, 1)
        after = max((segments.starts[segments.later[right]] - edge) // _PARTS, 1)
        excess = 0.0
        for i in range(edge - before, edge + after):
            excess += residuals[natural(i)] / (after if i >= edge else -before)
        step = segments.means[right] - segments.means[left]
        precision = math.sqrt(before * after / (before + after))
        shown += precision * (abs(step) + math.copysign(1.0, step) * excess)
        total, left = total + precision * abs(step), right
    return shown > _ABRUPT * total


@subroutine
def _finest_partition(
    channel: Channel, fits: Regression | None, degree: int, buffers: Buffers
) -> int:
    """Merge single rows by their levels until no segment is too short. Returns their number."""
    n, segments, level = len(channel.line), buffers.segments, buffers.level[: len(channel.line)]
    for i in range(n):
        level[i] = channel.line[i] - drift_at(buffers.drift, degree, i)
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
