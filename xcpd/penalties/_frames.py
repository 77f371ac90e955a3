"""The default penalty on features. docs/features.md gives its reasons."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from xcpd._calibration.quantile import null_gain_quantile
from xcpd._core.signal import FramePenalty
from xcpd._core.types import Ints
from xcpd._solvers.problem import Partition, Problem
from xcpd.costs import L2
from xcpd.penalties._whitening import whitened
from xcpd.searches import Pelt, Search

# A penalty that no breakpoint can pay. It is finite, so that sums with it stay valid.
_PROHIBITIVE_PENALTY = 1e300
# The pilot search on features needs a penalty before the variance within segments is known, and
# assumes this one. It is a heuristic, like the features' other constants; see docs/features.md.
_PILOT_VARIANCE = 0.1
# A higher penalty leaves longer segments, in which more variation is measured. A few rounds settle
# most series, and the limit keeps the rest from counting ever more true changes as variation.
_MOST_ROUNDS = 4
_MOST_BATCHES = 2048  # in a longer series the batches are lengthened, which bounds the memory
# From so many windows on, the variance between neighbours stands in for that within segments, which
# saves a search. By simulation, it is too unsteady in a dozen to keep white noise quiet.
_ENOUGH_WINDOWS = 25

# These three decide which breakpoints may be wander; docs/features.md says how they were chosen.
MEMORY_FACTOR = 20
"""If features keep a correlation of ρ from one window to the next, their wander may gain up to
1 + this·ρ times what its batches suggest, since the pilot's breakpoints hide the rest of it."""
CLEAR_CONTRAST = 2
"""A change is clear if the squared distance between its sides is this many times their variance."""
MAJOR_SHARE = 0.5
"""A change is a major one if it gains this share of the largest gain."""
_JUST_ABOVE = 1.01  # times a breakpoint's gain is a penalty that it cannot pay


def solve_on_features(
    problem: Problem, rule: FramePenalty, search: Search, sensitivity: float
) -> Partition:
    """Search with the penalty of a feature's rule, as `FramePenalty` describes it.

    The rule is stated for a sum of squares. A pilot search with that cost gives the segments, and
    is also used to convert the penalty to any other cost.
    """
    local_variance = math.inf
    # A metric was made for the features as they are.
    if rule.whitened and problem.traits.squares != "metric":
        source, local_variance = whitened(problem.source, rule.whitened, rule.window)
        problem = problem.with_source(source)
    in_squares = problem.traits.squares in ("samples", "metric")
    squares = problem if in_squares else replace(problem, cost=L2()).with_source(problem.source)
    if in_squares:
        problem.prepare_for_several_searches()

    @functools.lru_cache(maxsize=1)
    def pilot(penalty: float) -> Partition:
        return Pelt().with_penalty(squares, penalty)

    penalty, last = _penalty(squares, rule, pilot, local_variance)
    if not in_squares:
        penalty = _convert_penalty(penalty, pilot(last), problem)
    penalty /= sensitivity
    if in_squares and search == Pelt():
        return pilot(penalty).priced(penalty)  # the last pilot may have had this very penalty
    return search.with_penalty(problem, penalty).priced(penalty)


def _penalty(
    squares: Problem, rule: FramePenalty, pilot: Callable[[float], Partition], local_variance: float
) -> tuple[float, float]:
    """The penalty in the sum of squares, and that of the last `pilot` search."""
    white_noise_gain = rule.null_gain * null_gain_quantile(rule.degrees, 1, squares.signal.length)
    least = float(max(rule.floor, white_noise_gain))
    penalty = max(least, rule.noise_floor)
    tried = penalty + _PILOT_VARIANCE * rule.share
    if rule.noise_floor > least:
        known = local_variance < math.inf and squares.signal.length >= _ENOUGH_WINDOWS * rule.window
        variance = local_variance if known else _mean_variance(pilot(tried))
        tried = penalty = max(least, rule.noise_floor * min(1, variance))
    if rule.share:
        penalty = max(penalty, rule.floor + rule.share * _variance_within_segments(pilot(tried)))
    for _ in range(_MOST_ROUNDS if rule.batch else 0):
        slow_gain = rule.batch_share * _gain_of_slow_variation(pilot(tried), rule.batch)
        wanted = max(slow_gain, _above_wander(pilot(tried), slow_gain, local_variance))
        if wanted <= penalty:
            break
        tried = penalty = wanted
    return penalty, tried


