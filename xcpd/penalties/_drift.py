"""Telling steps from a drift, which any small enough penalty cuts into a staircase."""

import numpy as np

from xcpd._core.jit import kernel
from xcpd._core.signal import Signal
from xcpd._core.types import Floats, Ints


def advantage_over_a_line(signal: Signal, rows: Ints) -> Floats:
    """For each breakpoint: how much better two levels fit its two segments than one line does."""
    limits = np.concatenate([[0], rows, [signal.length]])
    origins, sums, moments = np.zeros((3, len(limits) - 1, signal.channels))
    row = segment = 0
    for piece in signal:
        segment = _add(piece.values, row, limits, segment, origins, sums, moments)
        row += len(piece.values)
    lengths = np.diff(limits)[:, None].astype(np.float64)
    left, right = lengths[:-1], lengths[1:]
    both, step = left + right, np.diff(origins + sums / lengths, axis=0)
    slope = moments[:-1] + moments[1:] + step * left * right / 2
    return (step**2 * left * right / both - slope**2 / (both * (both**2 - 1) / 12)).sum(axis=1)


@kernel
def _add(
    values: Floats,
    row: int,
    limits: Ints,
    segment: int,
    origins: Floats,
    sums: Floats,
    moments: Floats,
) -> int:
    for i in range(len(values)):
        segment += row + i == limits[segment + 1]
        time = row + i - (limits[segment] + limits[segment + 1] - 1) / 2
        for j in range(values.shape[1]):
            if row + i == limits[segment]:
                origins[segment, j] = values[i, j]
            sums[segment, j] += values[i, j] - origins[segment, j]
            moments[segment, j] += time * (values[i, j] - origins[segment, j])
    return segment
