"""The default penalty on features. docs/features.md gives its reasons."""

import math
from dataclasses import replace

import numpy as np

from xcpd._calibration.quantile import null_gain_quantile
from xcpd._core.signal import FramePenalty
from xcpd._solvers.problem import Partition, Problem
from xcpd.costs import L2
from xcpd.searches import Pelt

# A penalty that no breakpoint can pay. It is finite, so that sums with it stay valid.
_PROHIBITIVE_PENALTY = 1e300
# The pilot search on features needs a penalty before the variance within segments is known, and
# assumes this one. It is a heuristic, like the features' other constants; see docs/features.md.
_PILOT_VARIANCE = 0.1


def penalty_for_features(problem: Problem, rule: FramePenalty) -> float:
    """Apply a feature's rule: its floor, plus a share of the variance within segments.

    The rule is stated for a sum of squares. A pilot search with that cost gives the segments, and
    is also used to convert the penalty to any other cost.
    """
    in_squares = problem.traits.squares in ("samples", "metric")
    squares = problem if in_squares else replace(problem, cost=L2()).with_source(problem.source)
    white_noise_gain = rule.null_gain * null_gain_quantile(rule.degrees, 1, problem.signal.length)
    penalty = max(rule.floor, white_noise_gain)
    if in_squares:
        if not rule.share:
            return float(penalty)
        problem.prepare_for_several_searches()
    pilot = Pelt().with_penalty(squares, penalty + _PILOT_VARIANCE * rule.share)
    if rule.share and pilot.cost > 0:
        # The mean of the segments' variances is weighted by their costs, not by their lengths, so
        # that hours of stillness do not lower it.
        limits = np.concatenate([[0], pilot.rows, [squares.signal.length]])
        variances = pilot.costs / (limits[1:] - limits[:-1])
        share_of_variance = rule.share * float(pilot.costs @ variances) / pilot.cost
        penalty = max(rule.floor + share_of_variance, white_noise_gain)
    return float(penalty) if in_squares else _convert_penalty(float(penalty), pilot, problem)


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
