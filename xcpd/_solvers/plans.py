"""Rules that need several penalised searches, written once for one series and for a block.

A plan is a generator. It yields a penalty, is sent the optimum for it, and in the end returns its
answer. An infinite penalty asks for the partition with no breakpoint. The plans of a block's series
advance together, so that each round of their searches is one compiled loop.
"""

import math
from collections.abc import Callable, Generator, Mapping
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from xcpd._core.types import Ints
from xcpd._solvers.partitions import UNSOLVED, Partitions
from xcpd._solvers.problem import Partition, Problem
from xcpd._solvers.problems import Problems


class Optimum(Protocol):
    """What a plan may know of a partition."""

    @property
    def rows(self) -> Ints: ...

    @property
    def cost(self) -> float: ...


P = TypeVar("P", bound=Optimum)
T = TypeVar("T")

Plan = Generator[float, P, T]
PenalisedSearch = Callable[[Problem, float], Partition]


def follow(plan: Plan[Partition, T], search: PenalisedSearch, problem: Problem) -> T:
    """Carry out a plan on one series."""
    partition = None
    while True:
        try:
            penalty = next(plan) if partition is None else plan.send(partition)
        except StopIteration as end:
            return end.value
        partition = problem.unbroken() if penalty == math.inf else search(problem, penalty)


class BlockOptimum(NamedTuple):
    """The partition of one series, in one of the rounds of `follow_together`."""

    rows: Ints
    cost: float
    round: int


class Rounds(NamedTuple):
    """The partitions from each round of searches."""

    size: int
    found: list[Partitions]

    def gathered(self, optima: Mapping[int, BlockOptimum]) -> Partitions:
        """These optima, by the numbers of their series. The other series are unsolved."""
        choices = np.full(self.size, -1)
        choices[list(optima)] = [optimum.round for optimum in optima.values()]
        return Partitions.chosen(choices, self.found or [Partitions.unsolved(self.size)])


def follow_together(
    plans: Mapping[int, Plan[BlockOptimum, T]], problems: Problems
) -> tuple[dict[int, T], Rounds]:
    """Carry out the plans of these series. One whose search fails gets no answer."""
    answers: dict[int, T] = {}
    rounds = Rounds(len(problems), [])
    asked = {series: next(plan) for series, plan in plans.items()}
    while asked:
        penalties = np.full(len(problems), np.nan)
        penalties[list(asked)] = list(asked.values())
        # A plan often asks for the very penalty at which two optima tie.
        found, number = problems.with_penalties(penalties, expect_ties=True), len(rounds.found)
        rounds.found.append(found)
        counts, costs = found.counts.tolist(), found.cost.tolist()
        stops = found.counts.clip(0).cumsum().tolist()
        for series in list(asked):
            if counts[series] == UNSOLVED:
                del asked[series]
                continue
            rows = found.rows[stops[series] - counts[series] : stops[series]]
            try:
                asked[series] = plans[series].send(BlockOptimum(rows, costs[series], number))
            except StopIteration as end:
                answers[series] = end.value
                del asked[series]
    return answers, rounds
