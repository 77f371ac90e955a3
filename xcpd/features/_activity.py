"""The features of `Motion`, computed from the moments of each window.

Each channel has three: its mean (the posture, for an inertial sensor), its standard deviation, and
the standard deviation of the high-pass filtered signal. All are relative to how much the channel
varies while it is active. The two deviations then saturate, so that the difference between rest and
movement counts for more than that between gentle and vigorous movement.
"""

import math
from typing import NamedTuple

import numpy as np

from xcpd._core import lanes
from xcpd._core.floats import TINY
from xcpd._core.jit import kernel
from xcpd._core.lanes import load, store
from xcpd._core.signal import Signal
from xcpd._core.types import Floats
from xcpd.features._window_moments import DEVIATION, HIGH_PASS, MEAN, MOMENTS

# The constants in this group were tuned on labelled recordings. docs/features.md says on which,
# under "How the constants were chosen".
POSTURE_WEIGHT = 2.4
# A window's mean is divided by hypot(typical deviation within a window, this weight times the
# standard deviation of the means of all windows).
_MEAN_SPREAD_WEIGHT = 4.0
# A relative deviation x becomes the feature weight·tanh(slope·x).
_DEVIATION_WEIGHT, _DEVIATION_SLOPE = 0.4, 2.0
_HIGH_PASS_WEIGHT, _HIGH_PASS_SLOPE = 1.65, 0.7
# If the typical high-pass deviation is under this many times that of the quietest window, it is
# taken to be all sensor noise.
_NOISE_FLOOR_RATIO = 2.0

# A round number: less variation than this fraction of a channel's overall standard deviation may be
# rounding error, and is not scaled up.
_LEAST_DEVIATION = 1e-6

_COUNT, _SUM, _SQUARES, _CUBES, _MINIMUM = _TOTALS = range(5)  # the rows that `_add_powers` updates


class Activity(NamedTuple):
    """The typical levels of each channel of a recording. Each array is ``(1, channels)``."""

    posture: Floats
    """The mean of the windows' means."""
    posture_factor: Floats
    """The factor that turns a window's mean, minus `posture`, into a feature."""
    deviation: Floats
    """The typical standard deviation in a window while the channel is active."""
    high_pass: Floats
    """The same for the high-pass filtered signal."""
    noise_share: Floats
    """From 0 to 1: how much of the high-pass deviation is taken to be sensor noise.

    This share of the high-pass feature is computed from the unfiltered deviation instead.
    """
    moving: int
    """How many channels are not constant; at least 1."""

    @classmethod
    def of(cls, moments: Signal) -> "Activity":
        """Measure the typical levels, from the `window_moments` of a whole recording."""
        totals = np.zeros((len(_TOTALS), moments.channels))
        totals[_MINIMUM] = np.inf
        for piece in moments:
            _add_powers(piece.values, totals)
        by_moment = totals.reshape(len(_TOTALS), MOMENTS, 1, -1)
        means, squares, cubes = by_moment[_SUM:_MINIMUM] / by_moment[_COUNT].clip(1)
        least = by_moment[_MINIMUM]
        # This is the mean variance, with each window weighted by its own standard deviation, so
        # that the time spent at rest does not lower it.
        weighted = cubes[DEVIATION:] / np.maximum(means[DEVIATION:], TINY)
        deviation, high_pass = np.maximum(np.sqrt(weighted), _LEAST_DEVIATION)
        mean_spread = np.sqrt(np.maximum(squares[MEAN] - means[MEAN] ** 2, 0))
        return cls(
            posture=means[MEAN],
            posture_factor=POSTURE_WEIGHT / np.hypot(deviation, _MEAN_SPREAD_WEIGHT * mean_spread),
            deviation=deviation,
            high_pass=high_pass,
            noise_share=np.minimum(1, (_NOISE_FLOOR_RATIO * least[HIGH_PASS] / high_pass) ** 2),
            moving=max(1, int(np.count_nonzero(means[DEVIATION] + mean_spread))),
        )

    def features(self, moments: Floats) -> Floats:
        """Turn frames of moments into frames of features, of the same shape."""
        channels = self.deviation.size
        rows, relative = moments.reshape(-1, channels), np.empty((2 * len(moments), channels))
        _relative_deviations(rows, self.deviation, self.high_pass, self.noise_share, relative)
        np.tanh(relative, out=relative)  # NumPy's tanh is many times faster than a kernel's
        features, weight = np.empty(rows.shape), 1 / math.sqrt(self.moving)
        _weigh_features(rows, relative, self.posture, self.posture_factor, weight, features)
        return features.reshape(moments.shape)


