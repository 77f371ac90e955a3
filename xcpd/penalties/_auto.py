"""The default penalty. docs/default.md gives its reasons and its measured behaviour."""

import math
from dataclasses import dataclass, replace

import numpy as np

from xcpd._calibration.long_run_variance import null_gain_quantile
from xcpd._calibration.robust import calibrate_robustly
from xcpd._core import arguments
from xcpd._core.method import set_fields
from xcpd._core.signal import FramePenalty
from xcpd._core.types import Ints
from xcpd._solvers.problem import Partition, Problem
from xcpd.costs import L2
from xcpd.penalties._base import Penalty
from xcpd.penalties._drift import advantage_over_a_line
from xcpd.searches import Pelt, Search

# A penalty that no breakpoint can pay. It is finite, so that sums with it stay valid.
_PROHIBITIVE_PENALTY = 1e300
# The pilot search on features needs a penalty before the variance within segments is known, and
# assumes this one. It is a heuristic, like the features' other constants; see docs/default.md.
_PILOT_VARIANCE = 0.1


@dataclass(frozen=True)
class Auto(Penalty):
    """A little more than a breakpoint gains by chance, in autocorrelated, heavy-tailed noise.

    It does not depend on units or offsets, and its answer may be that there is no change. With
    features, it is set by the size of the features' own changes instead.

    Parameters
    ----------
    sensitivity : float, default 1
        The penalty is divided by it: 2 finds more breakpoints, and 0.5 fewer.

    Examples
    --------
    >>> signal = np.random.default_rng(0).normal(size=400) + np.repeat([0, 0.5], 200)
    >>> xcpd.detect(signal, penalty=xcpd.penalties.Auto(sensitivity=0.2)).breakpoints
    array([], dtype=int64)
    """

    name = "auto"
    sensitivity: float = 1.0

    def __post_init__(self) -> None:
        set_fields(
            self, sensitivity=arguments.number("sensitivity", self.sensitivity, 0, above=True)
        )

    def solve(self, problem: Problem, search: Search) -> Partition:
        if (rule := problem.signal.frame_penalty) is not None:
            penalty = _penalty_for_features(problem, rule) / self.sensitivity
            return search.with_penalty(problem, penalty).priced(penalty)

        calibration = calibrate_robustly(problem)
        problem, channels = calibration.problem, problem.source.channels
        # If a cost fits a variance, the gains of its shortest segments have a heavier tail than a
        # χ². That raises the quantile in the same way as correlation between channels does.
        overlap = max(calibration.noise.overlap, problem.cost.traits(channels).tail)
        quantile = null_gain_quantile(calibration.parameters, overlap, problem.signal.length)
        penalty = calibration.unit * quantile / self.sensitivity
        partition = search.with_penalty(problem, penalty)
        if self.sensitivity <= 1 and _is_drift(problem, partition.rows, penalty):
            partition = problem.unbroken()
            penalty = max(penalty, partition.cost)  # no breakpoint can gain more than this
        return partition.priced(penalty)


def _is_drift(problem: Problem, breakpoints: Ints, penalty: float) -> bool:
    """Whether these changes in the mean are only a staircase that follows a smooth drift.

    They are if lines fit better than the steps overall, and no step is clearly abrupt, which means
    that it beats its line by half the penalty.
    """
    if problem.traits.squares != "samples" or not len(breakpoints):
        return False
    advantage = advantage_over_a_line(problem.signal, breakpoints)
    return bool(advantage.sum() < 0 and advantage.max() < penalty / 2)


def _penalty_for_features(problem: Problem, rule: FramePenalty) -> float:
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
