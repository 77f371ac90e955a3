"""Telling steps from a drift, which any small enough penalty cuts into a staircase."""

import numpy as np

from xcpd._core.channels import each_channel, rows_before
from xcpd._core.jit import kernel
from xcpd._core.signal import Signal
from xcpd._core.types import Floats, Ints


def advantage_over_a_line(signal: Signal, rows: Ints) -> Floats:
    """For each breakpoint: how much better two levels fit its two segments than one line does."""
    if signal.partial:
        positions = np.concatenate(
            [p.positions for p in signal.selected(lambda r: np.isin(r, rows))]
        )
        channels = (channel for channel in each_channel(signal) if channel.length)
        return np.sum([advantage_over_a_line(c, rows_before(c, positions)) for c in channels], 0)
    limits = np.concatenate([[0], rows, [signal.length]])
    origins, sums, moments = np.zeros((3, len(limits) - 1, signal.channels))
    row = segment = 0
    for piece in signal:
        segment = _accumulate_segments(piece.values, row, limits, segment, origins, sums, moments)
        row += len(piece.values)
    lengths = np.diff(limits)[:, None].astype(np.float64)
    left, right = lengths[:-1], lengths[1:]
    # One channel of a partial signal may have no row in a segment, which then adds nothing.
    both, step = (left + right).clip(2), np.diff(origins + sums / lengths.clip(1), axis=0)
    # Each model is scored by how much it lowers the sum of squares about the two segments' mean.
    # For the line that is (Σ t·y)² / Σ t², with the time t counted from their common middle.
    cross_product = moments[:-1] + moments[1:] + step * left * right / 2
    gain_of_step = step**2 * left * right / both
    gain_of_line = cross_product**2 / (both * (both**2 - 1) / 12)
    return (gain_of_step - gain_of_line).sum(axis=1)


@kernel
def _accumulate_segments(
    values: Floats,
    row: int,
    limits: Ints,
    segment: int,
    origins: Floats,
    sums: Floats,
    moments: Floats,
) -> int:
    """Add a piece that starts at `row` to its segments' sums, and return the segment it ends in.

    `origins` gets each segment's first value, which is subtracted from the rest for precision.
    `sums` gets their sum, and `moments` their sum weighted by the time from the segment's middle.
    """
    for i in range(len(values)):
        while row + i == limits[segment + 1]:
            segment += 1
        time = row + i - (limits[segment] + limits[segment + 1] - 1) / 2
        for j in range(values.shape[1]):
            if row + i == limits[segment]:
                origins[segment, j] = values[i, j]
            sums[segment, j] += values[i, j] - origins[segment, j]
            moments[segment, j] += time * (values[i, j] - origins[segment, j])
    return segment
