"""Estimating each channel's noise from its first differences, on which steps have little effect."""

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
_STUCK_LENGTH = 32
# A difference of more than this many times the median absolute difference is a step, not noise. For
# Gaussian noise, that is 5.4 standard deviations of the differences.
_STEP_MEDIANS = 8.0
# Before the channels are correlated, their differences are clipped at this many standard deviations
# of the noise, so that a few steps that they share do not dominate the correlation.
_CLIP_DEVIATIONS = 8.0
# A channel is noisy if at least this share of its non-zero differences directly follow another.
_LEAST_CONSECUTIVE_SHARE = 0.25
# A channel without noise is given a deviation this many times smaller than its smallest step, so
# that every step stands out.
_NOISELESS_STEP_DEVIATIONS = 10
# The deviation is at least this fraction of the channel's range. The tails of a smooth pulse may be
# so small that they underflow, and dividing by such a deviation would overflow.
_LEAST_RELATIVE_DEVIATION = 2.0**-60
_HUGE = 1e300  # safely inside the range of float64
_COPY_CORRELATION = 0.999  # two channels whose differences correlate more are copies of each other
_CHANNELS_PER_BLOCK = 256  # the correlation matrix is built in blocks of rows, to bound its memory


class Noise(NamedTuple):
    deviation: Floats
    """The standard deviation of each channel's noise. It is never 0: a constant channel gets 1."""
    varies: Bools
    """Whether each channel takes more than one value."""
    noisy: Bools
    """Whether each channel has noise, as opposed to levels that it holds exactly."""
    moving: Floats
    """The fraction of the time for which each channel is not stuck at one value."""
    overlap: float
    """The largest eigenvalue of the differences' correlation matrix: 1 for independent channels."""
    copies: int
    """The size of the largest group of channels that are copies of each other, up to a factor."""


def _has_noise(differences: Floats) -> bool:
    """Whether a channel has noise, as opposed to levels that it holds exactly.

    Even coarsely rounded noise often changes on two consecutive samples, which clean steps do not.
    """
    changed = differences != 0
    consecutive = np.count_nonzero(changed[1:] & changed[:-1])
    return bool(consecutive >= _LEAST_CONSECUTIVE_SHARE * np.count_nonzero(changed) > 0)


def measure_noise(signal: Signal) -> Noise:
    """Estimate the level of each channel's noise, and how much the channels have in common."""
    if signal.partial:
        return _noise_by_channel(signal)
    differences, extent = _sample_differences(signal)
    varies = extent > 0
    noisy = np.array([_has_noise(channel) for channel in differences])
    deviation, not_stuck = np.ones(signal.channels), np.ones(signal.channels)
    for j in np.flatnonzero(varies):
        if noisy[j]:
            deviation[j], not_stuck[j] = _robust_deviation(differences[j])
        else:
            smallest_step = np.abs(differences[j, differences[j] != 0]).min(initial=extent[j])
            deviation[j] = smallest_step / _NOISELESS_STEP_DEVIATIONS
        deviation[j] = max(deviation[j], extent[j] * _LEAST_RELATIVE_DEVIATION, TINY)
    return Noise(deviation, varies, noisy, not_stuck, *_channel_dependence(differences, deviation))


def _noise_by_channel(signal: Signal) -> Noise:
    """For a partial signal: each channel's noise, from the rows in which it is present."""
    nothing = Signal.of(np.zeros((1, 1)))
    each = [
        measure_noise(channel if channel.length else nothing) for channel in each_channel(signal)
    ]
    deviation, varies, noisy, moving, _, _ = map(np.hstack, zip(*each, strict=True))
    # Each difference stays in the row of its later sample, so that the channels can be compared.
    values = signal.sample(_STRETCH_LENGTH, _MOST_STRETCHES).whole().values.T
    differences = np.zeros(values.shape)
    for channel, line in zip(values, differences, strict=True):
        rows = np.flatnonzero(~np.isnan(channel))
        line[rows[1:]] = np.diff(channel[rows])
    return Noise(deviation, varies, noisy, moving, *_channel_dependence(differences, deviation))


def _channel_dependence(differences: Floats, deviation: Floats) -> tuple[float, int]:
    """`Noise.overlap` and `Noise.copies`, from each channel's first differences and its noise."""
    directions = np.clip(differences / deviation[:, None], -_CLIP_DEVIATIONS, _CLIP_DEVIATIONS)
    directions /= np.sqrt(np.maximum(np.square(directions).sum(axis=1, keepdims=True), TINY))
    if len(directions) == 1 or not directions.size:
        return 1.0, 1
    # A @ A.T and A.T @ A have the same largest eigenvalue, so use the smaller of the two.
    narrow = directions if len(directions) <= directions.shape[1] else directions.T
    overlap = np.linalg.eigvalsh(narrow @ narrow.T)[-1]
    blocks = np.split(directions, range(_CHANNELS_PER_BLOCK, len(directions), _CHANNELS_PER_BLOCK))
    copies = max(
        (np.abs(block @ directions.T) > _COPY_CORRELATION).sum(axis=1).max() for block in blocks
    )
    return max(1.0, float(overlap)), max(1, int(copies))


def _robust_deviation(differences: Floats) -> tuple[float, float]:
    """A channel's `Noise.deviation` and `Noise.moving`.

    The variance of independent noise is half the mean square of its first differences. Steps and
    stuck stretches are left out of that mean.
    """
    sizes = np.abs(differences[differences != 0])
    zeros = len(differences) - len(sizes)
    median = float(np.partition(sizes, len(sizes) // 2)[len(sizes) // 2])
    usual, stuck = sizes[sizes <= _STEP_MEDIANS * median] / median, 0
    if zeros >= _STUCK_LENGTH:
        zero_runs = np.diff(np.flatnonzero(differences), prepend=-1, append=len(differences)) - 1
        stuck = int(zero_runs[zero_runs >= _STUCK_LENGTH].sum())
    variance = np.square(usual).sum() / (len(usual) + zeros - stuck) / 2
    # Rounded noise has heavier tails than its variance suggests. A floor of half the rounding step
    # keeps a blip of one such step from being detected as a change.
    deviation = max(median * float(np.sqrt(variance)), float(sizes.min()) / 2)
    return deviation, 1 - stuck / len(differences)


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
    if max(high.max(), -low.min()) > _HUGE:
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
