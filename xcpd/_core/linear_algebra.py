"""Matrix products and covariances, computed one row at a time.

BLAS is avoided because its rounding depends on the shape of its input. The result would then depend
on where the signal is cut into pieces.
"""

import numpy as np

from xcpd._core.jit import kernel
from xcpd._core.signal import Signal
from xcpd._core.types import Floats

# An eigenvalue below this fraction of the largest is treated as 0. It is a round number, a few
# thousand times the machine epsilon, so that rounding errors do not count as variance.
_RANK_TOLERANCE = 1e-12


def project(values: Floats, matrix: Floats) -> Floats:
    """``values @ matrix``."""
    result = np.zeros((len(values), matrix.shape[1]))
    _add_product(np.ascontiguousarray(values), np.ascontiguousarray(matrix), result)
    return result


@kernel
def _add_product(values: Floats, matrix: Floats, result: Floats) -> None:
    for i in range(len(values)):
        for j in range(len(matrix)):
            value = values[i, j]
            for k in range(matrix.shape[1]):
                result[i, k] += value * matrix[j, k]


def covariance(signal: Signal) -> Floats:
    """The sample covariance matrix of the channels."""
    mean, offset = np.zeros((2, signal.channels))
    scatter, count = np.zeros((signal.channels, signal.channels)), 0
    for piece in signal:
        count = _add_scatter(piece.values, count, mean, offset, scatter)
    return scatter / max(1, count - 1)


@kernel
def _add_scatter(values: Floats, count: int, mean: Floats, offset: Floats, scatter: Floats) -> int:
    """Update `mean` and `scatter` by Welford's method, and return the new count of rows."""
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
    """A factor R such that ``R @ R.T`` is a positive semi-definite matrix, or its pseudo-inverse.

    R has one column for each non-zero eigenvalue. The matrix is first scaled to a unit diagonal, so
    that its rank does not depend on the units of the channels.
    """
    scales = np.sqrt(np.diag(matrix))
    scales = np.where(scales > 0, scales, 1.0)
    eigenvalues, eigenvectors = np.linalg.eigh(matrix / scales / scales[:, None])
    kept = eigenvalues > _RANK_TOLERANCE * eigenvalues[-1]
    if not kept.any():
        return np.zeros((len(matrix), 1))
    power = -1 if inverse else 1
    return eigenvectors[:, kept] * eigenvalues[kept] ** (power / 2) * scales[:, None] ** power
