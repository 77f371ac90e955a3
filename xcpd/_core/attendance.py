"""Telling scattered losses from a channel that is absent: it dies, starts late or runs slower."""

import math

import numpy as np

from xcpd._core.jit import kernel
from xcpd._core.types import Bools, Floats, Ints

# These are round numbers. A channel is absent if it misses 32 samples in a row, or a tenth of a
# short series, since a change could hide in so many. Random losses of 30% do that less than once in
# 1e16.
_OUTAGE_SAMPLES, _OUTAGE_SHARE = 32, 0.1
# It is also absent if it misses nearly half of all samples, as one does that runs at half the rate.
_SLOW_SHARE = 0.45
_FEWEST_MISSING = 8  # fewer say nothing about a sensor, however short the series
_FEWEST_MISSING_SO_FAR = 128  # a stream is judged again and again, so chance must be ruled out
_OCTAVES = 64  # the distances between a channel's values are counted by their power of two

_MISSING, _RUN, _LONGEST = _COUNTERS = range(3)


class Attendance:
    """How often each channel has no value in a sample in which another has one."""

    def __init__(self, channels: int, main: int, whole_samples: int = 0) -> None:
        """The first `main` channels are segmented, and a sample with none of those is not counted.

        The count starts after `whole_samples` that have every channel.
        """
        self.samples, self._main = whole_samples, main
        self._counters = np.zeros((len(_COUNTERS), channels), np.int64)
        self._distances = np.zeros((channels, _OCTAVES), np.int64)
        self._distances[:, 0] = whole_samples

    def add(self, values: Floats) -> None:
        self.samples += _count(values, self._main, self._counters, self._distances)

    @property
    def missing(self) -> Ints:
        return self._counters[_MISSING]

    def absent(self, *, so_far: bool = False) -> Bools:
        """Which channels have values, but also an outage or a slower rate.

        With `so_far` the series goes on, so it gets no allowance for being short.
        """
        outage = np.clip(_OUTAGE_SHARE * self.samples, _FEWEST_MISSING, _OUTAGE_SAMPLES)
        fewest = _FEWEST_MISSING_SO_FAR if so_far else _FEWEST_MISSING
        out = self._counters[_LONGEST] >= (_OUTAGE_SAMPLES if so_far else outage)
        slow = self.missing >= max(fewest, _SLOW_SHARE * self.samples)
        return (out | slow) & (self.missing < self.samples)

    def usual_distances(self) -> Ints:
        """The median distance between each channel's values, rounded down to a power of two."""
        counts = np.cumsum(self._distances, axis=1)
        return 2 ** (2 * counts >= counts[:, -1:]).argmax(axis=1)


@kernel
def _count(values: Floats, main: int, counters: Ints, distances: Ints) -> int:
    """Update the counters and the histograms of distances, and return how many samples counted."""
    samples = 0
    for i in range(len(values)):
        occupied = False
        for j in range(main):
            occupied |= not math.isnan(values[i, j])
        for j in range(values.shape[1] if occupied else 0):
            if math.isnan(values[i, j]):
                counters[_MISSING, j] += 1
                counters[_RUN, j] += 1
                counters[_LONGEST, j] = max(counters[_LONGEST, j], counters[_RUN, j])
            else:
                octave = 0
                while (counters[_RUN, j] + 1) >> (octave + 1):
                    octave += 1
                distances[j, octave] += 1
                counters[_RUN, j] = 0
        samples += occupied
    return samples
