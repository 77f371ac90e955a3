"""Removing the breakpoints at which no channel's level changes by ``min_change``."""

import heapq
import math
from dataclasses import dataclass

import numpy as np

from xcpd._core.recording import Recording
from xcpd._core.types import Bools, Floats, Ints
from xcpd._engine.drift import cell_edges, drift_of
from xcpd._engine.levels import (
    COUNT,
    PRODUCTS,
    TIME,
    TIME_SQUARES,
    VALUE,
    Levels,
    grouped,
    merged,
    ratio,
)
from xcpd._engine.min_change import Limits
from xcpd._engine.settings import Settings

_ENOUGH = 1 - 1e-9  # of the limit; a round allowance, so that a step of exactly that size counts


@np.errstate(over="ignore", invalid="ignore")  # if the squares overflow, no drift is measured
def large_enough(
    recording: Recording, settings: Settings, breakpoints: Ints, forced: Ints
) -> Bools:
    """Which breakpoints stay. Like the `forced` ones, which all do, they are rows of the input."""
    assert settings.min_change is not None
    cuts, traits = np.union1d(breakpoints, forced), settings.cost.traits(settings.channels)
    edges = np.union1d(cuts, cell_edges(recording.start, recording.stop))
    cells, places = Levels.of(recording, settings, edges), np.searchsorted(edges, cuts)
    limits, slopes = Limits.of(settings.min_change), np.zeros(cells.moments.shape[2])
    if not (traits.takes_times or traits.periods):
        for channel in np.flatnonzero(np.isfinite(limits.sizes)):
            slopes[channel] = drift_of(cells.moments[..., channel])
    rule = _Rule(limits, np.array(traits.periods), None if traits.takes_times else slopes)
    levels = Levels(grouped(cells.moments, np.append(0, places + 1)), cells.boundaries[places])
    return _merge(levels, np.isin(cuts, forced), rule)[np.searchsorted(cuts, breakpoints)]


@dataclass(frozen=True)
class _Rule:
    """How two neighbouring segments are compared."""

    limits: Limits
    periods: Floats
    """One turn of each channel, if they are angles."""
    slopes: Floats | None
    """The drift that all segments share. With None each has its own line, and a change of level is
    the jump from one line to the next."""

    def size(self, left: Floats, right: Floats, time: float) -> float:
        """The largest change on any channel, as a multiple of that channel's limit."""
        if math.isnan(time):  # the breakpoint is on a filled row, which has no time
            time = float(left[TIME].max() + right[TIME].max()) / 2
        before, after = self._level(left, time), self._level(right, time)
        change, present = np.abs(after - before), (left[COUNT] > 0) & (right[COUNT] > 0)
        if channels := len(self.periods):
            first, second = (level[:channels] + 1j * level[channels:] for level in (before, after))
            change = np.abs(np.angle(second * first.conj())) * self.periods / math.tau
            before, present = before[:channels], present[:channels]
        sizes, relative = self.limits
        counts = present & np.isfinite(sizes)
        limits = sizes[counts] * np.where(relative, np.abs(before), 1)[counts]
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            multiples = np.where(sizes[counts] > 0, change[counts] / limits, np.inf)
        return float(np.fmax.reduce(multiples, initial=0))

    def _level(self, moments: Floats, time: float) -> Floats:
        slopes = (
            ratio(moments[PRODUCTS], moments[TIME_SQUARES]) if self.slopes is None else self.slopes
        )
        return np.asarray(moments[VALUE] + slopes * (time - moments[TIME]))


def _merge(levels: Levels, fixed: Bools, rule: _Rule) -> Bools:
    """Remove the smallest change, and measure its neighbours again, until all are large enough.

    Returns which breakpoints stay.
    """
    moments, count = levels.moments.copy(), len(fixed)
    # Breakpoint k starts segment k + 1. A merged segment keeps the number of its first part.
    previous, following = list(range(-1, count)), list(range(1, count + 2))
    stays, sizes = np.ones(count + 1, bool), [math.inf] * (count + 1)
    queue: list[tuple[float, int]] = []

    def measure(segment: int) -> None:
        if 0 < segment <= count and not fixed[segment - 1]:
            left, time = moments[previous[segment]], levels.boundaries[segment - 1]
            sizes[segment] = rule.size(left, moments[segment], time)
            heapq.heappush(queue, (sizes[segment], segment))

    for segment in range(1, count + 1):
        measure(segment)
    while queue and queue[0][0] < _ENOUGH:
        size, segment = heapq.heappop(queue)
        if stays[segment] and size == sizes[segment]:
            left, right = previous[segment], following[segment]
            moments[left], stays[segment] = merged(moments[left], moments[segment]), False
            following[left] = right
            if right <= count:
                previous[right] = left
            measure(left)
            measure(right)
    return stays[1:]
