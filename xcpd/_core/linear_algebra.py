"""Products and covariances, row by row. BLAS would round differently for different pieces."""

import numpy as np

from xcpd._core.jit import kernel
from xcpd._core.signal import Signal
from xcpd._core.types import Floats


def project(values: Floats, matrix: Floats) -> Floats:
    """``values @ matrix``."""
    result = np.zeros((len(values), matrix.shape[1]))
    _project(np.ascontiguousarray(values), np.ascontiguousarray(matrix), result)
    return result


@kernel
def _project(values: Floats, matrix: Floats, result: Floats) -> None:
    for i in range(len(values)):
        for j in range(len(matrix)):
            value = values[i, j]
            for k in range(matrix.shape[1]):
                result[i, k] += value * matrix[j, k]


def covariance(signal: Signal) -> Floats:
    mean, offset = np.zeros((2, signal.channels))
    scatter, count = np.zeros((signal.channels, signal.channels)), 0
    for piece in signal:
        count = _add_scatter(piece.values, count, mean, offset, scatter)
    return scatter / max(1, count - 1)


@kernel
def _add_scatter(values: Floats, count: int, mean: Floats, offset: Floats, scatter: Floats) -> int:
    for i in range(len(values)):
        count += 1
        for j in range(len(mean)):
            offset[j] = values[i, j] - mean[j]
            mean[j] += offset[j] / count
        for j in range(len(mean)):
            for k in range(len(mean)):
                scatter[j, k] += offset[j] * offset[k] * (1 - 1 / count)
    return count


def root(matrix: Floats, *, inverse: bool = False) -> Floats:
    """R with ``R @ R.T`` equal to a positive semi-definite matrix, or to its pseudo-inverse.

    It has a column for each direction that is not null, judged regardless of the channels' units.
    """
    scales = np.sqrt(np.diag(matrix))
    scales = np.where(scales > 0, scales, 1.0)
    sizes, directions = np.linalg.eigh(matrix / scales / scales[:, None])
    kept = sizes > 1e-12 * sizes[-1]
    if not kept.any():
        return np.zeros((len(matrix), 1))
    power = -1 if inverse else 1
    return directions[:, kept] * sizes[kept] ** (power / 2) * scales[:, None] ** power
