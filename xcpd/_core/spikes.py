"""Clipping isolated outliers, while leaving steps as they are."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from xcpd._core.jit import kernel, subroutine
from xcpd._core.signal import Piece, Signal
from xcpd._core.types import Floats

_DEVIATIONS = 4.75  # Gaussian noise goes so far about once in 100,000 samples
_KEPT = 0.6  # of that distance, for a sample that went further
_NEAR = 3  # the median is taken so far to each side, so a longer excursion is left alone
_FAR = 15  # and the local noise so far, so that a loud stretch is not taken for outliers


def without_spikes(signal: Signal, deviation: Floats) -> Signal:
    """Bring each sample within a few deviations of its neighbours' median. inf spares a channel."""
    if signal.length <= 2 * _FAR:
        return signal
    limits, scratch = _DEVIATIONS * deviation, np.empty(2 * _FAR)

    def clipped(piece: Piece, first: int, stop: int) -> Piece:
        part = piece.take(slice(first, stop))
        values = part.values.copy()
        changed = _clip(piece.values, first, limits, scratch, values)
        return part._replace(values=values) if changed else part

    def pieces() -> Iterator[Piece]:
        held, done = None, 0  # rows are held until those around them are known
        for piece in signal:
            if held is not None and len(held.starts) > 4 * _FAR:
                yield clipped(held, done, len(held.starts) - _FAR)
                held, done = held.take(slice(-3 * _FAR, None)), 2 * _FAR
            held = piece if held is None else Piece.joined([held, piece])
        assert held is not None
        yield clipped(held, done, len(held.starts))

    return replace(signal, pieces=pieces).held()


@kernel
def _clip(values: Floats, first: int, limits: Floats, scratch: Floats, clipped: Floats) -> bool:
    changed, last = False, len(values) - 1
    for i in range(first, first + len(clipped)):
        before, after = max(i - _NEAR, 0), min(i + _NEAR, last)
        for j in range(len(limits)):
            value = values[i, j]
            if max(abs(value - values[before, j]), abs(value - values[after, j])) <= limits[j]:
                continue
            low = min(before, last - 2 * _NEAR)
            for k in range(2 * _NEAR + 1):
                scratch[k] = values[low + k, j]
            centre = _median(scratch, 2 * _NEAR + 1)
            if abs(value - centre) <= limits[j]:
                continue
            low = min(max(i - _FAR, 0), last - 2 * _FAR)
            for k in range(2 * _FAR):
                scratch[k] = abs(values[low + k + 1, j] - values[low + k, j])
            # A local median is rough, so it counts only when it is well above the global one.
            limit = max(limits[j], 0.7 * _DEVIATIONS * _median(scratch, 2 * _FAR))
            if abs(value - centre) > limit:
                clipped[i - first, j] = centre + math.copysign(_KEPT * limit, value - centre)
                changed = True
    return changed


@subroutine
def _median(scratch: Floats, size: int) -> float:
    for i in range(1, size):
        value, k = scratch[i], i
        while k > 0 and scratch[k - 1] > value:
            scratch[k], k = scratch[k - 1], k - 1
        scratch[k] = value
    return scratch[size // 2]
