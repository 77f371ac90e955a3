"""Searching a series whose long gaps must each end a segment.

The stretches between those gaps are independent problems, apart from a count or a budget that they
share. So an exact search on each gives the exact optimum of the whole.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from xcpd._core.channels import rows_before
from xcpd._core.errors import SeriesError, Status
from xcpd._core.signal import Piece, Signal
from xcpd._core.spool import Spool
from xcpd._core.types import Floats, Ints
from xcpd._solvers.budget import over_budget, within
from xcpd._solvers.problem import Partition, Problem
from xcpd.searches import Search


def in_stretches(signal: Signal, gap_starts: Ints, gap_stops: Ints, fewest: int) -> Signal:
    """The signal with no row inside these gaps, and with an edge before the first row after each.

    A stretch with under `fewest` rows has no cost, so its rows are dropped too.
    """
    firsts = np.append(0, rows_before(signal, gap_stops))
    stops = np.append(rows_before(signal, gap_starts), signal.length)
    stops = np.where(stops - firsts < fewest, firsts, stops)

    def edit(piece: Piece, row: int) -> Piece:
        rows = row + np.arange(len(piece.starts))
        stretch = np.searchsorted(firsts, rows, "right") - 1
        starts = np.where(rows == firsts[stretch], piece.positions, piece.starts)
        return piece._replace(starts=starts).take(rows < stops[stretch])

    return signal.edited(edit).counted()


@dataclass(frozen=True)
class StretchByStretch(Search):
    """Runs another search on each stretch. Its partitions include `Problem.forced_rows`."""

    inner: Search

    def with_penalty(self, problem: Problem, penalty: float) -> Partition:
        return _search_each(problem, lambda part: self.inner.with_penalty(part, penalty))

    def with_given_penalty(self, problem: Problem, penalty: float) -> Partition:
        return _search_each(problem, lambda part: self.inner.with_given_penalty(part, penalty))

    def with_count(self, problem: Problem, count: int) -> Partition:
        if (free := count - len(problem.forced)) < 0:
            raise SeriesError(
                f"max_gap ends {len(problem.forced)} segments, which is more than "
                f"n_breakpoints={count}; raise either"
            )
        shares = _Shares(self.inner, problem)
        if not np.isfinite(shares.least_costs(free)[free]):
            raise SeriesError(
                f"n_breakpoints={count} does not fit between the gaps; lower it, or min_size",
                Status.TOO_SHORT,
            )
        return shares.partition(free)

    def with_budget(self, problem: Problem, budget: float) -> Partition:
        shares, most = _Shares(self.inner, problem), 0
        while True:
            costs = shares.least_costs(most)
            for count, cost in enumerate(costs.tolist()):
                if within(cost, budget):
                    return shares.partition(count)
            if not np.isfinite(costs[-1]):
                raise over_budget(budget, float(costs.min()))
            most = 2 * most + 1


def _search_each(problem: Problem, search: Callable[[Problem], Partition]) -> Partition:
    cuts = [
        search(part).rows if _may_be_cut(part) else np.empty(0, np.int64)
        for part in _stretches(problem)
    ]
    return _joined(problem, cuts)


def _may_be_cut(part: Problem) -> bool:
    return part.signal.length + part.lead >= 2 * part.min_size


def _joined(problem: Problem, cuts: Sequence[Ints]) -> Partition:
    """The partition of the whole, from the breakpoints of each stretch in its own rows."""
    firsts = np.append(0, problem.forced_rows)
    rows = [first + np.append(0, each) for first, each in zip(firsts, cuts, strict=True)]
    return problem.partition_at(np.concatenate(rows)[1:])


def _stretches(problem: Problem) -> Iterator[Problem]:
    """The problem of each stretch in turn, from one pass over the signal."""
    signal, firsts = problem.signal, problem.forced_rows
    lengths = np.diff(firsts, prepend=0, append=signal.length)
    longest_held = signal.workspace.piece_length(signal.channels)
    for number, group in itertools.groupby(_cut_pieces(signal, firsts), lambda pair: pair[0]):
        pieces = (piece for _, piece in group)
        if signal.workspace.resident or lengths[number] <= longest_held:
            part = signal.holding(list(pieces))
        else:
            part = signal.reading(Spool(pieces, signal.workspace.folder))
        yield replace(problem.on_part(part), forced=(), lead=0 if number else problem.lead)


def _cut_pieces(signal: Signal, firsts: Ints) -> Iterator[tuple[int, Piece]]:
    """The signal's pieces, cut at these rows, each with the number of its stretch."""
    row = 0
    for piece in signal:
        low, high = np.searchsorted(firsts, [row, row + len(piece.starts) - 1], "right")
        limits = [0, *(firsts[low:high] - row), len(piece.starts)]
        for number, (start, stop) in enumerate(itertools.pairwise(limits), int(low)):
            yield number, piece.take(slice(start, stop))
        row += len(piece.starts)


class _Shares:
    """The best ways to share a number of breakpoints among the stretches: a knapsack problem."""

    def __init__(self, search: Search, problem: Problem) -> None:
        self._search, self._problem, self._parts = search, problem, list(_stretches(problem))
        self._by_count = [[part.unbroken()] for part in self._parts]
        self._choices: list[Ints] = []

    def least_costs(self, most: int) -> Floats:
        """The least total cost with each count up to `most`; infinite where there is no room."""
        totals, self._choices = np.append(0, np.full(most, np.inf)), []
        for part, partitions in zip(self._parts, self._by_count, strict=True):
            self._extend(part, partitions, most)
            candidates = np.full((len(partitions), most + 1), np.inf)
            for count, partition in enumerate(partitions):
                candidates[count, count:] = totals[: most + 1 - count] + partition.cost
            totals = candidates.min(axis=0)
            self._choices.append(candidates.argmin(axis=0))
        return totals

    def partition(self, count: int) -> Partition:
        """The best with a count that `least_costs` has found room for."""
        cuts = []
        for partitions, choices in zip(self._by_count[::-1], self._choices[::-1], strict=True):
            cuts.append(partitions[choices[count]].rows)
            count -= int(choices[count])
        return _joined(self._problem, cuts[::-1])

    def _extend(self, part: Problem, partitions: list[Partition], most: int) -> None:
        for count in range(len(partitions), min(most, part.most_breakpoints) + 1):
            try:
                partitions.append(self._search.with_count(part, count))
            except SeriesError as error:
                if error.status != Status.TOO_SHORT:
                    raise
                return  # an approximate search has run out of room
