"""A penalised search that is carried from one piece of a signal to the next."""

from typing import NamedTuple

import numpy as np

from xcpd._core.pace import Pace
from xcpd._core.signal import Piece
from xcpd._core.types import Floats, Ints
from xcpd._solvers.evaluation import appraise
from xcpd._solvers.forest import LEAF
from xcpd._solvers.frontier import Frontier
from xcpd._solvers.problem import Partition, Problem


def penalised_optimum(problem: Problem, frontier: Frontier) -> Partition:
    """Run the exact penalised search.

    If the cost has running sums and its table has not been prepared, the signal is searched piece
    by piece, and the whole table is never built.
    """
    if problem.traits.running_sums and not problem.is_prepared:
        sweep = Sweep(problem, frontier)
        for piece in problem.signal:
            sweep.extend(piece)
        sweep.close()
        return sweep.partition(problem)
    table, rows = problem.prepared.table, problem.rows
    frontier.reserve(len(rows))
    frontier.advance(table, rows, len(rows))
    return problem.partition_between(frontier.path(0, len(rows) - 1), frontier.evaluations)


class _SavedEdges(NamedTuple):
    """Some edges, with copies of their running sums that outlive the buffers."""

    high: Floats
    low: Floats
    rows: Ints
    positions: Ints


class Sweep:
    """The exact search on a signal that is given one piece at a time.

    A breakpoint is final once the best path to every live candidate passes through it. Only the
    edges since the last final breakpoint are kept, so memory grows with the length of the segments
    and not with that of the signal. Dropping edges renumbers the rest and changes nothing else, so
    the answer does not depend on how the signal is cut into pieces.
    """

    def __init__(self, problem: Problem, frontier: Frontier) -> None:
        self.sums = problem.empty_sums()
        self._frontier = frontier
        self._lead = problem.lead
        self._remaining = problem.signal.length + 1  # at most so many more edges
        self._settled = 0  # the last final breakpoint
        self._examined = 0  # the oldest candidate at the last search for final breakpoints
        self._final: list[_SavedEdges] = []

    def extend(self, piece: Piece) -> None:
        """Add the next piece of the signal, and solve its edges."""
        sums = self.sums
        self._make_room(len(piece.starts) + 1)
        self._remaining -= len(piece.starts)
        sums.extend(piece)
        if not self._final:
            sums.rows[0] = -self._lead
        self._frontier.advance(sums.table(), sums.rows, sums.size, ended=False)

    def take_final(self) -> Ints:
        """The positions of the breakpoints that have become final since it was last called."""
        self._save_final_breakpoints()
        final = self._joined_final()
        self._final = [_SavedEdges._make(array[-1:] for array in final)]
        return final.positions[1:]

    def close(self) -> Ints:
        """End the signal. Returns the positions of the breakpoints that were not yet taken."""
        sums, frontier = self.sums, self._frontier
        sums.close()
        frontier.advance(sums.table(), sums.rows, sums.size)
        self._save_path_to(sums.size - 1)
        self._final = [self._joined_final()]
        frontier.buffers.recycle(
            [sums.high, sums.low, sums.rows, sums.positions, *frontier.grown()]
        )
        return self._final[0].positions[1:-1]

    def partition(self, problem: Problem) -> Partition:
        """The optimum of a sweep that is closed, and from which no breakpoints were taken."""
        (high, low, rows, positions), sums = self._final[0], self.sums
        cost, costs, gains = appraise(sums.table(high, low), np.arange(len(rows)), Pace())
        return Partition(
            problem,
            rows=rows[1:-1],
            positions=positions[1:-1],
            cost=cost + sums.constant(),
            costs=costs,
            gains=gains,
            rounding=sums.rounding(),
            evaluations=self._frontier.evaluations,
        )

    def _joined_final(self) -> _SavedEdges:
        return _SavedEdges(*map(np.concatenate, zip(*self._final, strict=True)))

    def _save_final_breakpoints(self) -> None:
        """Look for new final breakpoints, unless the oldest candidate is the same as last time."""
        oldest = self._frontier.oldest_candidate()
        if oldest != self._examined or not self._final:
            self._save_path_to(self._frontier.common_ancestor(self._settled))
            self._examined = oldest

    def _save_path_to(self, edge: int) -> None:
        """Save the edges of the best path from the last final breakpoint to this new one."""
        sums = self.sums
        edges = self._frontier.path(self._settled, edge)[1 if self._final else 0 :]
        self._final.append(
            _SavedEdges(sums.high[edges], sums.low[edges], sums.rows[edges], sums.positions[edges])
        )
        self._settled = edge

    def _make_room(self, edges: int) -> None:
        """Make room for so many more edges, by dropping old ones and if need be by growing."""
        sums, frontier, capacity = self.sums, self._frontier, len(self.sums.rows)
        if sums.size + edges <= capacity:
            return
        if sums.size:
            self._save_final_breakpoints()
        discard = self._settled // LEAF * LEAF
        kept = sums.size - discard
        # Grow unless the spare room is at least as large as what is kept, or else the same edges
        # would be moved too often. Growing to 1.5 times that need keeps reallocations rare.
        if 2 * kept + edges > capacity:
            capacity = max(capacity, min(3 * kept + 3 * edges // 2, kept + self._remaining))
        frontier.buffers.expect(capacity)
        sums.reserve(frontier.buffers, capacity, discard)
        frontier.reserve(capacity, discard)
        self._settled -= discard
        self._examined -= discard
