"""The exact penalised search, and through it the exact search for a count or a budget."""

from collections.abc import Callable
from dataclasses import dataclass

from xcpd.costs._base import RunningCost
from xcpd.searches._base import Partition, Problem, Search, over_budget, within
from xcpd.searches._frontier import Frontier
from xcpd.searches._layers import Layers
from xcpd.searches._sweep import Sweep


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

    def _with_penalty(self, problem: Problem, penalty: float) -> Partition:
        return penalised_optimum(problem, penalty)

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
        few = many = self._with_penalty(problem, 1e300)
        # Small penalties are slow, so come down from above, by the variation left to explain.
        penalty = 1e300
        for attempt in range(_DESCENTS, -1, -1):
            if excess(many) >= 0:
                break
            few = many
            penalty = min(penalty / 4, _variation(problem, few) / shares) if attempt else 0.0
            many = self._with_penalty(problem, penalty)
            if penalty == 0:
                break
        while excess(many) > 0 and len(many.rows) > len(few.rows) + 1:
            slope = (few.cost - many.cost) / (len(many.rows) - len(few.rows))
            between = self._with_penalty(problem, max(slope, 0.0))
            if not len(few.rows) < len(between.rows) < len(many.rows):
                break
            few, many = (between, many) if excess(between) < 0 else (few, between)
        return few, many


_DESCENTS = 12


def _variation(problem: Problem, partition: Partition) -> float:
    """Roughly how much more breakpoints could gain."""
    if problem.cost._unit_power:
        return partition.cost
    return float(problem.signal.length * problem.signal.channels)


def penalised_optimum(problem: Problem, penalty: float) -> Partition:
    if isinstance(problem.cost, RunningCost):
        sweep = Sweep(problem, penalty)
        for piece in problem.signal:
            sweep.extend(piece)
        return sweep.finish()
    frontier = Frontier(problem, penalty)
    table, rows, *_ = problem.prepared
    frontier.reserve(len(rows))
    frontier.advance(table, rows, len(rows))
    return problem.partition(frontier.path(0, len(rows) - 1)[:-1], frontier.evaluations)
