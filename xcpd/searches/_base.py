"""What a search is given, and what it returns."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xcpd._core.errors import SeriesError, Status
from xcpd._core.jit import Table, kernel, segment_cost
from xcpd._core.method import Method
from xcpd._core.signal import Signal
from xcpd._core.types import Floats, Ints
from xcpd.costs._base import Cost, Prepared


@dataclass(frozen=True)
class Problem:
    signal: Signal
    cost: Cost
    min_size: int
    """In rows of the signal."""

    @cached_property
    def prepared(self) -> Prepared:
        return self.cost._prepare(self.signal)

    @cached_property
    def most_breakpoints(self) -> int:
        count = latest = row = 0
        for piece in self.signal:
            count, latest = _pack(
                piece.starts, row, self.signal.length, self.min_size, count, latest
            )
            row += len(piece.starts)
        return count

    def require_room(self, count: int) -> None:
        if count > self.most_breakpoints:
            raise SeriesError(
                f"n_breakpoints={count} does not fit: {self.signal.length} samples with "
                f"min_size={self.min_size} and this jump allow at most {self.most_breakpoints}",
                Status.TOO_SHORT,
            )

    def partition(self, cuts: Ints | list[int], evaluations: int = 0) -> "Partition":
        """The partition at the given inner edges."""
        table, rows, positions, constant, rounding = self.prepared
        edges = np.concatenate([[0], cuts, [len(rows) - 1]]).astype(np.int64)
        cost, gains = appraise(table, edges)
        inner = edges[1:-1]
        return Partition(
            rows[inner], positions[inner], cost + constant, gains, rounding, evaluations
        )


class Partition(NamedTuple):
    rows: Ints
    """The signal's first row in each segment but the first."""
    positions: Ints
    """The same places, in the input."""
    cost: float
    gains: Floats
    rounding: float
    evaluations: int


@dataclass(frozen=True)
class Search(Method, ABC):
    """The base class of searches, for annotations and ``isinstance``.

    Examples
    --------
    >>> isinstance(xcpd.searches.Pelt(), xcpd.searches.Search)
    True
    """

    @abstractmethod
    def _with_penalty(self, problem: Problem, penalty: float) -> Partition: ...

    @abstractmethod
    def _with_count(self, problem: Problem, count: int) -> Partition: ...

    @abstractmethod
    def _with_budget(self, problem: Problem, budget: float) -> Partition: ...


def within(cost: float, budget: float) -> bool:
    """A budget that was copied from a result's cost admits that result."""
    return cost <= budget + 1e-12 * abs(budget)


def over_budget(budget: float, least: float) -> SeriesError:
    return SeriesError(
        f"budget={budget:g} cannot be met: the least cost that this search reaches is {least:g}; "
        "raise the budget, or lower min_size or jump"
    )


def segment_costs(table: Table, starts: Ints, stops: Ints) -> Floats:
    costs = np.empty(len(starts))
    _evaluate(table, np.ascontiguousarray(starts), np.ascontiguousarray(stops), costs)
    return costs


def appraise(table: Table, edges: Ints) -> tuple[float, Floats]:
    """The cost of a partition, and how much it would rise without each inner edge."""
    costs = segment_costs(table, edges[:-1], edges[1:])
    merged = segment_costs(table, edges[:-2], edges[2:])
    return float(costs.sum()), merged - costs[:-1] - costs[1:]


@kernel
def _evaluate(table: Table, starts: Ints, stops: Ints, costs: Floats) -> None:
    for i in range(len(costs)):
        costs[i] = segment_cost(table, starts[i], stops[i])


@kernel
def _pack(
    starts: Ints, row: int, length: int, min_size: int, count: int, latest: int
) -> tuple[int, int]:
    """Place breakpoints as early as they may go."""
    for i in range(len(starts)):
        if starts[i] >= 0 and latest + min_size <= row + i <= length - min_size:
            count, latest = count + 1, row + i
    return count, latest
