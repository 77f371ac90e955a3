"""A quick estimate of each channel's noise from its first differences, for ``scale="noise"``.

It takes the noise to be independent. The named penalties fit a model: see `xcpd._calibration`.
"""

from typing import NamedTuple

import numpy as np

from xcpd._core.channels import each_channel
from xcpd._core.errors import TOO_LARGE, SeriesError
from xcpd._core.floats import TINY
from xcpd._core.jit import kernel
from xcpd._core.signal import Signal
from xcpd._core.types import Bools, Floats

# These constants are round numbers, chosen for the purposes that their comments give.

# A median needs all its values in memory, so a long signal is measured on a subsample: at most this
# many evenly spaced stretches, each of this many consecutive samples.
_MOST_STRETCHES = 128
_STRETCH_LENGTH = 128
# This many zero differences in a row mean a stuck sensor, which says nothing about the noise.
STUCK_LENGTH = 32
# A difference of more than this many times the median absolute difference is a step, not noise. For
# Gaussian noise, that is 5.4 standard deviations of the differences.
_STEP_MEDIANS = 8.0
# A channel is noisy if at least this share of its non-zero differences directly follow another.
LEAST_CONSECUTIVE_SHARE = 0.25
# A channel without noise is given a deviation this many times smaller than its smallest step, so
# that every step stands out.
NOISELESS_STEP_DEVIATIONS = 10
# The deviation is at least this fraction of the channel's range. The tails of a smooth pulse may be
# so small that they underflow, and dividing by such a deviation would overflow.
LEAST_RELATIVE_DEVIATION = 2.0**-60
HUGE = 1e300  # safely inside the range of float64


class Noise(NamedTuple):
    deviation: Floats
    """The standard deviation of each channel's noise. It is never 0: a constant channel gets 1."""
    varies: Bools
    """Whether each channel takes more than one value."""


def _has_noise(differences: Floats) -> bool:
    """Whether a channel has noise, as opposed to levels that it holds exactly.

    Even coarsely rounded noise often changes on two consecutive samples, which clean steps do not.
    """
    changed = differences != 0
    consecutive = np.count_nonzero(changed[1:] & changed[:-1])
    return bool(consecutive >= LEAST_CONSECUTIVE_SHARE * np.count_nonzero(changed) > 0)


def measure_noise(signal: Signal) -> Noise:
    """Estimate the level of each channel's noise."""
    if signal.partial:
        return _noise_by_channel(signal)
    differences, extent = _sample_differences(signal)
    varies = extent > 0
    deviation = np.ones(signal.channels)
    for j in np.flatnonzero(varies):
        if _has_noise(differences[j]):
            deviation[j] = _robust_deviation(differences[j])
        else:
            smallest_step = np.abs(differences[j, differences[j] != 0]).min(initial=extent[j])
            deviation[j] = smallest_step / NOISELESS_STEP_DEVIATIONS
        deviation[j] = max(deviation[j], extent[j] * LEAST_RELATIVE_DEVIATION, TINY)
    return Noise(deviation, varies)


def _noise_by_channel(signal: Signal) -> Noise:
    """For a partial signal: each channel's noise, from the rows in which it is present."""
    nothing = Signal.of(np.zeros((1, 1)))
    each = [
        measure_noise(channel if channel.length else nothing) for channel in each_channel(signal)
    ]
    return Noise(*map(np.hstack, zip(*each, strict=True)))


def _robust_deviation(differences: Floats) -> float:
    """A channel's `Noise.deviation`.

    The variance of independent noise is half the mean square of its first differences. Steps and
    stuck stretches are left out of that mean.
    """
    sizes = np.abs(differences[differences != 0])
    zeros = len(differences) - len(sizes)
    median = float(np.partition(sizes, len(sizes) // 2)[len(sizes) // 2])
    usual, stuck = sizes[sizes <= _STEP_MEDIANS * median] / median, 0
    if zeros >= STUCK_LENGTH:
        zero_runs = np.diff(np.flatnonzero(differences), prepend=-1, append=len(differences)) - 1
        stuck = int(zero_runs[zero_runs >= STUCK_LENGTH].sum())
    variance = np.square(usual).sum() / (len(usual) + zeros - stuck) / 2
    # Rounded noise has heavier tails than its variance suggests. A floor of half the rounding step
    # keeps a blip of one such step from being detected as a change.
    return max(median * float(np.sqrt(variance)), float(sizes.min()) / 2)


def _sample_differences(signal: Signal) -> tuple[Floats, Floats]:
    """The first differences in the subsample, ``(channels, count)``, and each channel's range."""
    capacity = _STRETCH_LENGTH * _MOST_STRETCHES
    period = _STRETCH_LENGTH * max(1, -(-signal.length // capacity))
    differences = np.empty((signal.channels, min(signal.length, capacity)))
    last = signal.first_row()
    low, high = last.copy(), last.copy()
    row = count = 0
    for piece in signal:
        count = _collect_differences(piece.values, row, period, last, low, high, differences, count)
        row += len(piece.values)
    if max(high.max(), -low.min()) > HUGE:
        raise SeriesError(TOO_LARGE)
    return differences[:, :count], high - low


@kernel
def _collect_differences(
    values: Floats,
    row: int,
    period: int,
    last: Floats,
    low: Floats,
    high: Floats,
    differences: Floats,
    count: int,
) -> int:
    """Append the differences of one piece, which starts at `row`, and return their new count.

    A stretch starts every `period` rows. `last` (the previous row) and each channel's extremes,
    `low` and `high`, are updated in place.
    """
    for i in range(len(values)):
        if (row + i) % period < _STRETCH_LENGTH and row + i > 0:
            for j in range(len(last)):
                differences[j, count] = values[i, j] - last[j]
            count += 1
        for j in range(len(last)):
            last[j] = values[i, j]
            low[j], high[j] = min(low[j], last[j]), max(high[j], last[j])
    return count
