"""The exact penalised search, and through it the exact search for a count or a budget."""

from dataclasses import dataclass

from xcpd._solvers.budget import over_budget, within
from xcpd._solvers.effort import Effort, exact_effort
from xcpd._solvers.frontier import Frontier
from xcpd._solvers.hull import corner_with_count, corners_around_budget
from xcpd._solvers.layers import Layers
from xcpd._solvers.plans import follow
from xcpd._solvers.problem import Partition, Problem
from xcpd._solvers.sweep import penalised_optimum
from xcpd.searches._base import Search

# A rough figure for `effort`: how many penalties are tried before one gives the count asked for.
_SEARCHES_FOR_COUNT = 4


@dataclass(frozen=True)
class Pelt(Search):
    """Exact, and close to linear in time however long the segments are.

    For a count or a budget it searches over the penalty, since a penalised optimum is also the
    best partition of its size. It turns to `Opt` only for a count that no penalty gives.

    Examples
    --------
    >>> xcpd.detect([0, 0, 7, 7, 7, 2, 2], search="pelt", penalty=1).breakpoints
    array([2, 5])
    """

    name = "pelt"

    def effort(self, edges: int, count: int | None, prunable: bool) -> Effort:
        return exact_effort(edges, 1 if count is None else _SEARCHES_FOR_COUNT, prunable)

    def with_penalty(self, problem: Problem, penalty: float) -> Partition:
        return penalised_optimum(problem, self._frontier(problem, penalty))

    def _frontier(self, problem: Problem, penalty: float) -> Frontier:
        """Make the solver of the penalised recursion. `Fpop` substitutes its own."""
        return Frontier(problem, penalty)

    def with_count(self, problem: Problem, count: int) -> Partition:
        corner = follow(corner_with_count(problem.traits, count), self.with_penalty, problem)
        return corner if len(corner.rows) == count else Layers(problem).partition(count)

    def with_budget(self, problem: Problem, budget: float) -> Partition:
        few, many = follow(
            corners_around_budget(problem.traits, budget), self.with_penalty, problem
        )
        if not within(many.cost, budget):
            raise over_budget(budget, many.cost)
        # `few` is over the budget, so `many` is the answer unless some count lies between them.
        if len(many.rows) <= len(few.rows) + 1:
            return many
        return Layers(problem).fewest_within(budget)
