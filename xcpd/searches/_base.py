"""What a search is given, and what it must supply."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from xcpd._core.errors import SeriesError, Status
from xcpd._core.jit import kernel, natural
from xcpd._core.method import Method
from xcpd._core.pace import Pace
from xcpd._core.prepared import Prepared
from xcpd._core.signal import Signal
from xcpd._core.tables import Table, checked_table, focus, segment_cost
from xcpd._core.traits import Traits
from xcpd._core.types import Floats, Ints
from xcpd._solvers.length_prior import LengthPrior, with_length_prior
from xcpd.costs._base import Cost


class Partition(NamedTuple):
    rows: Ints
    """The signal's first row in each segment but the first."""
    positions: Ints
    """The same places, in the input."""
    cost: float
    costs: Floats
    """Of each segment, without `Prepared.constant`."""
    gains: Floats
    rounding: float
    evaluations: int


@dataclass(frozen=True)
class Problem:
    signal: Signal
    cost: Cost
    min_size: int
    """In rows of the signal."""
    lead: int = 0
    """Rows that the cost used up before the signal, but that count towards the first `min_size`."""
    reference: Signal | None = None
    """The signal of which this one is a part, if it is."""
    length_prior: LengthPrior | None = None
    untransformed: Signal | None = None

    @cached_property
    def traits(self) -> Traits:
        """Those of the cost, on this signal's channels."""
        return self.cost.traits(self.signal.channels)

    @property
    def source(self) -> Signal:
        """The signal before `Cost.transform`."""
        return self.untransformed or self.signal

    def rebuilt(self, source: Signal) -> "Problem":
        return replace(
            self, signal=self.cost.transform(source), untransformed=source, reference=None
        )

    @cached_property
    def prepared(self) -> Prepared:
        prepared = self.cost.tabulate(self.signal, self.reference or self.signal)
        rows = prepared.rows.copy() if self.lead else prepared.rows
        rows[0] = -self.lead
        return replace(prepared, table=checked_table(prepared.table), rows=rows)

    @property
    def is_prepared(self) -> bool:
        return "prepared" in vars(self)

    def prepare_for_several_searches(self) -> None:
        """If there is room, prepare the table now, so that no search sums the signal again."""
        if self.signal.workspace.resident:
            _ = self.prepared

    @property
    def objective(self) -> Table:
        """The table that a search minimises."""
        return with_length_prior(self.prepared.table, self.prepared.rows, self.length_prior)

    @cached_property
    def most_breakpoints(self) -> int:
        count, latest, row = 0, -self.lead, 0
        for piece in self.signal:
            count, latest = _pack(
                piece.starts, row, self.signal.length, self.min_size, count, latest
            )
            row += len(piece.starts)
        return count

    def pace(self) -> Pace:
        """For a kernel whose effort is counted in evaluations of this cost."""
        length = self.signal.length
        needs = self.cost.resources(length, length + 1, self.signal.channels)
        return Pace.of(needs.evaluation_seconds + needs.pass_seconds / max(1, length))

    def require_room(self, count: int) -> None:
        if count > self.most_breakpoints:
            raise SeriesError(
                f"n_breakpoints={count} does not fit: {self.signal.length} samples with "
                f"min_size={self.min_size} and this jump allow at most {self.most_breakpoints}",
                Status.TOO_SHORT,
            )

    def on(self, signal: Signal) -> "Problem":
        """The same cost, as it was fitted to this signal, on some of its rows."""
        return replace(self, signal=signal, reference=self.reference or self.signal)

    def partition(self, cuts: Ints | list[int], evaluations: int = 0) -> Partition:
        """The partition at the given inner edges."""
        edges = np.concatenate([[0], np.sort(cuts), [len(self.prepared.rows) - 1]])
        return self.partition_between(edges.astype(np.int64), evaluations)

    def partition_between(self, edges: Ints, evaluations: int) -> Partition:
        """The same, from all its edges in order, with the first and the last."""
        prepared, inner = self.prepared, edges[1:-1]
        cost, costs, gains = appraise(prepared.table, edges, self.pace())
        rows, positions = prepared.rows[inner], prepared.positions[inner]
        cost += prepared.constant
        return Partition(rows, positions, cost, costs, gains, prepared.rounding, evaluations)

    def partition_at(self, rows: Ints) -> Partition:
        """The partition at any rows. With running sums it takes no memory to speak of."""
        return self.on(self.signal.cut_only_at(rows)).partition(np.arange(1, len(rows) + 1))

    def unbroken(self) -> Partition:
        if self.traits.running_sums:
            return self.partition_at(np.empty(0, np.int64))
        return self.partition([])


