"""The default penalty. docs/default.md states its model, and docs/features.md that on features."""

from dataclasses import dataclass

from xcpd._calibration.quantile import null_gain_quantile
from xcpd._core import arguments
from xcpd._core.method import set_fields
from xcpd._core.traits import Traits
from xcpd._solvers.block_rules import block_rule
from xcpd._solvers.partitions import Partitions
from xcpd._solvers.problem import Partition, Problem
from xcpd._solvers.problems import Problems
from xcpd.penalties._base import Penalty
from xcpd.penalties._calibrated import CalibratedBlock, Facts, calibrated
from xcpd.penalties._frames import solve_on_features
from xcpd.searches import Search


@dataclass(frozen=True)
class Auto(Penalty):
    """A little more than a breakpoint gains by chance, under a model of each channel's noise.

    The model has levels and perhaps a smooth drift, in noise that may be autocorrelated,
    heavy-tailed, rounded or of varying loudness. The answer does not depend on units or offsets,
    and may be that there is no change. With features, the penalty is set by the size of the
    features' own changes instead, and a spectrogram is whitened before it is searched.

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
            return solve_on_features(problem, rule, search, self.sensitivity)
        problem, facts = calibrated(problem, robust=True)
        penalty = _chance_gain(facts, problem.traits) / self.sensitivity
        return search.with_penalty(problem, penalty).priced(penalty)


@block_rule(Auto)
def _auto_on_block(auto: Auto, problems: Problems) -> Partitions:
    block = CalibratedBlock.of(problems, robust=True)
    gains = block.each(lambda facts: _chance_gain(facts, problems.traits))
    return block.with_penalties(gains / auto.sensitivity)


def _chance_gain(facts: Facts, traits: Traits) -> float:
    # If a cost fits a variance, the gains of its shortest segments have a heavier tail than a χ².
    # That raises the quantile in the same way as correlation between channels does.
    overlap = max(facts.overlap, traits.tail)
    return facts.unit * null_gain_quantile(facts.parameters, overlap, facts.length)
