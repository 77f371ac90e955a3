"""Whitening each channel's features by how they vary from one window to the next.

Some mixtures of a channel's features vary all the time, such as the loudness that all its bands
share. Others are steady until something changes. Neighbouring windows seldom have a change between
them, so their differences tell the two apart without any search. The sum of squares of the whitened
features is a regularised Mahalanobis distance, which favours steady mixtures and channels.
"""

import math
from typing import NamedTuple

import numpy as np

from xcpd._core import lanes
from xcpd._core.floats import TINY
from xcpd._core.jit import kernel
from xcpd._core.lanes import load, store
from xcpd._core.signal import Signal
from xcpd._core.types import Floats, Ints

# The variation is measured on at most so many pairs of windows, which bounds the work.
_MOST_PAIRS = 256
_FEWEST_WINDOWS = 10  # by simulation, in fewer the whitening finds patterns in white noise
# Overlapping windows with Hann's taper give about so many independent frames for each window.
_INDEPENDENT_PER_WINDOW = 2
RIDGE = 0.25
"""This multiple of the mean eigenvalue of all channels is added to each eigenvalue, so that no
mixture and no channel is amplified without limit. docs/features.md says how it was chosen."""
LIMIT = 3
"""A pair of windows counts for at most so many average pairs. Those that span a change would
otherwise make it look like noise, and whitening would shrink it. It was chosen with `RIDGE`."""


class Whitened(NamedTuple):
    signal: Signal
    local_variance: float
    """Half the mean squared difference of a whitened feature between neighbouring windows.

    It is infinite if the series is too short to be whitened.
    """


def whitened(frames: Signal, features: int, window: int) -> Whitened:
    """Whiten frames that have so many `features` for each channel, and `window` rows to a window.

    The total variance is kept, so that the rule for the penalty holds as it is.
    """
    if frames.length < _FEWEST_WINDOWS * window:
        return Whitened(frames, math.inf)
    room = frames.length - window
    firsts = np.linspace(0, room - 1, min(room, _MOST_PAIRS)).astype(np.int64)
    earlier, later = _pairs(frames, firsts, window, features)
    differences, pairs = _zero_where_absent(later - earlier)
    independent = pairs * min(1, _INDEPENDENT_PER_WINDOW * room / (window * len(firsts)))
    matrices = _inverse_roots(_second_moments(_limited(differences, pairs), pairs), independent)

    total = _covariances(earlier)
    before, after = np.einsum("cii->", total), _variance_after(matrices, total).sum()
    matrices *= math.sqrt((before + TINY) / (after + TINY))
    weights = matrices.reshape(len(matrices), -1).T.copy()

    def mix(values: Floats) -> Floats:
        mixed = np.empty(values.shape)
        shape = len(values) * features, len(matrices)
        _multiply(values.reshape(shape), weights, features, mixed.reshape(shape))
        return mixed

    local = _variance_after(matrices, _second_moments(differences, pairs))
    local_variance = local @ pairs / (2 * features * max(1, pairs.sum()))
    return Whitened(frames.mapped(mix).held(), float(local_variance))


def _pairs(frames: Signal, firsts: Ints, window: int, features: int) -> Floats:
    """These frames, and those a window later, as ``(2, channels, rows, features)``."""
    pairs, row = np.empty((2, frames.channels // features, len(firsts), features)), 0
    for piece in frames:
        for side, rows in zip(pairs, (firsts - row, firsts + window - row), strict=True):
            low, high = rows.searchsorted([0, len(piece.values)])
            values = piece.values[rows[low:high]].reshape(high - low, features, len(side))
            side[:, low:high] = values.transpose(2, 0, 1)
        row += len(piece.values)
    return pairs


def _limited(differences: Floats, counts: Floats) -> Floats:
    """Shorten the differences whose squared length is over `LIMIT` times their channel's mean."""
    squares = np.einsum("crf,crf->cr", differences, differences)
    limits = (LIMIT * squares.sum(axis=1) / counts.clip(1))[:, None] + TINY
    return differences * np.sqrt(limits / np.maximum(limits, squares))[:, :, None]


def _second_moments(rows: Floats, counts: Floats) -> Floats:
    """Of ``(channels, rows, features)``: each channel's mean outer product, over `counts` rows."""
    return rows.transpose(0, 2, 1) @ rows / counts[:, None, None].clip(1)


def _covariances(rows: Floats) -> Floats:
    """Like `_second_moments`, about each channel's mean, and without the rows that it lacks."""
    rows, counts = _zero_where_absent(rows)
    means = np.ones((1, rows.shape[1])) @ rows / counts[:, None, None].clip(1)
    return _second_moments(rows, counts) - means.transpose(0, 2, 1) * means


def _zero_where_absent(rows: Floats) -> tuple[Floats, Floats]:
    """The rows with 0 for NaN, and how many of each channel's are present."""
    absent = np.isnan(rows[:, :, :1])
    counts = rows.shape[1] - absent.sum(axis=(1, 2), dtype=float)
    return np.where(absent, 0, rows) if absent.any() else rows, counts


def _variance_after(matrices: Floats, covariances: Floats) -> Floats:
    """Each channel's total variance, once its features are multiplied by its matrix."""
    return np.einsum("cij,cij->c", matrices @ covariances, matrices)


def _inverse_roots(covariances: Floats, observations: Floats) -> Floats:
    """The symmetric inverse square root of each covariance, regularised, and up to one factor.

    A channel's eigenvalues are first shrunk towards their mean, by the oracle approximating
    shrinkage of Chen, Wiesel, Eldar and Hero (2010) without its terms in one over the size. So the
    features of white noise stay almost as they are.
    """
    eigenvalues, vectors = np.linalg.eigh(covariances)
    eigenvalues, size = eigenvalues.clip(0) + TINY, eigenvalues.shape[1]
    means = eigenvalues.mean(axis=1, keepdims=True)
    squares = np.square(eigenvalues / means).sum(axis=1)
    by_chance, found = squares + size**2, (observations + 1) * (squares - size)
    shrinkage = (by_chance / np.maximum(by_chance, found))[:, None]
    shrunk = eigenvalues + shrinkage * (means - eigenvalues)
    factors = (shrunk / means.mean() + RIDGE) ** -0.5
    return vectors * factors[:, None] @ vectors.transpose(0, 2, 1)


@kernel
def _multiply(values: Floats, weights: Floats, features: int, mixed: Floats) -> None:
    """Multiply each frame by each channel's matrix, in an order that does not depend on the piece.

    A column is a channel. A frame is `features` rows, and `weights` has the matrix row by row.
    """
    channels = values.shape[1]
    for first in range(0, len(values), features):
        for j in range(0, channels, lanes.WIDTH):
            for row in range(features):
                total = lanes.filled(0)
                for k in range(features):
                    weight = load(weights, row * features + k, j, channels)
                    total = total + weight * load(values, first + k, j, channels)
                store(mixed, first + row, j, channels, total)
