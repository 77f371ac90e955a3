"""Posture and intensity, for inertial sensors."""

import math
from dataclasses import dataclass
from typing import Self, cast

import numpy as np

from xcpd._core.arguments import Span
from xcpd._core.frames import FrameLayout, Frames
from xcpd._core.method import set_fields
from xcpd._core.recording import Recording
from xcpd._core.sampling import Sampling
from xcpd._core.signal import FramePenalty, Signal
from xcpd._core.types import Floats, Ints
from xcpd.features._activity import Activity
from xcpd.features._base import TYPICAL_WINDOW, Feature
from xcpd.features._grid import Grid
from xcpd.features._period import period
from xcpd.features._refine import Refiner
from xcpd.features._samples import Standardised
from xcpd.features._window_moments import window_moments

_FRAMES_PER_WINDOW = 10
_USUAL_WINDOW = 100  # a second at the usual rate, for a signal with neither a rate nor a period
_SMOOTHING = 0.08  # windows: the jolts are the signal less its moving average over so long
# docs/default.md says how these were chosen.
SHORTEST = 1.2  # windows
FLOOR, SHARE = 0.27, 1.3  # of the default penalty, for each frame in a window


@dataclass(frozen=True)
class Motion(Feature):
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
    window: Span | None = None
    step: Span | None = None

    def __post_init__(self) -> None:
        self._check_spans()

    def in_samples(self, sampling: Sampling) -> Self:
        resolved, interval = super().in_samples(sampling), sampling.interval or sampling.typical
        if self.window is None and interval:
            set_fields(resolved, window=max(_FRAMES_PER_WINDOW, round(1 / interval)))
        return resolved

    def layout(self, channels: int, jump: int) -> FrameLayout:
        grid = self._grid(cast(int, self.window) or TYPICAL_WINDOW, jump, _FRAMES_PER_WINDOW)
        return FrameLayout(channels=3 * channels, step=grid.step, by_channel=True)

    def frames(self, recording: Recording, jump: int) -> Frames:
        samples, window = Standardised.of(recording), cast(int, self.window)
        if window is None:
            cycle = period(samples) or _USUAL_WINDOW
            window = cycle * math.ceil(_USUAL_WINDOW / 2.5 / cycle)
        grid = self._grid(window, jump, _FRAMES_PER_WINDOW)
        smoothing = max(2, round(_SMOOTHING * window))

        def moments(values: Floats, starts: Ints) -> Floats:
            return window_moments(samples, values, starts, grid, smoothing)

        signal = grid.frames(recording, jump, 3 * recording.channels, moments)
        return Frames(
            _relative(signal, grid) if signal.length else signal, Refiner(samples, window // 2, 0)
        )


def _relative(moments: Signal, grid: Grid) -> Signal:
    """The features, with the rule for their default penalty."""
    activity, overlap = Activity.of(moments), max(1.0, grid.window / grid.step)
    # If the jolts were white noise, they would move the posture by this much.
    jitter = float(np.square(activity.jolt * activity.posture_factor).max()) / grid.window
    penalty = FramePenalty(
        floor=FLOOR * overlap,
        share=SHARE * overlap,
        null_gain=jitter * 1.5 * overlap / activity.moving,
        degrees=activity.moving,
        min_size=round(SHORTEST * overlap),
    )
    return moments.mapped(activity.features, frame_penalty=penalty).held()
