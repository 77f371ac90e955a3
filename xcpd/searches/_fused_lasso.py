"""The fused lasso, by following its path.

Let c be the running sum of the residuals. The fit may jump only where ‖c‖ equals λ, half the
penalty, and as λ falls c keeps its direction there. Between two jumps, c is then the segment's own
centred running sum plus λ times a line between those directions. So each segment says on its own
at which λ it next splits. On one channel this is the exact path; on several it is group LARS.
"""

import heapq
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xcpd._core.jit import inline, kernel
from xcpd._core.running_sums import COUNT, SUMS, between
from xcpd._core.types import Floats, Ints
from xcpd._solvers.effort import Effort
from xcpd._solvers.evaluation import inner_edges
from xcpd._solvers.problem import Partition, Problem
from xcpd.costs import Cost
from xcpd.searches._greedy import Greedy, Step
from xcpd.searches._pelt import Pelt


@dataclass(frozen=True)
class FusedLasso(Greedy):
    """The jumps of the fit u that minimises ``Σ‖y - u‖² + penalty·Σ‖Δu‖``. For `l2` only.

    A numeric penalty is that of this objective. A named one prices each breakpoint, and picks the
    best of those on the path. With ``min_size=1`` no jump is ruled out.

    Examples
    --------
    >>> xcpd.detect([0, 0, 7, 7, 7, 2, 2], search="fused_lasso", penalty=1).breakpoints
    array([2, 5])
    """

    name = "fused_lasso"

    def check(self, cost: Cost, channels: int) -> None:
        if cost.traits(channels).squares is None:
            raise ValueError(
                f"the search 'fused_lasso' fits a mean by least squares, so it cannot use the cost "
                f"{cost.name!r}; use the cost 'l2', or the search 'pelt'"
            )

    def effort(self, edges: int, count: int | None, prunable: bool) -> Effort:
        return Effort(evaluations=2 * edges * math.log2(edges + 1), passes=0)

    def with_given_penalty(self, problem: Problem, penalty: float) -> Partition:
        return super().with_penalty(problem, penalty)

    def with_penalty(self, problem: Problem, penalty: float) -> Partition:
        # A change that is worth its price has a running sum of at least this over `min_size` rows.
        least = math.sqrt(penalty * problem.min_size / 2)
        candidates = super().with_penalty(replace(problem, min_size=1), 2 * least).rows
        best = Pelt().with_penalty(problem.on_part(problem.signal.cut_only_at(candidates)), penalty)
        return replace(best, problem=problem)

    def _steps(self, problem: Problem, count: int | None) -> Iterator[Step]:
        table, rows = problem.prepared.table, problem.rows
        last = len(rows) - 1
        directions = {0: np.zeros(problem.signal.channels), last: np.zeros(problem.signal.channels)}
        queue: list[tuple[float, int, int, int]] = []
        edges, ceiling = [0, last], math.inf
        while True:
            for low, high in itertools.pairwise(edges):
                ends = np.array([directions[low], directions[high], directions[0]])
                level, cut = _next_jump(table, rows, problem.min_size, low, high, ends)
                if cut:
                    directions[cut] = ends[2]
                    heapq.heappush(queue, (-min(level, ceiling), cut, low, high))
            if not queue:
                return
            negated, cut, low, high = heapq.heappop(queue)
            edges, ceiling = [low, cut, high], -negated
            yield Step(2 * ceiling, (cut,))


@inline
def _parts(table: Any, low: int, t: int, high: int, ends: Floats, j: int) -> tuple[float, float]:
    """At edge t, on channel j: the centred running sum, and the line between the directions."""
    share = (table.high[t, COUNT] - table.high[low, COUNT]) / (
        table.high[high, COUNT] - table.high[low, COUNT]
    )
    total = share * between(table.high, table.low, low, high, SUMS + j)[0]
    centred = between(table.high, table.low, low, t, SUMS + j)[0] - total
    centred = centred if abs(centred) > 1e-14 * abs(total) else 0.0
    return centred, ends[0, j] + share * (ends[1, j] - ends[0, j])


@kernel
def _next_jump(
    table: Any, rows: Ints, min_size: int, low: int, high: int, ends: Floats
) -> tuple[float, int]:
    """The largest λ at which a segment splits, and where. ``ends[2]`` gets the new direction."""
    first, stop = inner_edges(rows, min_size, low, high)
    best, cut = 0.0, first if first < stop else 0
    for t in range(first, stop):
        size = overlap = length = along = 0.0
        for j in range(ends.shape[1]):
            centred, line = _parts(table, low, t, high, ends, j)
            size, overlap, length = size + centred**2, overlap + centred * line, length + line**2
            along += centred * ends[0, j]
        # Of cuts that tie, one next to a jump in the same direction would not itself jump.
        margin = 1 - 1e-12 if along > 0 else 1 + 1e-12
        # The positive root of ‖centred + λ·line‖ = λ.
        divisor = math.sqrt(overlap**2 + max(0.0, 1 - length) * size) - overlap
        if divisor > 1e-12 * abs(overlap) and size > margin * best * divisor:
            best, cut = size / divisor, t
    for j in range(ends.shape[1] if cut else 0):
        centred, line = _parts(table, low, cut, high, ends, j)
        direction = centred / best + line if best else line
        ends[2, j] = direction if ends.shape[1] > 1 else math.copysign(1.0, direction)
    return best, cut