class Effort(NamedTuple):
    """Roughly how much a search does, at worst."""

    evaluations: float
    sweeps: float
    """Passes over the whole series, for a cost that keeps a moving window."""
    alternative: str = ""


def exact_effort(edges: int, passes: int, prunable: bool) -> Effort:
    return Effort(passes * edges * min(edges / 2, 50 if prunable else edges), passes + 1)


@dataclass(frozen=True)
class Search(Method, ABC):
    """The base class of searches, for annotations and ``isinstance``.

    Examples
    --------
    >>> isinstance(xcpd.searches.Pelt(), xcpd.searches.Search)
    True
    """

    _carries: ClassVar[bool] = False
    """Whether, with a penalty and running sums, it needs only a piece of the signal at a time."""

    def _check(self, cost: Cost, channels: int) -> None:
        """Refuse a cost that the mathematics forbids."""

    def _with_number(self, problem: Problem, number: float) -> Partition:
        """With what a user gave as ``penalty=``."""
        return self._with_penalty(problem, number)

    @abstractmethod
    def _with_penalty(self, problem: Problem, penalty: float) -> Partition:
        """With a price for each breakpoint."""

    @abstractmethod
    def _with_count(self, problem: Problem, count: int) -> Partition: ...

    @abstractmethod
    def _with_budget(self, problem: Problem, budget: float) -> Partition: ...

    @abstractmethod
    def _effort(self, edges: int, count: int | None, prunable: bool) -> Effort: ...


def within(cost: float, budget: float) -> bool:
    """A budget that was copied from a result's cost admits that result."""
    return cost <= budget + 1e-12 * abs(budget)


def over_budget(budget: float, least: float) -> SeriesError:
    return SeriesError(
        f"budget={budget:g} cannot be met: the least cost that this search reaches is {least:g}; "
        "raise the budget, or lower min_size or jump"
    )


def out_of_room(search: Search, count: int, found: int) -> SeriesError:
    return SeriesError(
        f"the search {search.name!r} has room for only {found} of n_breakpoints={count}; "
        "lower min_size, or use an exact search",
        Status.TOO_SHORT,
    )


def segment_costs(table: Table, starts: Ints, stops: Ints) -> Floats:
    """Quickest for a moving window when `starts` and `stops` both ascend."""
    costs, done, pace = np.empty(len(starts)), 0, Pace(64)
    starts, stops = np.ascontiguousarray(starts), np.ascontiguousarray(stops)
    while done < len(costs):
        part = slice(done, done := done + pace.effort())
        _evaluate(table, starts[part], stops[part], costs[part])
    return costs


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
    """Fill in these segments of `appraise`, and add their costs to `cost`."""
    for k in range(natural(first), stop):
        # The segment with the one before it, then alone: a moving window never goes back.
        merged = alone = 0.0
        for start in range(natural(k - 1 if k else 0), k + 1):
            focus(table, edges[start], edges[k + 1])
            merged, alone = alone, segment_cost(table, edges[start], edges[k + 1])
        costs[k] = alone
        if k:
            gains[k - 1] = merged - costs[k - 1] - costs[k]
        cost += costs[k]
    return cost


@kernel
def _evaluate(table: Table, starts: Ints, stops: Ints, costs: Floats) -> None:
    for i in range(len(costs)):
        focus(table, starts[i], stops[i])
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
