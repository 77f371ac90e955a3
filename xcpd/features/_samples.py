"""Preparing samples for the feature kernels: standardising them, and filling short gaps."""

import math
from typing import NamedTuple

import numpy as np

from xcpd._core import lanes
from xcpd._core.jit import inline, kernel
from xcpd._core.lanes import Lanes
from xcpd._core.moments import channel_moments
from xcpd._core.recording import Recording
from xcpd._core.types import Bools, Floats, Ints

CENTRE, FACTOR = range(2)
# A gap is interpolated if it is no longer than the window divided by this. It is a round number,
# chosen so that one gap makes up only a small part of a window.
_WINDOW_TO_LONGEST_GAP = 4


class Standardised(NamedTuple):
    """A recording, with the scaling that gives each channel mean 0 and variance 1.

    Kernels compute ``(values - centre) * factor`` as they read, so no scaled copy is made.
    """

    recording: Recording
    scaling: Floats
    """The rows `CENTRE` and `FACTOR`, with a column for each channel."""

    @classmethod
    def of(cls, recording: Recording) -> "Standardised":
        blocks = (values for _, values in recording.parts())
        centre, deviation = channel_moments(blocks, recording.channels)
        return cls(recording, np.array([centre, 1 / deviation]))


@inline
def values_near(values: Floats, channel: int, sample: int, reach: int) -> Lanes:
    """For each lane from `channel` on, a value near `sample` that is not missing.

    It is the first from `sample` on or, failing that, the last before it. It is NaN if there is
    none within `reach` samples. Kernels subtract it from the samples around it, which avoids losing
    precision to a large offset, and gives exactly 0 where a channel is constant.
    """
    found = lanes.filled(math.nan)
    for distance in range(2 * reach - 1):
        i = sample + distance if distance < reach else sample + reach - 1 - distance
        if 0 <= i < len(values):
            found = lanes.where(
                found == found, found, lanes.load(values, i, channel, values.shape[1])
            )
            if not lanes.anywhere(found != found):
                break
    return found


def bridged(values: Floats, window: int) -> Floats:
    """The values, interpolated linearly across each gap that is short relative to the window."""
    return _interpolated(values, np.full(values.shape[1], max(1, window // _WINDOW_TO_LONGEST_GAP)))


def read_at_one_rate(recording: Recording, start: int, stop: int) -> Floats:
    """Read these samples, with each slow channel interpolated between its values."""
    if recording.reach is None:
        return recording.read(start, stop)
    margin = int(recording.reach.max())
    low, high = max(recording.start, start - margin), min(recording.stop, stop + margin)
    return _interpolated(recording.read(low, high), recording.reach)[start - low : stop - low]


def reach_into_outages(values: Floats, starts: Ints, window: int) -> Bools:
    """``(windows, channels)``: whether each window touches a gap of most of its length."""
    longest = np.full(values.shape[1], window - window // _WINDOW_TO_LONGEST_GAP)
    counts = np.zeros((len(values) + 1, values.shape[1]), np.int64)
    np.cumsum(np.isnan(_interpolated(values, longest)), axis=0, out=counts[1:])
    return counts[(starts + window).clip(0, len(values))] > counts[starts.clip(0, len(values))]


def _interpolated(values: Floats, longest: Ints) -> Floats:
    missing = np.flatnonzero(np.isnan(values))
    if len(missing):
        values = values.copy()
        _interpolate_gaps(values, missing, longest)
    return values


@kernel
def _interpolate_gaps(values: Floats, missing: Ints, longest: Ints) -> None:
    """Interpolate in place across each gap of up to `longest` samples, by channel.

    `missing` has the flat index of each NaN, in ascending order.
    """
    for index in missing:
        last, j = index // values.shape[1] - 1, index % values.shape[1]
        if (
            last < 0
            or not longest[j]
            or math.isnan(values[last, j])
            or not math.isnan(values[last + 1, j])
        ):
            continue  # no gap starts here, or it was filled already
        i = last + 2
        while i < len(values) and i - last <= longest[j] and math.isnan(values[i, j]):
            i += 1
        if i < len(values) and not math.isnan(values[i, j]):
            for k in range(last + 1, i):
                share = (k - last) / (i - last)
                values[k, j] = values[last, j] + share * (values[i, j] - values[last, j])
