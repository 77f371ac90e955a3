"""Binary segmentation, plain and over extra intervals."""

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
        """Pairs of edges, beside the segments themselves, whose best cuts are candidates."""
        return np.empty((0, 2), np.int64)

    def effort(self, edges: int, count: int | None, prunable: bool) -> Effort:
        return Effort(evaluations=2 * edges * math.log2(edges + 1), passes=3)

    def _steps(self, problem: Problem, count: int | None) -> Iterator[Step]:
        table, rows = problem.objective, problem.rows
        edges, scratch = [0, len(rows) - 1], np.empty(len(rows))

        def candidates(intervals: Ints) -> Iterator[tuple[float, int, int, int]]:
            cuts, gains = np.zeros(len(intervals), np.int64), np.full(len(intervals), -np.inf)
            progress, pace = np.zeros(2, np.int64), Pace()
            while progress[0] < len(intervals):
                _best_cuts(
                    table, rows, problem.min_size, intervals, scratch, cuts, gains, progress,
                    pace.effort(),
                )  # fmt: skip
            for i in np.flatnonzero(cuts)[np.argsort(-gains[cuts > 0], kind="stable")]:
                yield -gains.item(i), cuts.item(i), intervals.item(i, 0), intervals.item(i, 1)

        # The extra intervals are many and already in order, so the queue holds one at a time.
        extra = candidates(self._intervals(edges[1]))
        waiting = next(extra, None)
        queue = list(candidates(np.array([edges])))
        while queue:
            if waiting is not None and waiting < queue[0]:
                (loss, cut, low, high), waiting = waiting, next(extra, None)
            else:
                loss, cut, low, high = heapq.heappop(queue)
            i = bisect.bisect(edges, low)
            if edges[i] >= high:  # no breakpoint has fallen within it
                yield Step(-loss, (cut,))
                edges.insert(i, cut)
                for candidate in candidates(np.array([edges[i - 1 : i + 1], edges[i : i + 2]])):
                    heapq.heappush(queue, candidate)


@dataclass(frozen=True)
class WBS(BinSeg):
    """Wild binary segmentation: `BinSeg` that also looks within random intervals.

    Parameters
    ----------
    n_intervals : int, default 1000
    seed : int, default 0
        The intervals depend on it and on the series' length alone.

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
        return Effort(
            evaluations=edges * (self.n_intervals + 40),
            passes=3 + self.n_intervals / 6,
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
            starts = np.linspace(0, last - length, 2 * math.ceil(last / length - 1e-9) - 1)
            scales.append(np.rint([starts, starts + length]).T.astype(np.int64))
            length *= self.decay
        return np.ascontiguousarray(np.concatenate(scales))

    def effort(self, edges: int, count: int | None, prunable: bool) -> Effort:
        return Effort(
            evaluations=4 * edges * math.log(edges + 1, 1 / self.decay),
            passes=3 + 2 / (1 - self.decay),
        )


@kernel
def _best_cuts(
    table: Table, rows: Ints, min_size: int, intervals: Ints, left: Floats,
    cuts: Ints, gains: Floats, progress: Ints, effort: int,
) -> None:  # fmt: skip
    """All the left parts of an interval come first, then the right ones, as a moving window likes.

    `progress` holds the interval, and how many of its parts are done.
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
