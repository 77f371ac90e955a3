"""Binary segmentation, and its wild and seeded variants, which also search extra intervals."""

import bisect
import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from xcpd._core import arguments
from xcpd._core.jit import kernel
from xcpd._core.method import set_fields
from xcpd._core.pace import Pace
from xcpd._core.tables import Table, focus, segment_cost
from xcpd._core.types import Floats, Ints
from xcpd._solvers.effort import Effort
from xcpd._solvers.evaluation import inner_edges
from xcpd._solvers.problem import Problem
from xcpd.searches._greedy import Greedy, Step

# The estimates of `effort` count two evaluations for each edge of an interval. For a kernel cost,
# an interval that covers a fraction f of the series takes f² passes. If every cut halves its
# segment, binary segmentation takes two passes, and evaluating its result at most one more.
_BINSEG_PASSES = 3
_BINSEG_EVALUATIONS_PER_EDGE = 40  # 2·log₂ n for a million edges
# Keeps a ratio that is a whole number but for rounding from being rounded up to the next.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class BinSeg(Greedy):
    """Take the best single cut of any segment, again and again. Approximate, in O(n·log n).

    Examples
    --------
    >>> xcpd.detect([0, 0, 7, 7, 7, 2, 2], search="binseg", n_breakpoints=2).breakpoints
    array([2, 5])
    """

    name = "binseg"

    def _intervals(self, last: int) -> Ints:
        """The extra intervals to search beside the segments, as pairs of edges from 0 to `last`."""
        return np.empty((0, 2), np.int64)

    def effort(self, edges: int, count: int | None, prunable: bool) -> Effort:
        return Effort(evaluations=2 * edges * math.log2(edges + 1), passes=_BINSEG_PASSES)

    def _steps(self, problem: Problem, count: int | None) -> Iterator[Step]:
        table, rows = problem.objective, problem.rows
        edges, scratch = [0, len(rows) - 1], np.empty(len(rows))

        def candidates(intervals: Ints) -> Iterator[tuple[float, int, int, int]]:
            """Each interval's best cut as ``(-gain, cut, low, high)``, the largest gain first."""
            cuts, gains = np.zeros(len(intervals), np.int64), np.full(len(intervals), -np.inf)
            progress, pace = np.zeros(2, np.int64), Pace()
            while progress[0] < len(intervals):
                _best_cuts(
                    table,
                    rows,
                    problem.min_size,
                    intervals,
                    scratch,
                    cuts,
                    gains,
                    progress,
                    pace.effort(),
                )
            for i in np.flatnonzero(cuts)[np.argsort(-gains[cuts > 0], kind="stable")]:
                yield -gains.item(i), cuts.item(i), intervals.item(i, 0), intervals.item(i, 1)

        # The extra intervals are many, and their cuts are sorted already. So they are kept out of
        # the heap, and only the best that is still waiting is compared with its top.
        extra = candidates(self._intervals(edges[1]))
        waiting = next(extra, None)
        queue = list(candidates(np.array([edges])))
        while queue:
            if waiting is not None and waiting < queue[0]:
                (negated_gain, cut, low, high), waiting = waiting, next(extra, None)
            else:
                negated_gain, cut, low, high = heapq.heappop(queue)
            i = bisect.bisect(edges, low)
            if edges[i] >= high:  # no breakpoint has been placed inside the interval
                yield Step(-negated_gain, (cut,))
                edges.insert(i, cut)
                for candidate in candidates(np.array([edges[i - 1 : i + 1], edges[i : i + 2]])):
                    heapq.heappush(queue, candidate)


