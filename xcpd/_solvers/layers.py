"""Dynamic programming over the number of breakpoints."""

import math

import numpy as np
from numpy.typing import NDArray

from xcpd._solvers.budget import over_budget, within
from xcpd._solvers.frontier import Frontier
from xcpd._solvers.problem import Partition, Problem


class Layers:
    """The best partitions with 0, 1, 2... breakpoints, computed as they are asked for.

    Layer k holds, for each edge, the least cost of reaching it with k breakpoints. It is computed
    from the layer before in one pass of the exact recursion, with the bounds of a penalised search.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._optimum = np.full(len(problem.rows), np.inf)
        self._optimum[0] = 0.0
        self._previous: list[NDArray[np.unsignedinteger]] = []
        self._evaluations = 0
        self._costs: list[float] = []

    def cost(self, count: int) -> float:
        """The least cost of a partition with so many breakpoints."""
        while len(self._costs) <= count:
            self._add_layer()
        return self._costs[count]

    def partition(self, count: int) -> Partition:
        """The best partition with so many breakpoints."""
        self.cost(count)
        edges = [len(self._optimum) - 1]
        for previous in self._previous[count:0:-1]:
            edges.append(int(previous[edges[-1]]))
        return self._problem.partition(edges[:0:-1], self._evaluations)

    def fewest_within(self, budget: float) -> Partition:
        """The best partition with the fewest breakpoints whose cost is within the budget."""
        counts = range(self._problem.most_breakpoints + 1)
        for count in counts:
            if within(self.cost(count), budget):
                return self.partition(count)
        raise over_budget(budget, min(self._costs))

    def _add_layer(self) -> None:
        problem = self._problem
        table, rows, constant = problem.prepared.table, problem.rows, problem.prepared.constant
        frontier = Frontier(problem, math.inf, is_layer=True)
        frontier.reserve(len(rows))
        frontier.advance(table, rows, len(rows), self._optimum)
        self._optimum = frontier.state.optimum
        self._optimum[0] = np.inf
        self._previous.append(frontier.state.previous.astype(np.min_scalar_type(len(rows))))
        self._evaluations += frontier.evaluations
        self._costs.append(float(self._optimum[-1]) + constant)