@kernel
def _add_powers(values: Floats, totals: Floats) -> None:
    """Update each column's count, sum, sum of squares, sum of cubes and minimum, ignoring NaN."""
    columns = values.shape[1]
    for j in range(0, columns, lanes.WIDTH):
        total, squares = load(totals, _SUM, j, columns), load(totals, _SQUARES, j, columns)
        cubes, least = load(totals, _CUBES, j, columns), load(totals, _MINIMUM, j, columns)
        count = load(totals, _COUNT, j, columns)
        for i in range(len(values)):
            value = load(values, i, j, columns)
            count, least = count + (value == value), lanes.where(value < least, value, least)
            value = lanes.where(value == value, value, 0)
            total, squares = total + value, squares + value * value
            cubes = cubes + value * value * value
        store(totals, _COUNT, j, columns, count)
        store(totals, _SUM, j, columns, total)
        store(totals, _SQUARES, j, columns, squares)
        store(totals, _CUBES, j, columns, cubes)
        store(totals, _MINIMUM, j, columns, least)


@kernel
def _relative_deviations(
    moments: Floats,
    typical_deviation: Floats,
    typical_high_pass: Floats,
    noise_share: Floats,
    relative: Floats,
) -> None:
    """Write the arguments of tanh: for each frame, a row of `relative` for each deviation."""
    channels = moments.shape[1]
    for j in range(0, channels, lanes.WIDTH):
        per_deviation = 1 / load(typical_deviation, 0, j, channels)
        per_high_pass = 1 / load(typical_high_pass, 0, j, channels)
        for i in range(len(relative) // 2):
            deviation = load(moments, MOMENTS * i + DEVIATION, j, channels) * per_deviation
            high_pass = load(moments, MOMENTS * i + HIGH_PASS, j, channels) * per_high_pass
            high_pass = high_pass + load(noise_share, 0, j, channels) * (deviation - high_pass)
            store(relative, 2 * i, j, channels, _DEVIATION_SLOPE * deviation)
            store(relative, 2 * i + 1, j, channels, _HIGH_PASS_SLOPE * high_pass)


@kernel
def _weigh_features(
    moments: Floats,
    saturated: Floats,
    usual_posture: Floats,
    posture_factor: Floats,
    weight: float,
    features: Floats,
) -> None:
    """Write each frame's three features, from its mean and its two `saturated` deviations."""
    channels = moments.shape[1]
    for j in range(0, channels, lanes.WIDTH):
        usual, factor = load(usual_posture, 0, j, channels), load(posture_factor, 0, j, channels)
        for i in range(len(saturated) // 2):
            posture = (load(moments, MOMENTS * i + MEAN, j, channels) - usual) * factor
            deviation = _DEVIATION_WEIGHT * load(saturated, 2 * i, j, channels)
            high_pass = _HIGH_PASS_WEIGHT * load(saturated, 2 * i + 1, j, channels)
            store(features, MOMENTS * i + MEAN, j, channels, weight * posture)
            store(features, MOMENTS * i + DEVIATION, j, channels, weight * deviation)
            store(features, MOMENTS * i + HIGH_PASS, j, channels, weight * high_pass)
