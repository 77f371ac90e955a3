"""Functional pruning, for changes in the mean of one channel.

As a function of the last segment's mean, each candidate's objective is a parabola, and the
difference between two of them never changes. So the line of means is divided into intervals, each
owned by the candidate that is best there, and a candidate that owns none is dropped for good.
"""

import math
from dataclasses import dataclass
from typing import cast

import numpy as np

from xcpd._core.jit import inline, kernel
from xcpd._core.running_sums import COUNT, SUMS, SumsTable, between
from xcpd._core.tables import Table, segment_cost
from xcpd._core.types import Floats, Ints
from xcpd._solvers.forest import State, needs_rebase
from xcpd._solvers.frontier import Frontier
from xcpd._solvers.problem import Problem
from xcpd._solvers.tree import Rules
from xcpd.costs import Cost
from xcpd.searches._pelt import Pelt

_FIRST_CAPACITY = 64  # intervals; a round number, since the arrays are doubled whenever needed


@dataclass(frozen=True)
class Fpop(Pelt):
    """Exact, for `l2` on one channel, and close to linear in time whatever the penalty.

    Examples
    --------
    >>> xcpd.detect([0, 0, 7, 7, 7, 2, 2], search="fpop", penalty=1).breakpoints
    array([2, 5])
    """

    name = "fpop"

    def check(self, cost: Cost, channels: int) -> None:
        if cost.traits(channels).squares != "samples" or channels > 1:
            raise ValueError(
                f"the search 'fpop' is for the cost 'l2' on one channel, not {cost.name!r} on "
                f"{channels}; 'pelt' finds the same optimum for any"
            )

    def _frontier(self, problem: Problem, penalty: float) -> Frontier:
        # A term in the segment's length would make the difference of two parabolas change.
        return (Intervals if problem.length_prior is None else Frontier)(problem, penalty)


class Intervals(Frontier):
    """A `Frontier` that keeps its candidates as the owners of intervals of means, not in trees.

    `_owners` and `_ends` hold each interval's candidate and upper end. Both have two lines: number
    `_line` has the `_count` current intervals, and the other is where the next ones are written.
    """

    def __init__(self, problem: Problem, penalty: float) -> None:
        super().__init__(problem, penalty)
        self._owners = np.zeros((2, _FIRST_CAPACITY), np.int64)
        self._ends = np.full((2, _FIRST_CAPACITY), np.inf)
        self._line, self._count = 0, 1

    def reserve(self, capacity: int, discard: int = 0) -> None:
        super().reserve(capacity, discard)
        self._owners -= discard

    def oldest_candidate(self) -> int:
        return int(min(self._owners[self._line, : self._count].min(), self.state.marks[0].winner))

    def _run_kernel(self, table: Table, rows: Ints, stop: int, size: int, effort: int) -> None:
        # A new candidate can double the number of intervals, so the kernel returns once half the
        # room is used. Growing at a quarter lets it make progress before then.
        if 4 * self._count > self._owners.shape[1]:
            self._owners, self._ends = np.tile(self._owners, 2), np.tile(self._ends, 2)
        intervals = self._owners, self._ends, self._line, self._count
        sums = cast(SumsTable, table)  # `Fpop.check` allows no other cost
        self._line, self._count = _solve_edges(
            sums, rows, self.state, self.rules, *intervals, stop, effort
        )


@kernel
def _solve_edges(
    table: SumsTable,
    rows: Ints,
    state: State,
    rules: Rules,
    owners: Ints,
    ends: Floats,
    line: int,
    count: int,
    stop: int,
    effort: int,
) -> tuple[int, int]:
    """Solve the edges before `stop`, until `effort` is spent or the intervals need more room.

    Returns the line that holds the current intervals, and their number.
    """
    entry, marks = state.entry, state.marks[0]
    t, admitted, winner = marks.next, marks.admitted, marks.winner
    spent = 0
    while t < stop and spent < effort and 2 * count < owners.shape[1]:
        if rows[t] - rows[admitted] >= rules.min_size:
            if admitted > 0 and entry[admitted] < math.inf:
                spent += count
                count = _insert_candidate(table, entry, owners, ends, line, count, admitted)
                line = 1 - line
            admitted += 1
            continue
        best = math.inf
        if admitted > 0:
            best = entry[winner] + segment_cost(table, winner, t)
            for i in range(count):
                value = entry[owners[line, i]] + segment_cost(table, owners[line, i], t)
                if value < best:
                    best, winner = value, owners[line, i]
            spent += count + 1
            if needs_rebase(entry[winner], rules.penalty):
                base, oldest = entry[winner], winner
                for i in range(count):
                    oldest = min(oldest, owners[line, i])
                for s in range(oldest, t):
                    entry[s] -= base
                continue
        entry[t], state.previous[t] = best + rules.penalty, winner
        t += 1
    marks.next, marks.admitted, marks.winner = t, admitted, winner
    marks.evaluations += spent
    return line, count


@inline
def _insert_candidate(
    table: SumsTable, entry: Floats, owners: Ints, ends: Floats, line: int, count: int, new: int
) -> int:
    """Give the new candidate every mean at which it beats the current owner.

    The intervals are written to the other line, and their number is returned. An owner stays the
    best within `reach` of the mean of the samples between it and the new candidate.
    """
    size, start = 0, -math.inf
    for i in range(count):
        owner, end = owners[line, i], ends[line, i]
        advantage = entry[new] - entry[owner] - segment_cost(table, owner, new)
        length = between(table.high, table.low, owner, new, COUNT)[0]
        mean = between(table.high, table.low, owner, new, SUMS)[0] / length
        reach = math.sqrt(max(advantage, 0.0) / length)
        low, high = max(start, mean - reach), min(end, mean + reach)
        if advantage > 0 and low <= high:
            if low > start:
                size = _append_interval(owners, ends, 1 - line, size, new, low)
            size = _append_interval(owners, ends, 1 - line, size, owner, high)
            start = high
        if start < end:
            size = _append_interval(owners, ends, 1 - line, size, new, end)
        start = end
    return size


@inline
def _append_interval(
    owners: Ints, ends: Floats, line: int, size: int, owner: int, end: float
) -> int:
    """Add an interval, or extend the last if it has the same owner. Returns their new number."""
    if size == 0 or owners[line, size - 1] != owner:
        size += 1
    owners[line, size - 1], ends[line, size - 1] = owner, end
    return size
