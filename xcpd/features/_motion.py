"""Posture and intensity, for inertial sensors."""

import math
from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np

from xcpd._core.arguments import Span
from xcpd._core.recording import Recording
from xcpd._core.sampling import Sampling
from xcpd._core.signal import Signal, Texture
from xcpd._core.types import Floats, Ints
from xcpd.features._activity import Activity
from xcpd.features._base import Frames, Grid, Windowed
from xcpd.features._period import period
from xcpd.features._refine import Refiner
from xcpd.features._samples import Standardised
from xcpd.features._window_moments import window_moments

_USUAL_WINDOW = 100  # a second at the usual rate, for a signal with neither a rate nor a period
_SMOOTHING = 0.08  # windows: the jolts are the signal less its moving average over so long
# docs/default.md says how these were chosen.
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

    def in_samples(self, sampling: Sampling) -> Self:
        interval = sampling.interval or sampling.typical
        window = self.window or (max(10, round(1 / interval)) if interval else None)
        return Windowed.in_samples(replace(self, window=window), sampling)  # type: ignore[return-value]

    def _channels(self, channels: int) -> int:
        return 3 * channels

    def _frames(self, recording: Recording, jump: int) -> Frames:
        samples, window = Standardised.of(recording), cast(int, self.window)
        if window is None:
            cycle = period(samples) or _USUAL_WINDOW
            window = cycle * math.ceil(_USUAL_WINDOW / 2.5 / cycle)
        grid, smoothing = self._grid(window, jump), max(2, round(_SMOOTHING * window))

        def moments(values: Floats, starts: Ints) -> Floats:
            return window_moments(samples, values, starts, grid, smoothing)

        signal = grid.frames(recording, jump, 3 * recording.channels, moments)
        return Frames(
            _relative(signal, grid) if signal.length else signal, Refiner(samples, window // 2, 0)
        )


def _relative(moments: Signal, grid: Grid) -> Signal:
    """The features, with the texture that their default penalty is set by."""
    activity, overlap = Activity.of(moments), max(1.0, grid.window / grid.step)
    # If the jolts were white noise, they would move the posture by this much.
    jitter = float(np.square(activity.jolt * activity.posture_factor).max()) / grid.window
    chance = jitter * 1.5 * overlap / activity.moving
    shortest = round(SHORTEST * overlap)
    texture = Texture(FLOOR * overlap, SHARE * overlap, chance, activity.moving, shortest)
    return moments.mapped(activity.features, texture=texture).held()
