"""A penalised search that is carried from one piece of a signal to the next."""

import numpy as np

from xcpd._core.pace import Pace
from xcpd._core.signal import Piece
from xcpd._core.sums import start_sums
from xcpd._core.types import Floats, Ints
from xcpd._solvers.forest import LEAF
from xcpd._solvers.frontier import Frontier
from xcpd.searches._base import Partition, Problem, appraise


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
        self._final: list[tuple[Floats, Floats, Ints, Ints]] = []

    def extend(self, piece: Piece) -> None:
        sums = self.sums
        self._make_room(len(piece.starts) + 1)
        self._remaining -= len(piece.starts)
        sums.extend(piece)
        if not self._final:
            sums.rows[0] = -self._lead
        self._frontier.advance(sums.table(), sums.rows, sums.size, ended=False)

    def take_final(self) -> Ints:
        """The breakpoints that have become final. `finish` will know only the last of them."""
        self._settle()
        final = self._take()
        self._final = [(final[0][-1:], final[1][-1:], final[2][-1:], final[3][-1:])]
        return final[3][1:]

    def finish(self) -> Partition:
        sums, frontier = self.sums, self._frontier
        sums.close()
        frontier.advance(sums.table(), sums.rows, sums.size)
        self._finalise(sums.size - 1)
        high, low, rows, positions = self._take()
        frontier.buffers.recycle(
            [sums.high, sums.low, sums.rows, sums.positions, *frontier.grown()]
        )
        cost, costs, gains = appraise(sums.table(high, low), np.arange(len(rows)), Pace())
        return Partition(
            rows[1:-1], positions[1:-1], cost + sums.constant(), costs, gains,
            sums.rounding(), frontier.evaluations,
        )  # fmt: skip

    def _take(self) -> tuple[Floats, Floats, Ints, Ints]:
        high, low, rows, positions = map(np.concatenate, zip(*self._final, strict=True))
        return high, low, rows, positions

    def _settle(self) -> None:
        oldest = self._frontier.oldest_candidate()
        if oldest != self._examined or not self._final:
            self._finalise(self._frontier.common_ancestor(self._settled))
            self._examined = oldest

    def _finalise(self, edge: int) -> None:
        sums = self.sums
        edges = self._frontier.path(self._settled, edge)[1 if self._final else 0 :]
        self._final.append(
            (sums.high[edges], sums.low[edges], sums.rows[edges], sums.positions[edges])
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
