"""The mean and standard deviation in a sliding window, in a time independent of its length.

A running sum would accumulate rounding errors, so a window's result would depend on where the sum
had started. Instead, the windows are taken in groups that all contain one sample, the anchor, and
cumulative sums run outwards from the anchor in both directions, as in van Herk's algorithm for a
sliding maximum. A window's sum is then its part before the anchor plus its part after it. Each
sample is added twice, and a window's result depends only on its own samples.
"""

import math

import numpy as np

from xcpd._core import lanes
from xcpd._core.jit import inline, kernel
from xcpd._core.lanes import Lanes, get, put, where
from xcpd._core.types import Floats, Ints
from xcpd.features._base import Grid
from xcpd.features._samples import CENTRE, FACTOR, Standardised, values_near

MOMENTS = 3
MEAN, DEVIATION, HIGH_PASS = range(MOMENTS)
"""The order of a frame's moments: the means of all channels, their standard deviations, and the
standard deviations of the high-pass filtered channels."""
# The cumulative sums have `_SUMS` lines for each edge (boundary between samples), in this order.
_SUMS = 3
_COUNT, _TOTAL, _SQUARES = range(_SUMS)
# At least one in this many of a window's samples must be present. It is a round number: with fewer,
# the window would show only a part of a cycle of the movement.
_LEAST_PRESENT_ONE_IN = 4


def window_moments(
    samples: Standardised, values: Floats, starts: Ints, grid: Grid, smoothing: int
) -> Floats:
    """The moments of the window at each of `starts`, as ``(windows, MOMENTS * channels)``.

    `starts` must consist of whole groups of the grid. The high-pass filtered signal is the signal
    minus its moving average over `smoothing` samples.
    """
    frames = np.empty((MOMENTS * len(starts), values.shape[1]))
    size = 2 * (grid.window + smoothing)
    stretch, sums = lanes.lines(size, _SUMS * (size + 1))
    spans = grid.window, grid.group, smoothing
    _fill_frames(values, samples.scaling, starts, *spans, stretch, sums, frames)
    return frames.reshape(len(starts), -1)


@kernel
def _fill_frames(
    values: Floats,
    scaling: Floats,
    starts: Ints,
    window: int,
    group: int,
    smoothing: int,
    stretch: Floats,
    sums: Floats,
    frames: Floats,
) -> None:
    """Write the moments of each window to `MOMENTS` rows of `frames`.

    `stretch` is scratch for the samples of one group of windows, with the anchor in its middle, and
    `sums` is scratch for their cumulative sums.
    """
    channels, middle = values.shape[1], len(stretch) // 2
    for first in range(0, len(starts), group):
        stop = min(first + group, len(starts))
        anchor = starts[stop - 1]
        for j in range(0, channels, lanes.WIDTH):
            origin = values_near(values, j, anchor, window)
            factor = lanes.load(scaling, FACTOR, j, channels)
            level = (origin - lanes.load(scaling, CENTRE, j, channels)) * factor
            for i in range(len(stretch)):
                sample = anchor - middle + i
                if 0 <= sample < len(values):
                    put(stretch, i, (lanes.load(values, sample, j, channels) - origin) * factor)
                else:
                    put(stretch, i, math.nan)

            for moment in (DEVIATION, HIGH_PASS):
                if moment == HIGH_PASS:
                    _subtract_moving_average(stretch, sums, smoothing)
                _cumulate_outwards(stretch, sums)
                for frame in range(first, stop):
                    start = starts[frame]
                    recorded = min(len(values), start + window) - max(0, start)
                    least = max(2, recorded // _LEAST_PRESENT_ONE_IN)
                    mean, deviation = _mean_and_deviation(
                        sums, middle + start - anchor, window, least
                    )
                    lanes.store(frames, MOMENTS * frame + moment, j, channels, deviation)
                    if moment == DEVIATION:
                        lanes.store(frames, MOMENTS * frame + MEAN, j, channels, level + mean)


@inline
def _cumulate_outwards(stretch: Floats, sums: Floats) -> None:
    """Fill `sums` with cumulative sums that start from 0 in the middle of the stretch.

    Before the middle they are negated, so that the sum over any range is still a difference of two.
    """
    middle = len(stretch) // 2
    for direction in (1, -1):
        count = total = squares = lanes.filled(0)
        edge = middle
        for _ in range(middle):
            value = get(stretch, edge if direction > 0 else edge - 1)
            present = value == value
            value = where(present, value, 0)
            signed, edge = direction * value, edge + direction
            count = count + where(present, direction, 0)
            total, squares = total + signed, squares + signed * value
            put(sums, _SUMS * edge + _COUNT, count)
            put(sums, _SUMS * edge + _TOTAL, total)
            put(sums, _SUMS * edge + _SQUARES, squares)


@inline
def _window_sum(sums: Floats, which: int, start: int, length: int) -> Lanes:
    """The count, total or sum of squares (`which`) of `length` samples from `start`, except NaN."""
    return get(sums, _SUMS * (start + length) + which) - get(sums, _SUMS * start + which)


@inline
def _subtract_moving_average(stretch: Floats, sums: Floats, length: int) -> None:
    """High-pass filter the stretch in place, except for its ends, which no window reaches."""
    for start in range(len(stretch) - length):
        average = _window_sum(sums, _TOTAL, start, length) / _window_sum(
            sums, _COUNT, start, length
        )
        put(stretch, start + length // 2, get(stretch, start + length // 2) - average)


@inline
def _mean_and_deviation(sums: Floats, start: int, length: int, least: int) -> tuple[Lanes, Lanes]:
    """A window's mean and standard deviation; NaN if fewer than `least` values are present."""
    count = _window_sum(sums, _COUNT, start, length)
    weight = 1 / where(count < least, math.nan, count)
    mean = _window_sum(sums, _TOTAL, start, length) * weight
    variance = _window_sum(sums, _SQUARES, start, length) * weight - mean * mean
    return mean, lanes.sqrt(where(variance < 0, 0, variance))
