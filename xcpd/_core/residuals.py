"""What is left of a signal once each segment's mean is removed."""

from typing import NamedTuple

import numpy as np

from xcpd._core.jit import kernel
from xcpd._core.signal import Signal
from xcpd._core.types import Floats, Ints


class Residuals(NamedTuple):
    variance: Floats
    correlation: Floats
    """Between consecutive samples, for each channel."""


class _Totals(NamedTuple):
    origin: Floats  # the current segment's first sample
    last: Floats
    sums: Floats  # of the current segment, about its origin
    squares: Floats
    scatter: Floats  # of the finished segments, about their means
    moves: Floats  # squared, within segments


def measure_residuals(signal: Signal, rows: Ints) -> Residuals:
    """`rows` holds the first row of each segment but the first."""
    totals = _Totals(*np.zeros((len(_Totals._fields), signal.channels)))
    limits = np.concatenate([[0], rows, [signal.length]]).astype(np.int64)
    row = segment = 0
    for piece in signal:
        segment = _add_rows(piece.values, row, limits, segment, totals)
        row += len(piece.values)
    scatter = np.maximum(totals.scatter, 0)
    ratio = np.divide(totals.moves, 2 * scatter, out=np.ones_like(scatter), where=scatter > 0)
    return Residuals(scatter / max(1, signal.length - len(rows) - 1), 1 - ratio)


@kernel
def _add_rows(values: Floats, row: int, limits: Ints, segment: int, totals: _Totals) -> int:
    origin, last, sums, squares, scatter, moves = totals
    for i in range(len(values)):
        if row + i == limits[segment]:
            for j in range(len(origin)):
                origin[j] = last[j] = values[i, j]
                sums[j] = squares[j] = 0.0
        for j in range(len(origin)):
            value = values[i, j]
            sums[j] += value - origin[j]
            squares[j] += (value - origin[j]) ** 2
            moves[j] += (value - last[j]) ** 2
            last[j] = value
        if row + i + 1 == limits[segment + 1]:
            length = limits[segment + 1] - limits[segment]
            for j in range(len(origin)):
                scatter[j] += squares[j] - sums[j] ** 2 / length
            segment += 1
    return segment
