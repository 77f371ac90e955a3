"""What the penalties that assume independent noise share, on one series and on a block."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xcpd._calibration.block import calibrate_block
from xcpd._calibration.independent import calibrate
from xcpd._solvers.partitions import Partitions
from xcpd._solvers.plans import BlockOptimum, P, Plan, follow, follow_together
from xcpd._solvers.problem import Partition, Problem
from xcpd._solvers.problems import Problems
from xcpd.searches import Search


class Facts(NamedTuple):
    """What a penalty knows of a calibrated series before it searches."""

    unit: float
    """Where there is no change, a breakpoint gains this times a χ²."""
    parameters: int
    """The χ²'s degrees of freedom."""
    copies: int
    """How many parameters a breakpoint's position counts for: usually one. If k channels are
    copies of each other, chance gains are k times as large, so it counts for k."""
    length: int
    lead: int
    most_breakpoints: Callable[[], int]
    """A function, since it may take a pass over the series."""


PricedPlan = Plan[P, tuple[P, float]]
"""It returns its choice, and the penalty to report with that."""


def calibrated(problem: Problem) -> tuple[Problem, Facts]:
    calibration = calibrate(problem)
    problem = calibration.problem
    measured = calibration.unit, calibration.parameters, calibration.noise.copies
    size = problem.signal.length, problem.lead
    return problem, Facts(*measured, *size, lambda: problem.most_breakpoints)


def solve_by_plan(problem: Problem, search: Search, plan: PricedPlan[Partition]) -> Partition:
    partition, penalty = follow(plan, search.with_penalty, problem)
    return partition.priced(penalty)


class CalibratedBlock(NamedTuple):
    problems: Problems
    facts: dict[int, Facts]
    """By the number of each series that could be calibrated."""
    scale: np.ndarray

    @classmethod
    def of(cls, problems: Problems) -> "CalibratedBlock":
        found = calibrate_block(problems, robust=False)
        problems = found.problems.only(found.taken)
        lengths, room = problems.signal.lengths, problems.most_breakpoints
        columns = (each.tolist() for each in (found.unit, found.parameters, found.copies, lengths))
        facts = {
            i: Facts(
                unit, parameters, copies, length, problems.lead, functools.partial(room.item, i)
            )
            for i, (unit, parameters, copies, length) in enumerate(zip(*columns, strict=True))
            if length
        }
        return cls(problems, facts, found.scale)

    def each(self, value: Callable[[Facts], float]) -> np.ndarray:
        """A value for each series; NaN for those that are left out."""
        values = np.full(len(self.problems), np.nan)
        values[list(self.facts)] = [value(facts) for facts in self.facts.values()]
        return values

    def with_penalties(self, penalties: np.ndarray) -> Partitions:
        return replace(self.problems.with_penalties(penalties), scale=self.scale)

    def solve_by_plan(self, plan: Callable[[Facts], PricedPlan[BlockOptimum]]) -> Partitions:
        plans = {series: plan(facts) for series, facts in self.facts.items()}
        answers, rounds = follow_together(plans, self.problems)
        penalties = np.full(len(self.problems), np.nan)
        penalties[list(answers)] = [penalty for _, penalty in answers.values()]
        found = rounds.gathered({series: optimum for series, (optimum, _) in answers.items()})
        return replace(found, penalty=penalties, scale=self.scale)
