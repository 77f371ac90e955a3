"""A user's own features."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from xcpd._core.arguments import Span
from xcpd._core.errors import SeriesError
from xcpd._core.recording import Recording
from xcpd._core.types import Bools, Floats, Ints
from xcpd.features._base import Frames, Windowed, by_share
from xcpd.features._refine import Refiner, autoregressive_order
from xcpd.features._samples import Standardised, bridged
from xcpd.features._spectrogram import SHARE


@dataclass(frozen=True)
class Custom(Windowed):
    """Your own features of a sliding window. Each is standardised over the series.

    Parameters
    ----------
    function : callable
        From a ``(window, channels)`` array, which has no gaps, to a number or an array of them. A
        window for which it returns NaN is left out. It is first tried on noise, to count them.
    window : int or duration
    step : int or duration, optional
        The distance between windows, by default a quarter of one.

    Examples
    --------
    >>> crossings = xcpd.features.Custom(lambda y: np.mean(y[1:] * y[:-1] < 0), window=60)
    >>> tones = np.sin(np.cumsum(np.repeat([0.4, 0.9], 1000)))
    >>> xcpd.detect(tones, features=crossings).breakpoints.round(-1)
    array([1000])
    """

    name = "custom"
    _by_channel = False
    function: Callable[[Floats], ArrayLike]
    window: Span
    step: Span | None = None

    def __post_init__(self) -> None:
        if not callable(self.function) or self.window is None:
            raise TypeError("Custom needs a function, and the window to apply it to")
        super().__post_init__()

    def _live(self, live: Bools) -> Bools:
        if not live.all():
            raise SeriesError(f"channel {live.argmin()} has no values, but the features expect all")
        return np.ones(self._channels(len(live)), bool)

    def _channels(self, channels: int) -> int:
        trial = np.random.default_rng(0).uniform(0.1, 1, (cast(int, self.window), channels))
        return np.size(self.function(trial))

    def _frames(self, recording: Recording, jump: int) -> Frames:
        grid, size = self._grid(cast(int, self.window), jump), self._channels(recording.channels)

        def apply(values: Floats, starts: Ints) -> Floats:
            frames = np.full((len(starts), size), np.nan)
            values = bridged(values, grid.window)
            # The windows at the ends of the recording slide inwards.
            for frame, start in enumerate(starts.clip(0, max(0, len(values) - grid.window))):
                window = values[start : start + grid.window].copy()
                if len(window) == grid.window and not np.isnan(window).any():
                    frames[frame] = np.reshape(self.function(window), size)
            if np.isinf(frames).any():
                raise SeriesError("the features are infinite in some window")
            return frames

        signal = by_share(grid.frames(recording, jump, size, apply), grid, SHARE)
        order = autoregressive_order(grid.window)
        return Frames(signal, Refiner(Standardised.of(recording), grid.window // 2, order))
