"""Posture and intensity, for inertial sensors."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np

from xcpd._core import arguments
from xcpd._core.arguments import Span
from xcpd._core.gaps import omit
from xcpd._core.jit import kernel
from xcpd._core.moments import channel_moments
from xcpd._core.recording import Recording
from xcpd._core.residuals import measure_residuals
from xcpd._core.sampling import Sampling
from xcpd._core.signal import Signal
from xcpd._core.types import Floats, Ints
from xcpd.features._base import Feature, fit_step

_FRAMES_PER_WINDOW = 10
_USUAL_RATE = 100  # samples a second, assumed where there is no time axis


@dataclass(frozen=True)
class Motion(Feature):
    """The mean and the deviation of each standardised channel, in a sliding window.

    Parameters
    ----------
    window : int or duration, optional
        It should hold one cycle of the movement. By default 1 s, but at least 10 samples; 100
        samples where the sampling rate is not known.
    step : int or duration, optional
        The distance between windows, by default a tenth of one.

    Examples
    --------
    >>> swing = np.sin(np.arange(2000) / 8) * np.repeat([0, 1], 1000)
    >>> xcpd.detect(swing, features=xcpd.features.Motion(window=50)).breakpoints.round(-2)
    array([1000])
    """

    name = "motion"
    window: Span | None = None
    step: Span | None = None

    def __post_init__(self) -> None:
        if self.window is not None:
            self._set(window=arguments.span("window", self.window, 2))
        if self.step is not None:
            self._set(step=arguments.span("step", self.step))

    def _in_samples(self, sampling: Sampling) -> Self:
        if self.window is not None:
            window = sampling.samples("window", self.window)
        elif interval := sampling.interval or sampling.typical:
            window = max(_FRAMES_PER_WINDOW, round(1 / interval))
        else:
            window = _USUAL_RATE
        step = max(1, window // _FRAMES_PER_WINDOW) if self.step is None else self.step
        return replace(self, window=window, step=sampling.samples("step", step))

    def _channels(self, channels: int) -> int:
        return 2 * channels

    def _step(self, jump: int) -> int:
        return fit_step(cast(int, self.step), jump)

    def _frames(self, recording: Recording, jump: int) -> Signal:
        window, step = cast(int, self.window), self._step(jump)
        centre, deviation = channel_moments(
            (values for _, values in recording.windows()), recording.channels
        )
        lead = (window - step) // 2
        first = recording.start + -recording.start % min(jump, step)

        def rows() -> Iterator[tuple[Floats, Ints]]:
            length = step * max(1, recording.window_length // step)
            for begin in range(first, recording.stop - step + 1, length):
                starts = np.arange(begin, min(begin + length, recording.stop - step + 1), step)
                low = max(recording.start, begin - lead)
                high = min(recording.stop, int(starts[-1]) - lead + window)
                values = (recording.read(low, high) - centre) / deviation
                frames = np.empty((len(starts), 2 * recording.channels))
                _window_moments(values, starts - lead - low, window, frames)
                yield frames, starts

        signal = omit(rows, replace(recording, channels=2 * recording.channels), jump)
        if signal.length:
            variance = float(measure_residuals(signal, np.empty(0, np.int64)).variance.sum())
            signal = replace(signal, typical_change=2 * variance)
        return replace(signal, step=step)


@kernel
def _window_moments(values: Floats, starts: Ints, window: int, frames: Floats) -> None:
    channels = values.shape[1]
    for frame in range(len(starts)):
        low, high = max(0, starts[frame]), min(len(values), starts[frame] + window)
        for j in range(channels):
            count, origin, total, squares = 0, 0.0, 0.0, 0.0
            for i in range(low, high):
                if not math.isnan(values[i, j]):
                    origin = origin if count else values[i, j]
                    count += 1
                    total += values[i, j] - origin
                    squares += (values[i, j] - origin) ** 2
            mean = deviation = math.nan
            if count >= max(2, (high - low) // 4):  # fewer would show a part of a cycle
                mean = origin + total / count
                deviation = math.sqrt(max(0.0, squares - total * total / count) / count)
            frames[frame, j], frames[frame, channels + j] = mean, deviation
