"""Posture and intensity, for inertial sensors."""

import math
import warnings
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
SHORTEST_WINDOW = _FRAMES_PER_WINDOW  # by default, so that a frame has a sample of its own
# In samples, for a signal with neither a sampling rate nor a period: a second at the usual 100 Hz.
USUAL_WINDOW = 100
# A window that is found from the period is the fewest whole periods that span so many samples.
_LEAST_PERIODIC_WINDOW = 40

# The constants below were tuned on labelled recordings; docs/features.md says which, and how.
# The high-pass filter subtracts the signal's moving average over this fraction of the window.
_SMOOTHING = 0.08
SHORTEST = 1.2
"""The default `min_size`, in windows."""
FLOOR, SHARE = 0.27, 1.3
"""`FramePenalty.floor` and `FramePenalty.share`, for each frame in a window."""

# A heuristic margin on what white noise gains through the windows' means alone.
_NULL_GAIN_MARGIN = 1.5


@dataclass(frozen=True)
class Motion(Feature):
    """Each channel's mean and standard deviation in a sliding window, and its fast variation.

    The last is the standard deviation after a high-pass filter, which subtracts the moving average
    over 8% of the window. All three are relative to how much the channel varies while it is moving,
    so units do not matter, and nor does the time spent at rest.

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
            set_fields(resolved, window=max(SHORTEST_WINDOW, round(1 / interval)))
        elif self.window is None and sampling.unit_unknown:
            warnings.warn(
                "the times have no unit, so 'motion' cannot know how many samples make its window "
                "of 1 s, and guesses from the signal; make them timedeltas, give their coordinate "
                "an attribute such as units='s', or pass Motion(window=...) in samples",
                stacklevel=2,
            )
        return resolved

    def layout(self, channels: int, jump: int) -> FrameLayout:
        grid = self._grid(cast(int, self.window) or TYPICAL_WINDOW, jump, _FRAMES_PER_WINDOW)
        return FrameLayout(channels=3 * channels, step=grid.step, by_channel=True)

    def frames(self, recording: Recording, jump: int) -> Frames:
        samples, window = Standardised.of(recording), cast(int, self.window)
        if window is None:
            window = whole_cycles(period(samples) or USUAL_WINDOW)
        grid = self._grid(window, jump, _FRAMES_PER_WINDOW)
        smoothing = max(2, round(_SMOOTHING * window))

        def moments(values: Floats, starts: Ints) -> Floats:
            return window_moments(samples, values, starts, grid, smoothing)

        signal = grid.frames(recording, jump, 3 * recording.channels, moments)
        return Frames(
            _relative_features(signal, grid) if signal.length else signal,
            Refiner(samples, window // 2, 0),
        )


def whole_cycles(cycle: int) -> int:
    """The window for a signal with this period."""
    return cycle * math.ceil(_LEAST_PERIODIC_WINDOW / cycle)


def _relative_features(moments: Signal, grid: Grid) -> Signal:
    """Turn the windows' moments into the features, and attach the rule for their penalty."""
    activity, overlap = Activity.of(moments), grid.overlap
    # If the high-pass filtered signal were white noise, it would give this variance to the feature
    # for a window's mean, on the channel where that is largest.
    variance_of_mean = (
        float(np.square(activity.high_pass * activity.posture_factor).max()) / grid.window
    )
    penalty = FramePenalty(
        floor=FLOOR * overlap,
        share=SHARE * overlap,
        null_gain=variance_of_mean * _NULL_GAIN_MARGIN * overlap / activity.moving,
        degrees=activity.moving,
        min_size=round(SHORTEST * overlap),
        batch=grid.batch,
    )
    return moments.mapped(activity.features, frame_penalty=penalty).held()
