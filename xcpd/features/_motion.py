"""Posture and intensity, for inertial sensors."""

import math
from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np

from xcpd._core.arguments import Span
from xcpd._core.jit import kernel
from xcpd._core.moments import channel_moments
from xcpd._core.recording import Recording
from xcpd._core.sampling import Sampling
from xcpd._core.signal import Signal, Texture
from xcpd._core.types import Floats, Ints
from xcpd.features._base import Frames, Grid, Windowed, standardised
from xcpd.features._period import period
from xcpd.features._refine import Refiner

_USUAL_WINDOW = 100  # a second at the usual rate, for a signal with neither a rate nor a period
_JOLT = 0.08  # windows: what is faster than a mean over this is a jolt
# docs/default.md says how these were chosen.
POSTURE_WEIGHT = 2.4
SHORTEST = 1.2  # windows
FLOOR, SHARE = 0.27, 1.3  # of the default penalty, for each frame in a window


@dataclass(frozen=True)
class Motion(Windowed):
    """For each channel, in a sliding window: its mean, its deviation, and that of its jolts.

    Each is relative to how much the channel moves when it does, so units do not matter, and nor
    does the time spent at rest.

    Parameters
    ----------
    window : int or duration, optional
        It should hold one cycle of the movement. By default 1 s, but at least 10 samples. Where the
        sampling rate is not known, it is the signal's own period, or else 100 samples.
    step : int or duration, optional
        The distance between windows, by default a tenth of one.

    Examples
    --------
    >>> swing = np.sin(np.arange(2000) / 8) * np.repeat([0, 1], 1000)
    >>> xcpd.detect(swing, features=xcpd.features.Motion(window=50)).breakpoints
    array([1000])
    """

    name = "motion"
    _frames_per_window = 10
    window: Span | None = None
    step: Span | None = None

    def _in_samples(self, sampling: Sampling) -> Self:
        interval = sampling.interval or sampling.typical
        window = self.window or (max(10, round(1 / interval)) if interval else None)
        return Windowed._in_samples(replace(self, window=window), sampling)  # type: ignore[return-value]

    def _channels(self, channels: int) -> int:
        return 3 * channels

    def _frames(self, recording: Recording, jump: int) -> Frames:
        recording = standardised(recording)
        window = cast(int, self.window)
        if window is None:
            cycle = period(recording) or _USUAL_WINDOW
            window = cycle * math.ceil(_USUAL_WINDOW / 2.5 / cycle)
        grid = self._grid(window, jump)

        def moments(values: Floats, starts: Ints) -> Floats:
            frames = np.empty((len(starts), 3, recording.channels))
            jolts, totals = np.empty(values.shape), np.empty((4, recording.channels))
            _subtract_local_mean(values, max(2, round(_JOLT * window)), totals, jolts)
            _window_moments(jolts, starts, window, totals, frames, 1)
            _window_moments(values, starts, window, totals, frames, 0)
            return frames.reshape(len(starts), -1)

        signal = grid.frames(recording, jump, 3 * recording.channels, moments)
        return Frames(
            _relative(signal, grid) if signal.length else signal, Refiner(recording, window // 2, 0)
        )


def _relative(signal: Signal, grid: Grid) -> Signal:
    d = signal.channels // 3

    def powers(values: Floats) -> Floats:
        return np.hstack([values, values[:, d:] ** 3])

    means, deviations = channel_moments(
        (powers(piece.values) for piece in signal), 5 * d, constant=0
    )
    # Weighting each deviation by itself makes the stretches at rest count for nothing.
    active = np.sqrt(means[3 * d :] / np.maximum(means[d : 3 * d], 1e-300)).clip(1e-6)
    posture = POSTURE_WEIGHT / np.hypot(active[:d], 4 * deviations[:d])
    # Where a smooth movement hardly jolts more than the sensor's noise, its swing stands in.
    masked = np.min([piece.values[:, 2 * d :].min(axis=0) for piece in signal], axis=0) / active[d:]
    masked = np.minimum(1, (2 * masked) ** 2)
    count = max(1, int(np.count_nonzero(means[d : 2 * d] + deviations[:d])))

    def features(values: Floats) -> Floats:
        # Saturation makes moving at all matter more than how hard.
        swing, jolt = np.split(values[:, d:] / active, 2, axis=1)
        jolt = jolt + masked * (swing - jolt)
        parts = (
            (values[:, :d] - means[:d]) * posture,
            0.4 * np.tanh(2 * swing),
            1.65 * np.tanh(0.7 * jolt),
        )
        return np.hstack(parts) / math.sqrt(count)

    overlap = max(1.0, grid.window / grid.step)
    # If the jolts were white noise, they would move the posture by this much.
    chance = float(np.square(active[d:] * posture).max()) * 1.5 * overlap / grid.window / count
    texture = Texture(FLOOR * overlap, SHARE * overlap, chance, count, round(SHORTEST * overlap))
    return replace(signal.mapped(features), texture=texture).counted()


@kernel
def _subtract_local_mean(values: Floats, length: int, totals: Floats, result: Floats) -> None:
    count, total = totals[0], totals[1]
    for i in range(len(values)):
        for j in range(len(count)):
            count[j] = total[j] = 0.0
        for k in range(max(0, i - length // 2), min(len(values), i - length // 2 + length)):
            for j in range(len(count)):
                offset = values[i, j] - values[k, j]
                count[j] += offset == offset
                total[j] += offset if offset == offset else 0.0
        for j in range(len(count)):
            result[i, j] = total[j] / count[j] if count[j] else math.nan


@kernel
def _window_moments(
    values: Floats, starts: Ints, window: int, totals: Floats, frames: Floats, place: int
) -> None:
    """The mean goes in ``frames[:, place]``, and the deviation after it."""
    count, origin, total, squares = totals[0], totals[1], totals[2], totals[3]
    for frame in range(len(starts)):
        low, high = max(0, starts[frame]), min(len(values), starts[frame] + window)
        for j in range(len(count)):
            count[j] = total[j] = squares[j] = 0.0
            for i in range(low, high):
                origin[j] = values[i, j]
                if origin[j] == origin[j]:
                    break
        for i in range(low, high):
            for j in range(len(count)):
                offset = values[i, j] - origin[j]
                count[j] += offset == offset
                offset = offset if offset == offset else 0.0
                total[j] += offset
                squares[j] += offset * offset
        for j in range(len(count)):
            mean = deviation = math.nan
            if count[j] >= max(2, (high - low) // 4):  # fewer would show a part of a cycle
                mean = origin[j] + total[j] / count[j]
                deviation = math.sqrt(max(0.0, squares[j] - total[j] ** 2 / count[j]) / count[j])
            frames[frame, place, j], frames[frame, place + 1, j] = mean, deviation
