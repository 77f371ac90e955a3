"""Bottom-up merging."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self, cast

import numpy as np

from xcpd._core import arguments
from xcpd._core.arguments import Span
from xcpd._core.jit import kernel, subroutine
from xcpd._core.method import set_fields
from xcpd._core.pace import Pace
from xcpd._core.sampling import Sampling
from xcpd._core.tables import Table, focus, segment_cost
from xcpd._core.types import Floats, Ints
from xcpd._solvers.budget import over_budget, with_tolerance, within
from xcpd._solvers.effort import Effort
from xcpd._solvers.evaluation import FIRST_BATCH, segment_costs
from xcpd._solvers.problem import Partition, Problem
from xcpd.searches._base import Search, out_of_room

# Rough figures for `effort`. Each point of the grid takes a few evaluations. The merges jump about
# the series, so a kernel cost has to rebuild its moving window many times.
_EVALUATIONS_PER_EDGE = 3.0
_PASSES = 30


class _Chain(NamedTuple):
    """The breakpoints that are left, as a doubly linked list and as a min-heap on their gains.

    A node is an index into `edges`. All the arrays but `heap` have an item for each node.
    """

    edges: Ints
    before: Ints
    after: Ints
    costs: Floats
    """The cost of the segment that starts at each node."""
    gains: Floats
    heap: Ints
    places: Ints
    """The index of each node in `heap`."""


@dataclass(frozen=True)
class BottomUp(Search):
    """Start from a fine grid, and remove the breakpoint of least gain again and again.

    Approximate, in O(n·log n). It never finds a breakpoint that is not on the grid.

    Parameters
    ----------
    grid : int or duration, optional
        The spacing to start from; by default, and at least, `min_size`.

    Examples
    --------
    >>> xcpd.detect([0, 0, 7, 7, 7, 7, 2, 2], search="bottomup", penalty=1).breakpoints
    array([2, 6])
    """

    name = "bottomup"
    grid: Span = 1

    def __post_init__(self) -> None:
        set_fields(self, grid=arguments.span("grid", self.grid))

    def in_samples(self, sampling: Sampling) -> Self:
        return replace(self, grid=sampling.samples("grid", self.grid))

    def effort(self, edges: int, count: int | None, prunable: bool) -> Effort:
        return Effort(evaluations=_EVALUATIONS_PER_EDGE * edges, passes=_PASSES)

    def with_penalty(self, problem: Problem, penalty: float) -> Partition:
        return _merge_segments(problem, self._initial_edges(problem), 0, penalty, math.inf)

    def with_count(self, problem: Problem, count: int) -> Partition:
        if len(edges := self._initial_edges(problem)) - 2 < count:
            raise out_of_room(self, count, len(edges) - 2)
        return _merge_segments(problem, edges, count, math.inf, math.inf)

    def with_budget(self, problem: Problem, budget: float) -> Partition:
        edges = self._initial_edges(problem)
        if not within(least := problem.partition(edges[1:-1]).cost, budget):
            raise over_budget(budget, least)
        return _merge_segments(problem, edges, 0, math.inf, with_tolerance(budget) - least)

    def _initial_edges(self, problem: Problem) -> Ints:
        rows = problem.rows
        spacing = max(problem.min_size, -(-cast(int, self.grid) // problem.signal.step))
        edges = np.zeros(len(rows), np.int64)
        return edges[: _lay_grid(rows, spacing, problem.min_size, edges)]


def _merge_segments(
    problem: Problem, edges: Ints, count: int, penalty: float, allowance: float
) -> Partition:
    """Remove the breakpoint of least gain from `edges`, again and again.

    It stops when `count` are left, when the least gain exceeds `penalty`, or before the total of
    the gains removed would exceed `allowance`.
    """
    table, numbers = problem.objective, np.arange(len(edges))
    costs, gains = segment_costs(table, edges[:-1], edges[1:]), np.zeros(len(edges))
    gains[1:-1] = segment_costs(table, edges[:-2], edges[2:]) - costs[:-1] - costs[1:]
    heap = 1 + np.argsort(gains[1:-1], kind="stable")
    places = np.zeros(len(edges), np.int64)
    places[heap] = np.arange(len(heap))
    chain = _Chain(edges, numbers - 1, numbers + 1, costs, gains, heap, places)
    size, pace = len(heap), Pace(FIRST_BATCH)
    while size > count:
        target = max(count, size - pace.effort())
        size, allowance = _remove_weakest(table, chain, size, target, penalty, allowance)
        if size > target:
            break
    return problem.partition(edges[heap[:size]])


@kernel
def _lay_grid(rows: Ints, spacing: int, min_size: int, edges: Ints) -> int:
    """Fill `edges` with edges at least `spacing` rows apart and both ends; return their number."""
    size = 1
    for t in range(len(rows)):
        if rows[edges[size - 1]] + spacing <= rows[t] <= rows[-1] - min_size:
            edges[size], size = t, size + 1
    edges[size] = len(rows) - 1
    return size + 1


@kernel
def _remove_weakest(
    table: Table, chain: _Chain, size: int, target: int, penalty: float, allowance: float
) -> tuple[int, float]:
    """Shrink the heap from `size` breakpoints to `target`, unless a gain is too large first.

    Returns the size that it reached, and what is left of the allowance.
    """
    edges, before, after, costs, gains, heap, places = chain
    while size > target and gains[heap[0]] <= min(penalty, allowance):
        node, size = heap[0], size - 1
        allowance -= gains[node]
        heap[0] = heap[size]
        _restore_heap(chain, size, 0)
        left, right = before[node], after[node]
        after[left], before[right] = right, left
        costs[left] += costs[node] + gains[node]
        for node in (left, right):
            if 0 < node < len(edges) - 1:
                focus(table, edges[before[node]], edges[after[node]])
                merged = segment_cost(table, edges[before[node]], edges[after[node]])
                gains[node] = merged - costs[before[node]] - costs[node]
                _restore_heap(chain, size, places[node])
    return size, allowance


@subroutine
def _precedes(gains: Floats, a: int, b: int) -> bool:
    """The order of the heap: by gain, and in a tie by position."""
    return gains[a] < gains[b] or (gains[a] == gains[b] and a < b)


@subroutine
def _restore_heap(chain: _Chain, size: int, place: int) -> None:
    """Move the node at this place in the heap up or down to where it belongs."""
    gains, heap, places, node = chain.gains, chain.heap, chain.places, chain.heap[place]
    while True:
        other = (place - 1) // 2
        if place == 0 or not _precedes(gains, node, heap[other]):
            other = 2 * place + 1
            if other + 1 < size and _precedes(gains, heap[other + 1], heap[other]):
                other += 1
            if other >= size or not _precedes(gains, heap[other], node):
                break
        heap[place], places[heap[other]] = heap[other], place
        place = other
    heap[place], places[node] = node, place