@dataclass(frozen=True)
class WBS(BinSeg):
    """Wild binary segmentation: `BinSeg` that also looks within random intervals.

    Parameters
    ----------
    n_intervals : int, default 1000
        How many random intervals are drawn.
    seed : int, default 0
        The intervals depend only on this seed and on the length of the series.

    Examples
    --------
    >>> xcpd.detect([0] * 20 + [5] * 3 + [0] * 20, search="wbs", penalty=10).breakpoints
    array([20, 23])
    """

    name = "wbs"
    n_intervals: int = 1000
    seed: int = 0

    def __post_init__(self) -> None:
        set_fields(
            self,
            n_intervals=arguments.integer("n_intervals", self.n_intervals, 0),
            seed=arguments.integer("seed", self.seed, 0),
        )

    def _intervals(self, last: int) -> Ints:
        return np.sort(
            np.random.default_rng(self.seed).integers(0, last + 1, (self.n_intervals, 2))
        )

    def effort(self, edges: int, count: int | None, prunable: bool) -> Effort:
        # A random interval covers a third of the series on average, so it takes less than one
        # evaluation for each edge. The mean square of that fraction is a sixth.
        return Effort(
            evaluations=edges * (self.n_intervals + _BINSEG_EVALUATIONS_PER_EDGE),
            passes=_BINSEG_PASSES + self.n_intervals / 6,
            alternative="search='seeded'",
        )


@dataclass(frozen=True)
class Seeded(BinSeg):
    """`BinSeg` that also looks within a fixed grid of intervals at every scale, in O(n·log n).

    Parameters
    ----------
    decay : float, default 1/√2
        The ratio of the lengths at successive scales, from 0.5 up to below 1.

    Examples
    --------
    >>> xcpd.detect([0] * 20 + [5] * 3 + [0] * 20, search="seeded", penalty=10).breakpoints
    array([20, 23])
    """

    name = "seeded"
    decay: float = 0.5**0.5

    def __post_init__(self) -> None:
        set_fields(self, decay=arguments.number("decay", self.decay, 0.5))
        if self.decay >= 1:
            raise ValueError(f"decay must be below 1, not {self.decay!r}")

    def _intervals(self, last: int) -> Ints:
        scales, length = [super()._intervals(last)], last * self.decay
        while length >= 2:
            # Neighbouring intervals overlap by at least half their length.
            count = 2 * math.ceil(last / length - _ROUNDING) - 1
            starts = np.linspace(0, last - length, count)
            scales.append(np.rint([starts, starts + length]).T.astype(np.int64))
            length *= self.decay
        return np.ascontiguousarray(np.concatenate(scales))

    def effort(self, edges: int, count: int | None, prunable: bool) -> Effort:
        # The intervals of each scale cover the series twice. Their passes form a geometric series.
        return Effort(
            evaluations=4 * edges * math.log(edges + 1, 1 / self.decay),
            passes=_BINSEG_PASSES + 2 / (1 - self.decay),
        )


@kernel
def _best_cuts(
    table: Table,
    rows: Ints,
    min_size: int,
    intervals: Ints,
    left: Floats,
    cuts: Ints,
    gains: Floats,
    progress: Ints,
    effort: int,
) -> None:
    """Write each interval's best cut and its gain to `cuts` and `gains`.

    It returns after about `effort` evaluations. `progress` holds the interval that it has reached
    and how many of that interval's evaluations are done, so that the next call can resume.

    The costs to the left of all the cuts are evaluated first, and kept in `left`. Those to the
    right follow. That order is the quickest for a table that keeps a moving window.
    """
    i, done = progress[0], progress[1]
    while i < len(intervals) and effort > 0:
        low, high = intervals[i, 0], intervals[i, 1]
        first, stop = inner_edges(rows, min_size, low, high)
        size = stop - first
        until = min(2 * size, done + effort)
        focus(table, low, high)
        for t in range(first + done, first + min(until, size)):
            left[t] = segment_cost(table, low, t)
        if until > size:
            whole, best, cut = segment_cost(table, low, high), gains[i], cuts[i]
            for t in range(first + max(done - size, 0), first + until - size):
                gain = whole - left[t] - segment_cost(table, t, high)
                if gain > best:
                    best, cut = gain, t
            gains[i], cuts[i] = best, cut
        effort -= 1 + until - done
        i, done = (i + 1, 0) if until == 2 * size else (i, until)
    progress[0], progress[1] = i, done
