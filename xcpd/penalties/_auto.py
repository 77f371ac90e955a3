"""The default penalty. docs/default.md gives its reasons and its measured behaviour."""

from dataclasses import dataclass

from xcpd._calibration.long_run_variance import null_gain_quantile
from xcpd._calibration.robust import calibrate_robustly
from xcpd._core import arguments
from xcpd._core.method import set_fields
from xcpd._core.types import Ints
from xcpd._solvers.problem import Partition, Problem
from xcpd.penalties._base import Penalty
from xcpd.penalties._drift import advantage_over_a_line
from xcpd.penalties._frames import penalty_for_features
from xcpd.searches import Search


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
            penalty = penalty_for_features(problem, rule) / self.sensitivity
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
