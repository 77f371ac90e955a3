"""The exact search for a known number of breakpoints."""

from dataclasses import dataclass

from xcpd.searches._base import Partition, Problem, Search, over_budget, within
from xcpd.searches._layers import Layers
from xcpd.searches._pelt import penalised_optimum


@dataclass(frozen=True)
class Opt(Search):
    """Exact dynamic programming over the count, with the bounds of `Pelt`, in O(K·n) memory.

    With a penalty there is no count to go through, and it is the same as `Pelt`.

    Examples
    --------
    >>> xcpd.detect([0, 0, 7, 7, 7, 2, 2], search="opt", n_breakpoints=1).breakpoints
    array([2])
    """

    name = "opt"

    def _with_penalty(self, problem: Problem, penalty: float) -> Partition:
        return penalised_optimum(problem, penalty)

    def _with_count(self, problem: Problem, count: int) -> Partition:
        problem.require_room(count)
        return Layers(problem).partition(count)

    def _with_budget(self, problem: Problem, budget: float) -> Partition:
        least = penalised_optimum(problem, 0.0).cost
        if not within(least, budget):
            raise over_budget(budget, least)
        return Layers(problem).fewest_within(budget)
