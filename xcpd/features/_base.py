"""The contract of a feature."""

import copy
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from xcpd._core import arguments
from xcpd._core.errors import SeriesError
from xcpd._core.frames import FrameLayout, Frames
from xcpd._core.method import Method, refuse_unreachable, set_fields
from xcpd._core.recording import Recording
from xcpd._core.sampling import Sampling
from xcpd._core.types import Floats, Ints
from xcpd.features._grid import Grid
from xcpd.features._refine import Refiner, autoregressive_order
from xcpd.features._samples import Standardised, bridged
from xcpd.features._standard_scores import penalty_rule, standardised

FRAMES_PER_WINDOW = 4
"""The default step is a quarter of a window: the usual overlap of 75% in spectral analysis."""
TYPICAL_WINDOW = 32
"""In samples. Memory is planned for it where the window is still to be found from the values."""
_TRIAL_RANGE = 0.1, 1.0  # values in it suit logarithms, roots and probabilities alike


class Feature(Method):
    """The base class of features. A subclass needs only an attribute ``window`` and `evaluate`.

    ``window``, and ``step`` if there is one, are numbers of samples or durations. By the time that
    the methods are called they are in samples. The step is a quarter of a window by default. A
    feature that does not slide a window, or that is faster on many at once, defines `frames` and
    `layout` instead.

    Examples
    --------
    >>> class Roughness(xcpd.features.Feature):
    ...     window = 60
    ...     def evaluate(self, window):
    ...         return np.abs(np.diff(window, axis=0)).mean(axis=0)
    >>> tones = np.sin(np.cumsum(np.repeat([0.4, 0.9], 1000)))
    >>> xcpd.detect(tones, features=Roughness()).breakpoints.round(-1)
    array([1000])
    """

    _shortest_window: ClassVar[int] = 2  # samples

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        refuse_unreachable(cls, Feature, "evaluate", "frames")

    def evaluate(self, window: Floats) -> ArrayLike:
        """Return the features of a ``(window, channels)`` array, which has no gaps.

        A window for which it returns NaN is left out. It is first tried on noise, to count them.
        """
        raise NotImplementedError(
            f"the feature {self.name!r} does not define evaluate. A feature of your own must "
            "define it, or frames and layout"
        )

    def frames(self, recording: Recording, jump: int) -> Frames:
        """Return the frames of a whole recording. Breakpoints must fall on multiples of `jump`.

        By default they are those of `evaluate`, each feature standardised over the series. The
        breakpoints are then refined by an autoregression on each side.
        """
        grid, size = self._own_grid(jump), self.layout(recording.channels, jump).channels

        def apply(values: Floats, starts: Ints) -> Floats:
            frames = np.full((len(starts), size), np.nan)
            values = bridged(values, grid.window)
            # The windows at the ends of the recording slide inwards.
            for frame, start in enumerate(starts.clip(0, max(0, len(values) - grid.window))):
                window = values[start : start + grid.window].copy()
                if len(window) == grid.window and not np.isnan(window).any():
                    frames[frame] = np.reshape(self.evaluate(window), size)
            if np.isinf(frames).any():
                raise SeriesError("the features are infinite in some window")
            return frames

        signal = standardised(grid.frames(recording, jump, size, apply), penalty_rule(size, grid))
        order = autoregressive_order(grid.window)
        return Frames(signal, Refiner(Standardised.of(recording), grid.window // 2, order))

    def layout(self, channels: int, jump: int) -> FrameLayout:
        """Say what `frames` will give for so many channels."""
        grid = self._own_grid(jump)
        trial = np.random.default_rng(0).uniform(*_TRIAL_RANGE, (grid.window, channels))
        return FrameLayout(channels=np.size(self.evaluate(trial)), step=grid.step)

    def in_samples(self, sampling: Sampling) -> Self:
        """Return a copy whose ``window`` and ``step`` are in samples."""
        resolved = copy.copy(self)
        for name in ("window", "step"):
            if (span := getattr(self, name, None)) is not None:
                set_fields(resolved, **{name: sampling.samples(name, arguments.span(name, span))})
        Feature._check_spans(resolved)
        return resolved

    def _own_grid(self, jump: int) -> Grid:
        if (window := getattr(self, "window", None)) is None:
            raise TypeError(f"the feature {self.name!r} needs a window, or else frames and layout")
        return self._grid(window, jump)

    def _grid(self, window: int, jump: int, frames_per_window: int = FRAMES_PER_WINDOW) -> Grid:
        step = getattr(self, "step", None) or max(1, window // frames_per_window)
        return Grid.fitted_to(jump, window, step)

    def _check_spans(self) -> None:
        """Check the fields ``window`` and ``step``, and put them in a form that JSON can hold."""
        for name, least in (("window", self._shortest_window), ("step", 1)):
            if (span := getattr(self, name, None)) is not None:
                set_fields(self, **{name: arguments.span(name, span, least)})
