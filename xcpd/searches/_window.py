"""Sliding windows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np

from xcpd._core import arguments
from xcpd._core.arguments import Span
from xcpd._core.jit import kernel
from xcpd._core.method import set_fields
from xcpd._core.sampling import Sampling
from xcpd._core.types import Bools, Floats, Ints
from xcpd._solvers.effort import Effort
from xcpd._solvers.evaluation import segment_costs
from xcpd._solvers.problem import Problem
from xcpd.searches._greedy import Greedy, Step

# By default half a window is a tenth of the series, up to 50 samples. Both are round numbers.
_HALVES_IN_SERIES, _LONGEST_DEFAULT_HALF = 10, 50
# Each edge takes three evaluations: the window and its halves. But `effort` prices an evaluation as
# that of a long segment, and windows are short. As a rough correction it counts only so many edges.
_MOST_EDGES_COUNTED = 200


@dataclass(frozen=True)
class Window(Greedy):
    """Score each sample by the gain of cutting a window around it, and take the peaks.

    Approximate, in O(n). Peaks are taken from the highest down, at least `half_width` apart.

    Parameters
    ----------
    half_width : int or duration, optional
        The length of the window on each side; at least `min_size`. By default a tenth of the
        series, up to 50 samples.

    Examples
    --------
    >>> search = xcpd.searches.Window(half_width=5)
    >>> xcpd.detect([0] * 20 + [5] * 20, search=search, penalty=10).breakpoints
    array([20])
    """

    name = "window"
    half_width: Span | None = None

    def __post_init__(self) -> None:
        if self.half_width is not None:
            set_fields(self, half_width=arguments.span("half_width", self.half_width))

    def in_samples(self, sampling: Sampling) -> Self:
        if self.half_width is None:
            return self
        return replace(self, half_width=sampling.samples("half_width", self.half_width))

    def effort(self, edges: int, count: int | None, prunable: bool) -> Effort:
        return Effort(evaluations=3.0 * min(edges, _MOST_EDGES_COUNTED))

    def _half_width_in_rows(self, problem: Problem) -> int:
        if self.half_width is None:
            default = min(_LONGEST_DEFAULT_HALF, problem.signal.length // _HALVES_IN_SERIES)
            return max(problem.min_size, default)
        return max(problem.min_size, -(-cast(int, self.half_width) // problem.signal.step))

    def scores(self, problem: Problem) -> tuple[Ints, Floats]:
        """Return the edges that have room for a window, and the gain of cutting it at each."""
        table, rows, reach = problem.objective, problem.rows, self._half_width_in_rows(problem)
        edges = np.flatnonzero((rows - rows[0] >= reach) & (rows[-1] - rows >= reach))
        lows = np.searchsorted(rows, rows[edges] - reach, "right") - 1
        highs = np.searchsorted(rows, rows[edges] + reach)
        parts = segment_costs(table, lows, edges) + segment_costs(table, edges, highs)
        return edges, segment_costs(table, lows, highs) - parts

    def _steps(self, problem: Problem, count: int | None) -> Iterator[Step]:
        edges, scores = self.scores(problem)
        order, taken = np.argsort(-scores, kind="stable"), np.ones(len(edges), bool)
        _suppress_non_maxima(problem.rows[edges], order, self._half_width_in_rows(problem), taken)
        for i in order[taken[order]]:
            yield Step(scores[i], (edges[i],))


@kernel
def _suppress_non_maxima(rows: Ints, order: Ints, reach: int, taken: Bools) -> None:
    """Go through the peaks in `order`, and clear `taken` within `reach` rows of each one kept."""
    for peak in order:
        for direction in (-1, 1):
            i = peak + direction
            while taken[peak] and 0 <= i < len(rows) and abs(rows[i] - rows[peak]) < reach:
                taken[i], i = False, i + direction