def _limits(partition: Partition) -> Ints:
    """The first row of each segment, and then the number of rows."""
    return np.concatenate([[0], partition.rows, [partition.problem.signal.length]])


def _mean_variance(pilot: Partition) -> float:
    """Of one feature, within segments."""
    return pilot.cost / (pilot.problem.signal.length * pilot.problem.signal.channels)


def _variance_within_segments(pilot: Partition) -> float:
    """Its mean is weighted by cost, not by length, so that hours of stillness do not lower it."""
    if pilot.cost <= 0:
        return 0.0
    return float(pilot.costs @ (pilot.costs / np.diff(_limits(pilot)))) / pilot.cost


def _gain_of_slow_variation(pilot: Partition, batch: int) -> float:
    """The most that a breakpoint is likely to gain from how the features wander within segments.

    Each segment is cut into equal batches of at least `batch` frames. What that gains for each
    batch estimates the long-run variance by batch means, and a segment too short to cut adds
    nothing. The largest of m squared normal variables is about 2·log m times their variance.
    """
    limits = _limits(pilot)
    lengths, frames = np.diff(limits), int(limits[-1])
    counts = np.maximum(1, lengths // max(batch, frames // _MOST_BATCHES))
    if counts.max() == 1:
        return 0.0
    segment = np.repeat(np.arange(len(counts)), counts)
    number_in_segment = np.arange(len(segment)) - (counts.cumsum() - counts)[segment]
    starts = limits[segment] + number_in_segment * lengths[segment] // counts[segment]
    long_run_variance = (pilot.cost - _cost_at(pilot.problem, starts[1:])) / len(starts)
    return long_run_variance * 2 * math.log(frames / batch)


def _above_wander(pilot: Partition, slow_gain: float, local_variance: float) -> float:
    """A penalty that is too high for each breakpoint that may be wander, or 0 if none may be.

    Such a breakpoint gains no more than wander can, and is neither clear nor a major one.
    """
    variance, gains = _mean_variance(pilot), pilot.gains
    if local_variance >= variance or not len(gains):
        return 0.0
    correlation = 1 - local_variance / variance
    limit = min(slow_gain * (1 + MEMORY_FACTOR * correlation), MAJOR_SHARE * gains.max())
    lengths = np.diff(_limits(pilot))
    left, right = lengths[:-1], lengths[1:]
    squared_distances = gains * (1 / left + 1 / right)
    variances = (pilot.costs[:-1] + pilot.costs[1:]) / (left + right)
    doubtful = (gains < limit) & (squared_distances < CLEAR_CONTRAST * variances)
    return _JUST_ABOVE * float(gains[doubtful].max(initial=0))


def _cost_at(problem: Problem, rows: Ints) -> float:
    """The cost with these breakpoints, from the problem's table if that has an edge at each row."""
    if problem.is_prepared and len(problem.rows) == problem.signal.length + 1:
        return problem.partition_between(np.concatenate([[0], rows, [problem.signal.length]])).cost
    return problem.partition_at(rows).cost


def _convert_penalty(penalty: float, pilot: Partition, problem: Problem) -> float:
    """Convert a penalty from the pilot's sum of squares to the cost of `problem`.

    It is multiplied by the ratio of what the pilot's breakpoints gain under the two costs.
    """
    lags = problem.traits.lags
    rows = pilot.rows[pilot.rows >= lags + problem.min_size] - lags
    if not len(rows):
        return _PROHIBITIVE_PENALTY
    gain = problem.unbroken().cost - problem.partition_at(rows).cost
    gain_in_squares = pilot.problem.unbroken().cost - pilot.cost
    return max(penalty * gain / gain_in_squares, math.ulp(1))  # it must stay positive
