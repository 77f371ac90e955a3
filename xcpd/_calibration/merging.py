"""Bottom-up merging of one channel's segments, which gives the candidates among which to choose.

The breakpoints that gain least go first, so a large step stays exactly where it is, however many
others there are. In each function, `fits` is None if a segment has only a level.
"""

import math
from typing import NamedTuple

import numpy as np

from xcpd._calibration.regression import Regression, fit_segment, pool, write_residuals
from xcpd._core.jit import inline, natural, subroutine
from xcpd._core.types import Floats, Ints


class Segments(NamedTuple):
    """A doubly linked list. Segment 0 is the first, and one with no rows follows the last."""

    starts: Ints
    earlier: Ints
    later: Ints
    weights: Floats
    means: Floats
    gains: Floats
    """What the breakpoint at each one's start gains; inf if there is none, or it must stay."""

    @classmethod
    def with_room(cls, rows: int) -> "Segments":
        return cls(*np.empty((3, rows + 1), np.int64), *np.empty((3, rows + 1)))


class Brevity(NamedTuple):
    """Which segments are too short to stand alone. With a `shortest` of 0, any may be merged."""

    shortest: int
    stretch: int
    """The rows are stretches of this length, from different parts of a series. A segment at the end
    of one may be the beginning of a longer one, so it is never too short."""
    rows: int


@subroutine
def fit_segments(
    segments: Segments,
    fits: Regression | None,
    count: int,
    line: Floats,
    weights: Floats,
    brevity: Brevity,
) -> None:
    """Make the list anew, from the first `count` of `Segments.starts`."""
    segments.starts[count], segments.gains[count] = len(line), math.inf
    for k in range(count):
        start, stop = segments.starts[k], segments.starts[k + 1]
        weight = total = 0.0
        for i in range(start, stop):
            weight += weights[natural(i)]
            total += weights[natural(i)] * (line[natural(i)] - line[natural(start)])
        segments.weights[k], segments.means[k] = weight, line[start] + total / weight
        segments.later[k], segments.earlier[k + 1] = k + 1, k
        if fits is not None:
            fit_segment(fits, k, start, stop, line, weights)
        segments.gains[k] = _gain(segments, fits, k, brevity)


@subroutine
def merge_up_to(
    segments: Segments, fits: Regression | None, end: int, limit: float, brevity: Brevity
) -> None:
    """Remove breakpoints until all gain more than `limit`. `end` is the segment after the last.

    One is removed only if it gains no more than its two neighbours. As in the nearest-neighbour
    chain algorithm, walking downhill to such a place takes linear time in all.
    """
    gains, here = segments.gains, segments.later[0]
    while here != end:
        left, right = natural(segments.earlier[natural(here)]), segments.later[natural(here)]
        gain = gains[natural(here)]
        if gain > limit or gains[natural(right)] < gain:
            here = right
        elif gains[left] < gain:
            here = left
        else:
            share = segments.weights[here] / (segments.weights[left] + segments.weights[here])
            if fits is not None:
                fits.squares[left] = pool(fits, left, here, share, segments.weights[left], True)
            segments.means[left] += share * (segments.means[here] - segments.means[left])
            segments.weights[left] += segments.weights[here]
            segments.later[left], segments.earlier[right] = right, left
            for changed in (left, right):
                if changed != end:
                    gains[changed] = _gain(segments, fits, changed, brevity)
            here = max(segments.earlier[left], segments.later[0]) if left else right


@inline
def _gain(segments: Segments, fits: Regression | None, right: int, brevity: Brevity) -> float:
    if not right:
        return math.inf
    left = natural(segments.earlier[natural(right)])
    if brevity.shortest:
        start, middle = segments.starts[left], segments.starts[natural(right)]
        stop = segments.starts[natural(segments.later[natural(right)])]
        if not (_is_short(start, middle, brevity) or _is_short(middle, stop, brevity)):
            return math.inf
    weight, other = segments.weights[left], segments.weights[natural(right)]
    share = other / (weight + other)
    if fits is not None:
        together = pool(fits, left, right, share, weight, False)
        return max(together - fits.squares[left] - fits.squares[right], 0.0)
    return weight * share * (segments.means[natural(right)] - segments.means[left]) ** 2


@inline
def _is_short(start: int, stop: int, brevity: Brevity) -> bool:
    if stop - start >= brevity.shortest or brevity.stretch >= brevity.rows:
        return stop - start < brevity.shortest
    return start % brevity.stretch != 0 and stop % brevity.stretch != 0


@subroutine
def find_residuals(
    segments: Segments, fits: Regression | None, end: int, line: Floats, residuals: Floats
) -> None:
    here = 0
    while here != end:
        start, stop = segments.starts[here], segments.starts[segments.later[here]]
        if fits is not None:
            write_residuals(fits, here, start, stop, line, residuals)
        else:
            mean = segments.means[here]
            for i in range(start, stop):
                residuals[natural(i)] = line[natural(i)] - mean
        here = segments.later[here]
