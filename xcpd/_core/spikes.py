"""Clipping isolated outliers, while leaving steps as they are."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from xcpd._core.jit import kernel, subroutine
from xcpd._core.signal import Piece, Signal
from xcpd._core.types import Floats

# A sample is an outlier if it is more than this many standard deviations from the running median.
# In Gaussian noise that happens about once in 100,000 samples.
_OUTLIER_DEVIATIONS = 4.75
# The remaining constants are round numbers, chosen for the purposes that their comments give.
# An outlier is moved to this fraction of the limit, where it looks like an ordinary large sample.
_CLIPPED_SHARE = 0.6
# The running median covers this many samples on each side, so a longer excursion is left alone.
_MEDIAN_RADIUS = 3
# The local noise level is measured over this many samples on each side, so that a noisy stretch is
# not mistaken for a run of outliers.
_NOISE_RADIUS = 15
# The local level is the median absolute first difference, which is 0.95 standard deviations for
# Gaussian noise. Being based on few samples it is imprecise, so it is discounted by this factor and
# raises the limit only when it is well above the channel's overall level.
_LOCAL_NOISE_DISCOUNT = 0.7


def without_spikes(signal: Signal, deviation: Floats) -> Signal:
    """Clip each sample to within a few standard deviations of the running median.

    `deviation` is that of each channel's noise. Where it is infinite, the channel is not clipped.
    """
    if signal.length <= 2 * _NOISE_RADIUS:
        return signal
    limits, scratch = _OUTLIER_DEVIATIONS * deviation, np.empty(2 * _NOISE_RADIUS)

    def clipped(piece: Piece, first: int, stop: int) -> Piece:
        part = piece.take(slice(first, stop))
        values = part.values.copy()
        changed = _clip_outliers(piece.values, first, limits, scratch, values)
        return part._replace(values=values) if changed else part

    def pieces() -> Iterator[Piece]:
        # A row can be clipped only once its later neighbours have arrived, so the end of each piece
        # is held back. The first `done` rows of `held` were already yielded, and are only context.
        held, done = None, 0
        for piece in signal:
            if held is not None and len(held.starts) > 4 * _NOISE_RADIUS:
                yield clipped(held, done, len(held.starts) - _NOISE_RADIUS)
                held, done = held.take(slice(-3 * _NOISE_RADIUS, None)), 2 * _NOISE_RADIUS
            held = piece if held is None else Piece.joined([held, piece])
        assert held is not None
        yield clipped(held, done, len(held.starts))

    return replace(signal, pieces=pieces).held()


@kernel
def _clip_outliers(
    values: Floats, first: int, limits: Floats, scratch: Floats, clipped: Floats
) -> bool:
    """Clip `clipped`, a copy of the rows of `values` from `first` on. True if that changes it."""
    changed, last = False, len(values) - 1
    for i in range(first, first + len(clipped)):
        before, after = max(i - _MEDIAN_RADIUS, 0), min(i + _MEDIAN_RADIUS, last)
        for j in range(len(limits)):
            value = values[i, j]
            # Most samples are close to both ends of their window, and need no median.
            if max(abs(value - values[before, j]), abs(value - values[after, j])) <= limits[j]:
                continue
            low = min(before, last - 2 * _MEDIAN_RADIUS)
            for k in range(2 * _MEDIAN_RADIUS + 1):
                scratch[k] = values[low + k, j]
            centre = _median(scratch, 2 * _MEDIAN_RADIUS + 1)
            if abs(value - centre) <= limits[j]:
                continue
            low = min(max(i - _NOISE_RADIUS, 0), last - 2 * _NOISE_RADIUS)
            for k in range(2 * _NOISE_RADIUS):
                scratch[k] = abs(values[low + k + 1, j] - values[low + k, j])
            local_noise = _median(scratch, 2 * _NOISE_RADIUS)
            limit = max(limits[j], _LOCAL_NOISE_DISCOUNT * _OUTLIER_DEVIATIONS * local_noise)
            if abs(value - centre) > limit:
                offset = math.copysign(_CLIPPED_SHARE * limit, value - centre)
                clipped[i - first, j] = centre + offset
                changed = True
    return changed


@subroutine
def _median(scratch: Floats, size: int) -> float:
    """The upper median of ``scratch[:size]``, which is sorted in place by insertion."""
    for i in range(1, size):
        value, k = scratch[i], i
        while k > 0 and scratch[k - 1] > value:
            scratch[k], k = scratch[k - 1], k - 1
        scratch[k] = value
    return scratch[size // 2]
