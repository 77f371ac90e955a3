"""The fused lasso, by following its path.

Let c be the running sum of the residuals, and λ half the penalty. The fit may jump only where ‖c‖
equals λ. Once it jumps somewhere, the direction of c there stays the same as λ falls. Between two
jumps, c is therefore the segment's own centred running sum, plus λ times the linear interpolation
of the directions at its ends. So the λ at which a segment next splits can be found from that
segment alone. On one channel this is the exact path; on several it is group LARS.
"""

import heapq
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from xcpd._core.jit import inline, kernel
from xcpd._core.running_sums import COUNT, SUMS, SumsTable, between
from xcpd._core.types import Floats, Ints
from xcpd._solvers.effort import Effort
from xcpd._solvers.evaluation import inner_edges
from xcpd._solvers.problem import Partition, Problem
from xcpd.costs import Cost
from xcpd.searches._greedy import Greedy, Step
from xcpd.searches._pelt import Pelt

# Relative tolerances, as round numbers above the 2e-16 of a float64. Below the first, a difference
# of two sums is taken for zero. The second is for quantities that take more operations to compute.
_SUM_ROUNDING = 1e-14
_ROUNDING = 1e-12


@dataclass(frozen=True)
class FusedLasso(Greedy):
    """The jumps of the fit u that minimises ``Σ‖y - u‖² + penalty·Σ‖Δu‖``. For `l2` only.

    A number given as the penalty is the one in this objective. A named penalty is a price for each
    breakpoint, as in other searches, and selects the best subset of the jumps on the path. With
    ``min_size=1`` no jump is ruled out.

    Examples
    --------
    >>> xcpd.detect([0, 0, 7, 7, 7, 2, 2], search="fused_lasso", penalty=1).breakpoints
    array([2, 5])
    """

    name = "fused_lasso"
    takes_partial = False

    def check(self, cost: Cost, channels: int) -> None:
        if cost.traits(channels).squares is None:
            raise ValueError(
                f"the search 'fused_lasso' fits a mean by least squares, so it cannot use the cost "
                f"{cost.name!r}; use the cost 'l2', or the search 'pelt'"
            )

    def effort(self, edges: int, count: int | None, prunable: bool) -> Effort:
        # As for binary segmentation, but it reads only running sums, so there are no passes.
        return Effort(evaluations=2 * edges * math.log2(edges + 1), passes=0)

    def with_given_penalty(self, problem: Problem, penalty: float) -> Partition:
        return super().with_penalty(problem, penalty)

    def with_penalty(self, problem: Problem, penalty: float) -> Partition:
        # A cut with `min_size` rows or more on each side gains at most 2·‖c‖² / min_size. So the
        # path is followed down to the λ below which no cut would gain the penalty.
        least = math.sqrt(penalty * problem.min_size / 2)
        candidates = super().with_penalty(replace(problem, min_size=1), 2 * least).rows
        best = Pelt().with_penalty(problem.on_part(problem.signal.cut_only_at(candidates)), penalty)
        return replace(best, problem=problem)

    def _steps(self, problem: Problem, count: int | None) -> Iterator[Step]:
        table = cast(SumsTable, problem.prepared.table)  # `check` allows no other cost
        rows = problem.rows
        last = len(rows) - 1
        directions = {0: np.zeros(problem.signal.channels), last: np.zeros(problem.signal.channels)}
        queue: list[tuple[float, int, int, int]] = []  # a heap of (-λ, cut, low, high)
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
def _running_sum_terms(
    table: SumsTable, low: int, t: int, high: int, ends: Floats, j: int
) -> tuple[float, float]:
    """The terms of c at edge t, on channel j: the centred running sum, and the factor of λ."""
    share = (table.high[t, COUNT] - table.high[low, COUNT]) / (
        table.high[high, COUNT] - table.high[low, COUNT]
    )
    total = share * between(table.high, table.low, low, high, SUMS + j)[0]
    centred = between(table.high, table.low, low, t, SUMS + j)[0] - total
    centred = centred if abs(centred) > _SUM_ROUNDING * abs(total) else 0.0
    return centred, ends[0, j] + share * (ends[1, j] - ends[0, j])


@kernel
def _next_jump(
    table: SumsTable, rows: Ints, min_size: int, low: int, high: int, ends: Floats
) -> tuple[float, int]:
    """Return the largest λ at which a segment splits, and the edge, which is 0 if it cannot.

    ``ends[0]`` and ``ends[1]`` are the directions of c at the segment's ends. The direction at the
    new jump is written to ``ends[2]``.
    """
    first, stop = inner_edges(rows, min_size, low, high)
    best, cut = 0.0, first if first < stop else 0
    for t in range(first, stop):
        centred_norm2 = product = line_norm2 = along = 0.0
        for j in range(ends.shape[1]):
            centred, line = _running_sum_terms(table, low, t, high, ends, j)
            centred_norm2 += centred**2
            product += centred * line
            line_norm2 += line**2
            along += centred * ends[0, j]
        # Among cuts that tie, the fit would not really jump at one next to a jump in the same
        # direction. So a tie goes to the later cut if the jump on the left has its direction, and
        # otherwise to the earlier.
        margin = 1 - _ROUNDING if along > 0 else 1 + _ROUNDING
        # The positive root of ‖centred + λ·line‖ = λ is centred_norm2 / divisor.
        divisor = math.sqrt(product**2 + max(0.0, 1 - line_norm2) * centred_norm2) - product
        if divisor > _ROUNDING * abs(product) and centred_norm2 > margin * best * divisor:
            best, cut = centred_norm2 / divisor, t
    for j in range(ends.shape[1] if cut else 0):
        centred, line = _running_sum_terms(table, low, cut, high, ends, j)
        direction = centred / best + line if best else line
        ends[2, j] = direction if ends.shape[1] > 1 else math.copysign(1.0, direction)
    return best, cut
