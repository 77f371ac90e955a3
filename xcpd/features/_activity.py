"""From a window's moments to the features of `Motion`, which say how active each channel is.

They are relative to how much the channel moves when it does, and they saturate, so that moving at
all matters more than how hard.
"""

import math
from typing import NamedTuple

import numpy as np

from xcpd._core import lanes
from xcpd._core.jit import kernel
from xcpd._core.lanes import load, store
from xcpd._core.signal import Signal
from xcpd._core.types import Floats
from xcpd.features._window_moments import JOLT, POSTURE, SWING

# docs/default.md says how these were chosen.
POSTURE_WEIGHT = 2.4
_WANDER_WEIGHT = 4.0  # a posture is relative to the swing, and to so many of its own deviations
# A relative deviation x becomes weight·tanh(slope·x).
_SWING_WEIGHT, _SWING_SLOPE = 0.4, 2.0
_JOLT_WEIGHT, _JOLT_SLOPE = 1.65, 0.7
_MASKING = 2.0  # jolts that are under so many times the quietest are taken for the sensor's noise

_STILL = 1e-6  # of a channel's deviation: less movement than this may be rounding


class Activity(NamedTuple):
    """What is usual for each channel of a recording. Each array has one row."""

    posture: Floats
    """The mean of the windows' means."""
    posture_factor: Floats
    swing: Floats
    jolt: Floats
    """With `swing`, the deviations in a window while the channel moves."""
    masked: Floats
    """From 0 to 1: how far the swing stands in for jolts that hardly exceed the sensor's noise."""
    moving: int
    """How many channels are not constant; at least 1."""

    @classmethod
    def of(cls, moments: Signal) -> "Activity":
        totals = np.zeros((4, moments.channels))
        totals[3] = np.inf
        for piece in moments:
            _add_powers(piece.values, totals)
        by_moment = totals.reshape(4, 3, 1, -1)
        (means, squares, cubes), least = by_moment[:3] / moments.length, by_moment[3]
        # Weighting each deviation by itself makes the stretches at rest count for nothing.
        weighted = cubes[SWING:] / np.maximum(means[SWING:], 1e-300)
        swing, jolt = np.maximum(np.sqrt(weighted), _STILL)
        wander = np.sqrt(np.maximum(squares[POSTURE] - means[POSTURE] ** 2, 0))
        return cls(
            posture=means[POSTURE],
            posture_factor=POSTURE_WEIGHT / np.hypot(swing, _WANDER_WEIGHT * wander),
            swing=swing,
            jolt=jolt,
            masked=np.minimum(1, (_MASKING * least[JOLT] / jolt) ** 2),
            moving=max(1, int(np.count_nonzero(means[SWING] + wander))),
        )

    def features(self, moments: Floats) -> Floats:
        channels = self.swing.size
        rows, movement = moments.reshape(-1, channels), np.empty((2 * len(moments), channels))
        _relative_movement(rows, self.swing, self.jolt, self.masked, movement)
        np.tanh(movement, out=movement)  # many times quicker than in a kernel
        features, weight = np.empty(rows.shape), 1 / math.sqrt(self.moving)
        _combine(rows, movement, self.posture, self.posture_factor, weight, features)
        return features.reshape(moments.shape)


@kernel
def _add_powers(values: Floats, totals: Floats) -> None:
    """Add each column's values, squares and cubes to three rows. The fourth has its least value."""
    columns = values.shape[1]
    for j in range(0, columns, lanes.WIDTH):
        total, squares = load(totals, 0, j, columns), load(totals, 1, j, columns)
        cubes, least = load(totals, 2, j, columns), load(totals, 3, j, columns)
        for i in range(len(values)):
            value = load(values, i, j, columns)
            total, squares = total + value, squares + value * value
            cubes, least = cubes + value * value * value, lanes.where(value < least, value, least)
        store(totals, 0, j, columns, total)
        store(totals, 1, j, columns, squares)
        store(totals, 2, j, columns, cubes)
        store(totals, 3, j, columns, least)


@kernel
def _relative_movement(
    moments: Floats, usual_swing: Floats, usual_jolt: Floats, masked: Floats, movement: Floats
) -> None:
    """`moments` has three rows for each frame, and `movement` gets two: the swing and the jolts."""
    channels = moments.shape[1]
    for j in range(0, channels, lanes.WIDTH):
        per_swing = 1 / load(usual_swing, 0, j, channels)
        per_jolt = 1 / load(usual_jolt, 0, j, channels)
        for i in range(len(movement) // 2):
            swing = load(moments, 3 * i + SWING, j, channels) * per_swing
            jolt = load(moments, 3 * i + JOLT, j, channels) * per_jolt
            jolt = jolt + load(masked, 0, j, channels) * (swing - jolt)
            store(movement, 2 * i, j, channels, _SWING_SLOPE * swing)
            store(movement, 2 * i + 1, j, channels, _JOLT_SLOPE * jolt)


@kernel
def _combine(
    moments: Floats,
    saturated: Floats,
    usual_posture: Floats,
    posture_factor: Floats,
    weight: float,
    features: Floats,
) -> None:
    channels = moments.shape[1]
    for j in range(0, channels, lanes.WIDTH):
        usual, factor = load(usual_posture, 0, j, channels), load(posture_factor, 0, j, channels)
        for i in range(len(saturated) // 2):
            posture = (load(moments, 3 * i + POSTURE, j, channels) - usual) * factor
            swing = _SWING_WEIGHT * load(saturated, 2 * i, j, channels)
            jolt = _JOLT_WEIGHT * load(saturated, 2 * i + 1, j, channels)
            store(features, 3 * i + POSTURE, j, channels, weight * posture)
            store(features, 3 * i + SWING, j, channels, weight * swing)
            store(features, 3 * i + JOLT, j, channels, weight * jolt)
