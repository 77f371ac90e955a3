"""The noise of each channel, from the moves between consecutive samples."""

from typing import NamedTuple

import numpy as np

from xcpd._core.errors import TOO_LARGE, SeriesError
from xcpd._core.jit import kernel
from xcpd._core.signal import Signal
from xcpd._core.types import Floats

# Medians need their values in memory, so a long signal is measured on evenly spread stretches.
_STRETCH = 128
_STRETCHES = 128
# So many equal samples in a row are a stuck sensor, which says nothing of the noise.
_STUCK = 32
# A move beyond this many median moves (5.4 deviations of Gaussian ones) is a step, not noise.
_STEP = 8.0


class Noise(NamedTuple):
    deviation: Floats
    """Of each channel. Never zero: a constant channel has 1."""
    varies: np.ndarray
    """Whether each channel takes more than one value."""
    flickers: np.ndarray
    """Whether each channel has noise."""
    moving: Floats
    """The share of the time for which each channel is not stuck."""
    overlap: float
    """The largest eigenvalue of the moves' correlation: 1 for independent channels."""
    copies: int
    """The size of the largest group of channels that repeat each other."""


def _flickers(moves: Floats) -> bool:
    """Whether a channel has noise, rather than levels that it holds exactly.

    Noise, however coarsely rounded, often leaves a value straight after taking it.
    """
    moving = moves != 0
    return bool(4 * np.count_nonzero(moving[1:] & moving[:-1]) >= np.count_nonzero(moving) > 0)


def measure_noise(signal: Signal) -> Noise:
    moves, extent = _sample_moves(signal)
    varies = extent > 0
    deviation = np.ones(signal.channels)
    flickers, moving = np.array([_flickers(channel) for channel in moves]), np.ones(signal.channels)
    for j in np.flatnonzero(varies):
        if flickers[j]:
            deviation[j], moving[j] = _deviation(moves[j])
        else:  # so that the least step stands out
            deviation[j] = np.abs(moves[j, moves[j] != 0]).min(initial=extent[j]) / 10
        # The floor keeps scaled values far from overflow when the tails of a pulse underflow.
        deviation[j] = max(deviation[j], extent[j] * 2.0**-60, 1e-300)
    clipped = np.clip(moves / deviation[:, None], -_STEP, _STEP)
    clipped /= np.sqrt(np.maximum(np.square(clipped).sum(axis=1, keepdims=True), 1e-300))
    return Noise(deviation, varies, flickers, moving, *_dependence(clipped))


def _dependence(directions: Floats) -> tuple[float, int]:
    if len(directions) == 1 or not directions.size:
        return 1.0, 1
    narrow = directions if len(directions) <= directions.shape[1] else directions.T
    overlap = np.linalg.eigvalsh(narrow @ narrow.T)[-1]
    blocks = np.split(directions, range(256, len(directions), 256))
    copies = max((np.abs(block @ directions.T) > 0.999).sum(axis=1).max() for block in blocks)
    return max(1.0, float(overlap)), max(1, int(copies))


def _deviation(moves: Floats) -> tuple[float, float]:
    sizes = np.abs(moves[moves != 0])
    median = float(np.partition(sizes, len(sizes) // 2)[len(sizes) // 2])
    usual, stuck = sizes[sizes <= _STEP * median] / median, 0
    if len(moves) - len(sizes) >= _STUCK:
        rests = np.diff(np.flatnonzero(moves), prepend=-1, append=len(moves)) - 1
        stuck = int(rests[rests >= _STUCK].sum())
    variance = np.square(usual).sum() / (len(usual) + len(moves) - len(sizes) - stuck) / 2
    # Rounded noise has heavier tails than its variance suggests: one count is never a change.
    return max(median * float(np.sqrt(variance)), float(sizes.min()) / 2), 1 - stuck / len(moves)


def _sample_moves(signal: Signal) -> tuple[Floats, Floats]:
    """The moves within the stretches, as ``(channels, moves)``, and each channel's range."""
    period = _STRETCH * max(1, -(-signal.length // (_STRETCH * _STRETCHES)))
    moves = np.empty((signal.channels, min(signal.length, _STRETCH * _STRETCHES)))
    last = signal.first_row()
    low, high = last.copy(), last.copy()
    row = count = 0
    for piece in signal:
        count = _collect_moves(piece.values, row, period, last, low, high, moves, count)
        row += len(piece.values)
    if max(high.max(), -low.min()) > 1e300:
        raise SeriesError(TOO_LARGE)
    return moves[:, :count], high - low


@kernel
def _collect_moves(
    values: Floats,
    row: int,
    period: int,
    last: Floats,
    low: Floats,
    high: Floats,
    moves: Floats,
    count: int,
) -> int:
    for i in range(len(values)):
        if (row + i) % period < _STRETCH and row + i > 0:
            for j in range(len(last)):
                moves[j, count] = values[i, j] - last[j]
            count += 1
        for j in range(len(last)):
            last[j] = values[i, j]
            low[j], high[j] = min(low[j], last[j]), max(high[j], last[j])
    return count
