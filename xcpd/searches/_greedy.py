"""Searches that add breakpoints one step at a time. The constraint only says when to stop."""

import bisect
import itertools
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xcpd._solvers.budget import over_budget, within
from xcpd._solvers.evaluation import segment_costs
from xcpd._solvers.problem import Partition, Problem
from xcpd.searches._base import Search, out_of_room

# A generous bound on the rounding error of a running total of costs, relative to its first value.
_ROUNDING = 1e-9


class Step(NamedTuple):
    """One or more breakpoints that a greedy search adds together."""

    score: float
    """The step is taken with any penalty below this."""
    cuts: tuple[int, ...]
    """The edges of the new breakpoints."""


@dataclass(frozen=True)
class Greedy(Search):
    """A search that is defined by its sequence of steps. A subclass needs only `_steps`."""

    @abstractmethod
    def _steps(self, problem: Problem, count: int | None) -> Iterator[Step]:
        """Yield the steps in the order in which they are taken. None may overshoot `count`."""

    def with_penalty(self, problem: Problem, penalty: float) -> Partition:
        steps = itertools.takewhile(lambda step: step.score > penalty, self._steps(problem, None))
        return problem.partition([cut for step in steps for cut in step.cuts])

    def with_count(self, problem: Problem, count: int) -> Partition:
        steps = self._steps(problem, count)
        cuts = list(itertools.islice((cut for step in steps for cut in step.cuts), count))
        if len(cuts) < count:
            raise out_of_room(self, count, len(cuts))
        return problem.partition(cuts)

    def with_budget(self, problem: Problem, budget: float) -> Partition:
        for edges, cost in self._running_costs(problem):
            # The running cost carries the rounding error of the first and largest cost. So it only
            # selects the partitions that are worth evaluating exactly.
            if cost <= budget:
                partition = problem.partition(edges[1:-1])
                if within(partition.cost, budget):
                    return partition
        raise over_budget(budget, problem.partition(edges[1:-1]).cost)

    def _running_costs(self, problem: Problem) -> Iterator[tuple[list[int], float]]:
        """At the start and after each step, yield the edges and a lower bound on their cost."""
        edges, cost = [0, len(problem.rows) - 1], problem.partition([]).cost
        slack = _ROUNDING * (abs(cost) + abs(problem.prepared.constant))
        yield edges, cost - slack
        for step in self._steps(problem, None):
            for cut in step.cuts:
                i = bisect.bisect(edges, cut)
                starts, stops = np.array(
                    [[edges[i - 1], edges[i - 1], cut], [cut, edges[i], edges[i]]]
                )
                left, whole, right = segment_costs(problem.prepared.table, starts, stops)
                cost -= whole - left - right
                edges.insert(i, cut)
            yield edges, cost - slack
