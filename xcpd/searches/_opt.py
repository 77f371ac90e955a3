"""The exact search for a known number of breakpoints."""

from dataclasses import dataclass

from xcpd._solvers.budget import over_budget, within
from xcpd._solvers.effort import Effort, exact_effort
from xcpd._solvers.frontier import Frontier
from xcpd._solvers.layers import Layers
from xcpd._solvers.problem import Partition, Problem
from xcpd._solvers.sweep import penalised_optimum
from xcpd.searches._base import Search


@dataclass(frozen=True)
class Opt(Search):
    """Exact dynamic programming over the count, with the bounds of `Pelt`, in O(K·n) memory.

    It makes one pass for each count up to K. Given a penalty instead, it is the same as `Pelt`.

    Examples
    --------
    >>> xcpd.detect([0, 0, 7, 7, 7, 2, 2], search="opt", n_breakpoints=1).breakpoints
    array([2])
    """

    name = "opt"

    def effort(self, edges: int, count: int | None, prunable: bool) -> Effort:
        return exact_effort(edges, 1 + (count or 0), prunable)

    def with_penalty(self, problem: Problem, penalty: float) -> Partition:
        return penalised_optimum(problem, Frontier(problem, penalty))

    def with_count(self, problem: Problem, count: int) -> Partition:
        return Layers(problem).partition(count)

    def with_budget(self, problem: Problem, budget: float) -> Partition:
        least = self.with_penalty(problem, 0.0).cost
        if not within(least, budget):
            raise over_budget(budget, least)
        return Layers(problem).fewest_within(budget)
