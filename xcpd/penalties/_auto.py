"""The default penalty. docs/default.md gives its reasons and its measured behaviour."""

import math
from dataclasses import dataclass, replace

import numpy as np

from xcpd._calibration.long_run_variance import chance_gain
from xcpd._calibration.robust import calibrate_robustly
from xcpd._core import arguments
from xcpd._core.method import set_fields
from xcpd._core.signal import FramePenalty
from xcpd._solvers.problem import Partition, Problem
from xcpd.costs import L2
from xcpd.penalties._base import Penalty
from xcpd.penalties._drift import advantage_over_a_line
from xcpd.searches import Pelt, Search


@dataclass(frozen=True)
class Auto(Penalty):
    """A little more than noise gains by chance, in noise that has memory and heavy tails.

    It does not depend on units or offsets, and it can find no change. With features, it is set by
    the size of the features' own changes instead.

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
            penalty = _for_features(problem, rule) / self.sensitivity
            return search.with_penalty(problem, penalty).priced(penalty)

        found = calibrate_robustly(problem)
        problem, channels = found.problem, problem.source.channels
        # The shortest segments of a cost with a variance fit by chance with a heavier tail.
        overlap = max(found.noise.overlap, problem.cost.traits(channels).tail)
        penalty = found.unit * chance_gain(found.parameters, overlap, problem.signal.length)
        penalty /= self.sensitivity
        partition = search.with_penalty(problem, penalty)
        if problem.traits.squares == "samples" and len(partition.rows) and self.sensitivity <= 1:
            advantage = advantage_over_a_line(problem.signal, partition.rows)
            if advantage.sum() < 0 and advantage.max() < penalty / 2:
                partition = problem.unbroken()
                penalty = max(penalty, partition.cost)
        return partition.priced(penalty)


def _for_features(problem: Problem, rule: FramePenalty) -> float:
    """The floor, plus a share of how much the features vary within the segments that it gives."""
    in_squares = problem.traits.squares in ("samples", "metric")
    squares = problem if in_squares else replace(problem, cost=L2()).with_source(problem.source)
    chance = rule.null_gain * chance_gain(rule.degrees, 1, problem.signal.length)
    penalty = max(rule.floor, chance)
    if rule.share or not in_squares:
        if in_squares:
            problem.prepare_for_several_searches()
        found = Pelt().with_penalty(squares, penalty + 0.1 * rule.share)
    if rule.share and found.cost > 0:
        # Each segment counts by its scatter, so that hours of stillness change nothing.
        limits = np.concatenate([[0], found.rows, [squares.signal.length]])
        variances = found.costs / (limits[1:] - limits[:-1])
        penalty = max(rule.floor + rule.share * float(found.costs @ variances) / found.cost, chance)
    if in_squares:
        return float(penalty)
    # Another cost gets the penalty that is the same share of what those breakpoints gain in it.
    history = problem.traits.lags
    if not len(rows := found.rows[found.rows >= history + problem.min_size] - history):
        return 1e300
    gained = problem.unbroken().cost - problem.partition_at(rows).cost
    return max(float(penalty) * gained / (squares.unbroken().cost - found.cost), math.ulp(1))
