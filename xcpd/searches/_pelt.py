"""The exact penalised search, and through it the exact search for a count or a budget."""

from collections.abc import Callable
from dataclasses import dataclass

from xcpd._solvers.frontier import Frontier
from xcpd._solvers.hull import corner_between, descent
from xcpd._solvers.layers import Layers
from xcpd._solvers.sweep import Sweep
from xcpd.searches._base import (
    Effort,
    Partition,
    Problem,
    Search,
    exact_effort,
    over_budget,
    within,
)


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
    _carries = True

    def _effort(self, edges: int, count: int | None, prunable: bool) -> Effort:
        return exact_effort(edges, 1 if count is None else 4, prunable)

    def _with_penalty(self, problem: Problem, penalty: float) -> Partition:
        return penalised_optimum(problem, self._frontier(problem, penalty))

    def _frontier(self, problem: Problem, penalty: float) -> Frontier:
        return Frontier(problem, penalty)

    def _with_count(self, problem: Problem, count: int) -> Partition:
        problem.require_room(count)
        _, many = self._bracket(problem, lambda p: len(p.rows) - count, 2 * count + 1)
        return many if len(many.rows) == count else Layers(problem).partition(count)

    def _with_budget(self, problem: Problem, budget: float) -> Partition:
        few, many = self._bracket(problem, lambda p: 1 if within(p.cost, budget) else -1, 4)
        if not within(many.cost, budget):
            raise over_budget(budget, many.cost)
        if len(many.rows) <= len(few.rows) + 1:
            return many
        return Layers(problem).fewest_within(budget)

    def _bracket(
        self, problem: Problem, excess: Callable[[Partition], int], shares: int
    ) -> tuple[Partition, Partition]:
        """Neighbouring penalised optima, between which `excess` stops being negative.

        The second is returned as soon as its excess is 0. If its excess is still negative, it is
        the partition of least cost.
        """
        optima = descent(self, problem, shares)
        few = many = next(optima)
        while excess(many) < 0 and (found := next(optima, None)):
            few, many = many, found
        while excess(many) > 0 and (found := corner_between(self, problem, few, many)):
            few, many = (found, many) if excess(found) < 0 else (few, found)
        return few, many


def penalised_optimum(problem: Problem, frontier: Frontier) -> Partition:
    if problem.traits.running_sums and not problem.is_prepared:
        sweep = Sweep(problem, frontier)
        for piece in problem.signal:
            sweep.extend(piece)
        return sweep.finish()
    table, rows = problem.prepared.table, problem.prepared.rows
    frontier.reserve(len(rows))
    frontier.advance(table, rows, len(rows))
    return problem.partition_between(frontier.path(0, len(rows) - 1), frontier.evaluations)
