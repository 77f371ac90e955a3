"""The information criteria. They assume independent noise."""

import math
from dataclasses import dataclass, replace

import numpy as np

from xcpd._solvers.block_rules import block_rule
from xcpd._solvers.length_prior import LengthPrior
from xcpd._solvers.partitions import Partitions
from xcpd._solvers.problem import Partition, Problem
from xcpd._solvers.problems import Problems
from xcpd.penalties._base import Penalty
from xcpd.penalties._calibrated import CalibratedBlock, Facts, calibrated
from xcpd.searches import Search


def _bic(facts: Facts, count_location: bool) -> float:
    parameters = facts.parameters + count_location * facts.copies
    return parameters * math.log(facts.length) * facts.unit


def _aic(facts: Facts, count_location: bool) -> float:
    standard = 2 * (facts.parameters + facts.copies)
    return (standard if count_location else facts.parameters) * facts.unit


def _mbic(facts: Facts) -> float:
    parameters = facts.parameters + 2 * facts.copies
    return parameters * math.log(facts.length + facts.lead) * facts.unit


@dataclass(frozen=True)
class BIC(Penalty):
    """``(p + 1)·log n`` noise variances, for segments with p parameters.

    Parameters
    ----------
    count_location : bool, default True
        Whether the breakpoint's position is a parameter. Without it, the penalty for `l2` on one
        channel is ``σ²·log n``, as in the review by Truong, Oudre and Vayatis (2020).

    Examples
    --------
    >>> noise = np.random.default_rng(0).normal(size=200)
    >>> xcpd.detect(noise + np.repeat([0, 5], 100), penalty="bic").breakpoints
    array([100])
    """

    name = "bic"
    count_location: bool = True

    def solve(self, problem: Problem, search: Search) -> Partition:
        problem, facts = calibrated(problem)
        penalty = _bic(facts, self.count_location)
        return search.with_penalty(problem, penalty).priced(penalty)


@block_rule(BIC)
def _bic_on_block(criterion: BIC, problems: Problems) -> Partitions:
    block = CalibratedBlock.of(problems)
    return block.with_penalties(block.each(lambda facts: _bic(facts, criterion.count_location)))


@dataclass(frozen=True)
class AIC(Penalty):
    """``2·(p + 1)`` noise variances. It suits prediction, and finds too many breakpoints.

    Parameters
    ----------
    count_location : bool, default True
        Whether the breakpoint's position is a parameter. Without it, the penalty is p noise
        variances, as in the review by Truong, Oudre and Vayatis (2020).

    Examples
    --------
    >>> xcpd.detect([0] * 13 + [5] * 17, penalty="aic").breakpoints
    array([13])
    """

    name = "aic"
    count_location: bool = True

    def solve(self, problem: Problem, search: Search) -> Partition:
        problem, facts = calibrated(problem)
        penalty = _aic(facts, self.count_location)
        return search.with_penalty(problem, penalty).priced(penalty)


@block_rule(AIC)
def _aic_on_block(criterion: AIC, problems: Problems) -> Partitions:
    block = CalibratedBlock.of(problems)
    return block.with_penalties(block.each(lambda facts: _aic(facts, criterion.count_location)))


@dataclass(frozen=True)
class MBIC(Penalty):
    """``(p + 2)·log n`` for each breakpoint, plus ``log(length / n)`` for each segment.

    The exact searches minimise the cost with both terms. A result's `penalty` is the first term.

    Examples
    --------
    >>> xcpd.detect([0] * 13 + [5] * 17, penalty="mbic").breakpoints
    array([13])
    """

    name = "mbic"

    def solve(self, problem: Problem, search: Search) -> Partition:
        problem, facts = calibrated(problem)
        problem = replace(problem, length_prior=LengthPrior(facts.unit, facts.length + facts.lead))
        penalty = _mbic(facts)
        return search.with_penalty(problem, penalty).priced(penalty)


@block_rule(MBIC)
def _mbic_on_block(criterion: MBIC, problems: Problems) -> Partitions:
    block = CalibratedBlock.of(problems)
    weights, totals = block.each(lambda f: f.unit), block.each(lambda f: f.length + f.lead)
    problems = replace(block.problems, length_priors=np.column_stack([weights, totals]))
    return block._replace(problems=problems).with_penalties(block.each(_mbic))
