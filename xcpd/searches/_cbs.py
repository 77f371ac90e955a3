"""Circular binary segmentation."""

import heapq
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from xcpd._core.jit import kernel
from xcpd._core.pace import Pace
from xcpd._core.signal import Piece
from xcpd._core.tables import Table, segment_cost
from xcpd._core.types import Floats, Ints
from xcpd._solvers.effort import Effort
from xcpd._solvers.evaluation import inner_edges
from xcpd._solvers.problem import Problem
from xcpd.searches._greedy import Greedy, Step

# A rough figure for `effort`. Scanning the arcs of the whole series takes edges² evaluations, and
# scanning those of its parts is taken to add twice as many.
_SCANS = 3.0


@dataclass(frozen=True)
class CBS(Greedy):
    """Join a segment's ends in a circle, and cut out the arc that differs most from the rest.

    An arc with two new breakpoints is preferred to a single cut if it gains over twice as much.
    Approximate, in O(n²); it is good at short excursions that return to the same level.

    Examples
    --------
    >>> xcpd.detect([0] * 20 + [5] * 3 + [0] * 20, search="cbs", penalty=10).breakpoints
    array([20, 23])
    """

    name = "cbs"

    def effort(self, edges: int, count: int | None, prunable: bool) -> Effort:
        return Effort(
            evaluations=_SCANS * edges**2,
            passes=edges,
            alternative="search='seeded', or a larger jump",
        )

    def _steps(self, problem: Problem, count: int | None) -> Iterator[Step]:
        rows, whole = problem.rows, problem.signal.whole()
        # A heap of (-score, cuts, low, high), with up to two steps for each segment.
        queue: list[tuple[float, tuple[int, ...], int, int]] = []
        edges, divided = [0, len(rows) - 1], set()
        while True:
            for low, high in itertools.pairwise(edges):
                for score, cuts in _best_steps(problem, whole, low, high):
                    heapq.heappush(queue, (-score, cuts, low, high))
            # Skip the steps whose segment is already divided, or that would exceed the count.
            while queue and (queue[0][2:] in divided or (count == 1 and len(queue[0][1]) == 2)):
                heapq.heappop(queue)
            if not queue:
                return
            negated_score, cuts, low, high = heapq.heappop(queue)
            yield Step(-negated_score, cuts)
            divided.add((low, high))
            edges, count = [low, *cuts, high], count and count - len(cuts)


def _best_steps(problem: Problem, whole: Piece, low: int, high: int) -> list[Step]:
    """The best single cut of a segment, and its best inner arc, where there is room for them."""
    rows = problem.rows[low : high + 1]
    first, stop = inner_edges(rows, problem.min_size, 0, high - low)
    if first >= stop:
        return []
    # The rest of the circle wraps around the segment's ends. In two copies of the segment laid end
    # to end it is contiguous, so its cost can be evaluated like any other.
    piece = whole.take(slice(max(0, rows[0]), rows[-1]))
    piece = piece._replace(starts=np.concatenate([[0], piece.starts[1:]]))
    twice = problem.on_part(problem.signal.holding([Piece.joined([piece, piece])]))
    table = replace(twice, lead=0).objective
    scores, cuts, pace = np.full(2, -np.inf), np.zeros((2, 2), np.int64), Pace()
    begin = 0
    while begin < stop:
        until = min(stop, begin + max(1, pace.effort() // len(rows)))
        _scan_arcs(table, rows, problem.min_size, begin, until, np.empty(len(rows)), scores, cuts)
        begin = until
    single, pair = (cuts + low).tolist()
    steps = [Step(scores[0], (single[1],)), Step(scores[1] / 2, tuple(pair))]
    return [step for step in steps if step.score > -np.inf]


@kernel
def _scan_arcs(
    table: Table,
    rows: Ints,
    min_size: int,
    begin: int,
    until: int,
    arcs: Floats,
    gains: Floats,
    cuts: Ints,
) -> None:
    """Try the arcs that start at the edges from `begin` to `until`, and keep the best so far.

    `table` is that of the doubled segment. An arc that starts at edge 0 is a single cut, and is
    kept in item 0 of `gains` and `cuts`. Any other is kept in item 1. `arcs` is scratch space.
    """
    last = len(rows) - 1
    whole = segment_cost(table, 0, last)
    for i in range(begin, until):
        if 0 < rows[i] - rows[0] < min_size:
            continue
        kind = 1 if i else 0
        first, stop = inner_edges(rows, min_size, i, last)
        for j in range(first, stop):
            arcs[j] = segment_cost(table, i, j)
        for j in range(first, stop):
            gain = whole - arcs[j] - segment_cost(table, j, last + i)
            if gain > gains[kind]:
                gains[kind], cuts[kind, 0], cuts[kind, 1] = gain, i, j
