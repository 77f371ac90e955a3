"""The mean and the deviation in a sliding window, at a cost that does not depend on its length.

A running sum would carry the rounding errors of all that it has passed, and so depend on where it
started. Instead, a group of windows that have a sample in common, the anchor, takes cumulative sums
outwards from that sample, as van Herk's filter does with maxima. A window's sum is then the part
before the anchor plus the part after it. Each sample is added twice, and a window's result rests on
its own samples alone.
"""

import math

import numpy as np

from xcpd._core import lanes
from xcpd._core.jit import inline, kernel
from xcpd._core.lanes import Lanes, get, put, where
from xcpd._core.types import Floats, Ints
from xcpd.features._base import Grid
from xcpd.features._samples import CENTRE, FACTOR, Standardised, values_near

POSTURE, SWING, JOLT = range(3)
"""The order of a frame's moments: each channel's mean, its deviation, and that of its jolts."""
_COUNT, _TOTAL, _SQUARES, _SUMS = range(4)  # the cumulative sums at an edge, and their number
# A window needs a quarter of its samples, since fewer would show only a part of a cycle.
_LEAST_SHARE = 4


def window_moments(
    samples: Standardised, values: Floats, starts: Ints, grid: Grid, smoothing: int
) -> Floats:
    """A frame for each of `starts`, which are whole groups of the grid.

    The jolts are the signal after a high-pass filter: it, less its moving average over `smoothing`
    samples.
    """
    frames = np.empty((3 * len(starts), values.shape[1]))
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
    """`stretch` takes the samples of one group, with the anchor in its middle."""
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

            for moment in (SWING, JOLT):
                if moment == JOLT:
                    _subtract_moving_average(stretch, sums, smoothing)
                _cumulate_outwards(stretch, sums)
                for frame in range(first, stop):
                    start = starts[frame]
                    recorded = min(len(values), start + window) - max(0, start)
                    least = max(2, recorded // _LEAST_SHARE)
                    mean, deviation = _moments(sums, middle + start - anchor, window, least)
                    lanes.store(frames, 3 * frame + moment, j, channels, deviation)
                    if moment == SWING:
                        lanes.store(frames, 3 * frame + POSTURE, j, channels, level + mean)


@inline
def _cumulate_outwards(stretch: Floats, sums: Floats) -> None:
    """The sums are 0 at the middle edge, and count negatively before it."""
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
def _over(sums: Floats, which: int, start: int, length: int) -> Lanes:
    """One of the sums, of the values that are present among `length` from `start`."""
    return get(sums, _SUMS * (start + length) + which) - get(sums, _SUMS * start + which)


@inline
def _subtract_moving_average(stretch: Floats, sums: Floats, length: int) -> None:
    """The ends of the stretch, which no window reaches, stay as they are."""
    for start in range(len(stretch) - length):
        average = _over(sums, _TOTAL, start, length) / _over(sums, _COUNT, start, length)
        put(stretch, start + length // 2, get(stretch, start + length // 2) - average)


@inline
def _moments(sums: Floats, start: int, length: int, least: int) -> tuple[Lanes, Lanes]:
    """The mean and the deviation; NaN if fewer than `least` values are present."""
    count = _over(sums, _COUNT, start, length)
    weight = 1 / where(count < least, math.nan, count)
    mean = _over(sums, _TOTAL, start, length) * weight
    variance = _over(sums, _SQUARES, start, length) * weight - mean * mean
    return mean, lanes.sqrt(where(variance < 0, 0, variance))
