"""A penalised search that is carried from one piece of a signal to the next."""

from typing import NamedTuple

import numpy as np

from xcpd._core.pace import Pace
from xcpd._core.signal import Piece
from xcpd._core.sums import start_sums
from xcpd._core.types import Floats, Ints
from xcpd._solvers.evaluation import appraise
from xcpd._solvers.forest import LEAF
from xcpd._solvers.frontier import Frontier
from xcpd._solvers.problem import Partition, Problem


def penalised_optimum(problem: Problem, frontier: Frontier) -> Partition:
    """The exact search: in pieces if the cost has running sums and no table of them exists yet."""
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


class _Lines(NamedTuple):
    """Some edges, with their lines copied out of the running sums."""

    high: Floats
    low: Floats
    rows: Ints
    positions: Ints


class Sweep:
    """Keeps only the edges since the last final breakpoint, so memory follows the regimes.

    Dropping edges renumbers the rest and changes nothing else. So the answer does not depend on
    how the signal is cut into pieces.
    """

    def __init__(self, problem: Problem, frontier: Frontier) -> None:
        reference = problem.reference or problem.signal
        self.sums = start_sums(problem.cost.sums(reference), reference)
        self._frontier = frontier
        self._lead = problem.lead
        self._remaining = problem.signal.length + 1  # at most so many more edges
        self._settled = 0  # the last final breakpoint
        self._examined = 0  # the oldest candidate when that was last looked for
        self._final: list[_Lines] = []

    def extend(self, piece: Piece) -> None:
        sums = self.sums
        self._make_room(len(piece.starts) + 1)
        self._remaining -= len(piece.starts)
        sums.extend(piece)
        if not self._final:
            sums.rows[0] = -self._lead
        self._frontier.advance(sums.table(), sums.rows, sums.size, ended=False)

    def take_final(self) -> Ints:
        """The positions of the breakpoints that have become final since it was last called."""
        self._settle()
        final = self._final_lines()
        self._final = [_Lines._make(array[-1:] for array in final)]
        return final.positions[1:]

    def close(self) -> Ints:
        """End the signal. Returns the positions of the breakpoints that were not yet taken."""
        sums, frontier = self.sums, self._frontier
        sums.close()
        frontier.advance(sums.table(), sums.rows, sums.size)
        self._finalise(sums.size - 1)
        self._final = [self._final_lines()]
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

    def _final_lines(self) -> _Lines:
        return _Lines(*map(np.concatenate, zip(*self._final, strict=True)))

    def _settle(self) -> None:
        oldest = self._frontier.oldest_candidate()
        if oldest != self._examined or not self._final:
            self._finalise(self._frontier.common_ancestor(self._settled))
            self._examined = oldest

    def _finalise(self, edge: int) -> None:
        sums = self.sums
        edges = self._frontier.path(self._settled, edge)[1 if self._final else 0 :]
        self._final.append(
            _Lines(sums.high[edges], sums.low[edges], sums.rows[edges], sums.positions[edges])
        )
        self._settled = edge

    def _make_room(self, edges: int) -> None:
        sums, frontier, capacity = self.sums, self._frontier, len(self.sums.rows)
        if sums.size + edges <= capacity:
            return
        if sums.size:
            self._settle()
        discard = self._settled // LEAF * LEAF
        kept = sums.size - discard
        if 2 * kept + edges > capacity:  # otherwise the same lines would be moved too often
            capacity = max(capacity, min(3 * kept + 3 * edges // 2, kept + self._remaining))
        frontier.buffers.expect(capacity)
        sums.reserve(frontier.buffers, capacity, discard)
        frontier.reserve(capacity, discard)
        self._settled -= discard
        self._examined -= discard
