"""The default penalty on features. docs/features.md gives its reasons."""

import math
from dataclasses import replace

import numpy as np

from xcpd._calibration.quantile import null_gain_quantile
from xcpd._core.signal import FramePenalty
from xcpd._core.types import Ints
from xcpd._solvers.problem import Partition, Problem
from xcpd.costs import L2
from xcpd.searches import Pelt

# A penalty that no breakpoint can pay. It is finite, so that sums with it stay valid.
_PROHIBITIVE_PENALTY = 1e300
# The pilot search on features needs a penalty before the variance within segments is known, and
# assumes this one. It is a heuristic, like the features' other constants; see docs/features.md.
_PILOT_VARIANCE = 0.1
# A higher penalty leaves longer segments, in which more variation is measured. A few rounds settle
# most series, and the limit keeps the rest from counting ever more true changes as variation.
_MOST_ROUNDS = 4
_MOST_BATCHES = 2048  # in a longer series the batches are lengthened, which bounds the memory


def penalty_for_features(problem: Problem, rule: FramePenalty) -> float:
    """Apply a feature's rule, as `FramePenalty` describes it.

    The rule is stated for a sum of squares. A pilot search with that cost gives the segments, and
    is also used to convert the penalty to any other cost.
    """
    in_squares = problem.traits.squares in ("samples", "metric")
    squares = problem if in_squares else replace(problem, cost=L2()).with_source(problem.source)
    white_noise_gain = rule.null_gain * null_gain_quantile(rule.degrees, 1, problem.signal.length)
    least = max(rule.floor, white_noise_gain)
    penalty = max(least, rule.noise_floor)
    if in_squares:
        if not (rule.share or rule.noise_floor or rule.batch):
            return float(penalty)
        problem.prepare_for_several_searches()
    pilot = Pelt().with_penalty(squares, penalty + _PILOT_VARIANCE * rule.share)
    if rule.noise_floor > least:
        variance = min(1, pilot.cost / (squares.signal.length * squares.signal.channels))
        penalty = max(least, rule.noise_floor * variance)
        pilot = Pelt().with_penalty(squares, penalty)
    penalty = max(penalty, rule.floor + rule.share * _variance_within_segments(pilot))
    for _ in range(_MOST_ROUNDS if rule.batch else 0):
        slow_gain = rule.batch_share * _gain_of_slow_variation(pilot, rule.batch)
        if slow_gain <= penalty:
            break
        penalty, pilot = slow_gain, Pelt().with_penalty(squares, slow_gain)
    return float(penalty) if in_squares else _convert_penalty(float(penalty), pilot, problem)


def _limits(partition: Partition) -> Ints:
    """The first row of each segment, and then the number of rows."""
    return np.concatenate([[0], partition.rows, [partition.problem.signal.length]])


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
