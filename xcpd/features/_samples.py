"""How the kernels of features read a recording: standardised on the way."""

import math
from typing import NamedTuple

import numpy as np

from xcpd._core import lanes
from xcpd._core.jit import inline, kernel
from xcpd._core.lanes import Lanes
from xcpd._core.moments import channel_moments
from xcpd._core.recording import Recording
from xcpd._core.types import Floats, Ints

CENTRE, FACTOR = range(2)
_BRIDGED_SHARE = 4  # a gap of up to a window divided by this is bridged


class Standardised(NamedTuple):
    """A recording that stands for ``(values - centre) * factor``, of which no copy is made."""

    recording: Recording
    scaling: Floats
    """The lines `CENTRE` and `FACTOR`, with a column for each channel."""

    @classmethod
    def of(cls, recording: Recording) -> "Standardised":
        blocks = (values for _, values in recording.windows())
        centre, deviation = channel_moments(blocks, recording.channels)
        return cls(recording, np.array([centre, 1 / deviation]))


@inline
def values_near(values: Floats, channel: int, sample: int, reach: int) -> Lanes:
    """Each lane's first value from `sample` on, or else its last before. NaN if none is in reach.

    Offsets from such a value keep all their digits, and are exactly 0 where a channel is constant.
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
    """With a straight line through each gap that is short beside the window."""
    missing = np.flatnonzero(np.isnan(values))
    if len(missing):
        values = values.copy()
        _bridge(values, missing, max(1, window // _BRIDGED_SHARE))
    return values


@kernel
def _bridge(values: Floats, missing: Ints, longest: int) -> None:
    """`missing` has the flat index of each NaN, in ascending order."""
    for index in missing:
        last, j = index // values.shape[1] - 1, index % values.shape[1]
        if last < 0 or math.isnan(values[last, j]) or not math.isnan(values[last + 1, j]):
            continue  # no gap starts here, or it was filled already
        i = last + 2
        while i < len(values) and i - last <= longest and math.isnan(values[i, j]):
            i += 1
        if i < len(values) and not math.isnan(values[i, j]):
            for k in range(last + 1, i):
                share = (k - last) / (i - last)
                values[k, j] = values[last, j] + share * (values[i, j] - values[last, j])
