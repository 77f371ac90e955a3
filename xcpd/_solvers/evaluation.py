"""Evaluating given segments and partitions through a cost's table."""

import numpy as np

from xcpd._core.jit import inline, kernel, natural
from xcpd._core.pace import Pace
from xcpd._core.tables import Table, focus, segment_cost
from xcpd._core.types import Floats, Ints

FIRST_BATCH = 64
"""How many segments a kernel is given before it has been timed. One segment can be slow."""


def segment_costs(table: Table, starts: Ints, stops: Ints) -> Floats:
    """The cost between each pair of edges. A kernel cost is quickest if both arrays ascend."""
    costs, done, pace = np.empty(len(starts)), 0, Pace(FIRST_BATCH)
    starts, stops = np.ascontiguousarray(starts), np.ascontiguousarray(stops)
    while done < len(costs):
        part = slice(done, done := done + pace.effort())
        _evaluate(table, starts[part], stops[part], costs[part])
    return costs


@kernel
def _evaluate(table: Table, starts: Ints, stops: Ints, costs: Floats) -> None:
    for i in range(len(costs)):
        focus(table, starts[i], stops[i])
        costs[i] = segment_cost(table, starts[i], stops[i])


def appraise(table: Table, edges: Ints, pace: Pace) -> tuple[float, Floats, Floats]:
    """The total cost, that of each segment, and the rise in the total without each inner edge."""
    costs, gains = np.empty(len(edges) - 1), np.empty(len(edges) - 2)
    cost, done = 0.0, 0
    while done < len(costs):
        first, done = done, min(len(costs), done + pace.effort())
        cost = appraise_segments(table, edges, first, done, cost, costs, gains)
    return cost, costs, gains


@kernel
def appraise_segments(
    table: Table, edges: Ints, first: int, stop: int, cost: float, costs: Floats, gains: Floats
) -> float:
    """Do the work of `appraise` for the segments from `first` to `stop`, and add them to `cost`."""
    for k in range(natural(first), stop):
        # Evaluate the segment merged with the one before it, and then alone. In that order, a
        # table that keeps a moving window never has to move it back.
        merged = alone = 0.0
        for start in range(natural(k - 1 if k else 0), k + 1):
            focus(table, edges[start], edges[k + 1])
            merged, alone = alone, segment_cost(table, edges[start], edges[k + 1])
        costs[k] = alone
        if k:
            gains[k - 1] = merged - costs[k - 1] - costs[k]
        cost += costs[k]
    return cost


@inline
def inner_edges(rows: Ints, min_size: int, low: int, high: int) -> tuple[int, int]:
    """The range of the edges at which the segment from `low` to `high` may be cut."""
    first, stop = low, high
    while first < high and rows[first] - rows[low] < min_size:
        first += 1
    while stop > first and rows[high] - rows[stop - 1] < min_size:
        stop -= 1
    return first, stop
