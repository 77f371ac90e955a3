"""What a feature must supply, and how frames lie on a recording."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self, cast

import numpy as np

from xcpd._core import arguments
from xcpd._core.arguments import Span
from xcpd._core.gaps import omit
from xcpd._core.method import Method, set_fields
from xcpd._core.moments import channel_moments, rescale
from xcpd._core.recording import Recording
from xcpd._core.sampling import Sampling
from xcpd._core.signal import Signal, Texture
from xcpd._core.types import Bools, Floats, Ints
from xcpd.features._refine import Refiner

_CLIP = 2.0  # deviations, beyond which `by_share` counts a feature as no more extreme


class Frames(NamedTuple):
    signal: Signal
    refiner: Refiner


class Grid(NamedTuple):
    """A frame stands for `step` samples, and is computed on the `window` centred on them."""

    window: int
    step: int

    @property
    def group(self) -> int:
        """How many consecutive windows have a sample in common."""
        return -(-self.window // self.step)

    def frames(
        self,
        recording: Recording,
        jump: int,
        channels: int,
        compute: Callable[[Floats, Ints], Floats],
    ) -> Signal:
        """``compute(values, starts)`` gives the frames of the windows that start there.

        It is given whole groups of windows, and values that reach a window further on each side,
        where the recording does.
        """
        window, step = self
        first, lead = recording.start + -recording.start % min(jump, step), (window - step) // 2
        stop = recording.stop - step + 1

        def rows() -> Iterator[tuple[Floats, Ints]]:
            # Neither the samples nor their frames may be much larger than a piece.
            rows_in_piece = recording.workspace.piece_length(channels)
            frames_at_a_time = min(recording.window_length // step, 2 * rows_in_piece)
            length = step * self.group * max(1, frames_at_a_time // self.group)
            for begin in range(first, stop, length):
                starts = np.arange(begin, min(begin + length, stop), step)
                low = max(recording.start, begin - lead - window)
                high = min(recording.stop, int(starts[-1]) - lead + 2 * window)
                yield compute(recording.read(low, high), starts - lead - low), starts

        like_frames = replace(recording, channels=channels, complete=False)
        return omit(rows, like_frames, jump, step).kept()


@dataclass(frozen=True)
class Feature(Method, ABC):
    """The base class of features, for annotations and ``isinstance``. See `Custom` for your own.

    Examples
    --------
    >>> isinstance(xcpd.features.Motion(), xcpd.features.Feature)
    True
    """

    _by_channel: ClassVar[bool] = True
    """Whether each feature comes from one channel."""

    def _live(self, live: Bools) -> Bools:
        """Which features there are, when only these channels have values."""
        return np.concatenate([live] * self._channels(1))

    @abstractmethod
    def _channels(self, channels: int) -> int:
        """How many features so many channels have: the first of each channel, then the second..."""

    @abstractmethod
    def _least_step(self, jump: int) -> int:
        """The fewest samples from one frame to the next."""

    @abstractmethod
    def _frames(self, recording: Recording, jump: int) -> Frames:
        """The signal that is searched in place of the recording."""


class Windowed(Feature):
    """A feature with the fields `window` and `step`, either of which may be left to a default."""

    window: Span | None
    step: Span | None
    _frames_per_window = 4
    _least_window = 2

    def __post_init__(self) -> None:
        if self.window is not None:
            set_fields(self, window=arguments.span("window", self.window, self._least_window))
        if self.step is not None:
            set_fields(self, step=arguments.span("step", self.step))

    def in_samples(self, sampling: Sampling) -> Self:
        spans = {"window": self.window, "step": self.step}
        return replace(
            self, **{k: sampling.samples(k, v) for k, v in spans.items() if v is not None}
        )

    def _least_step(self, jump: int) -> int:
        return self._grid(cast(int, self.window) or 32, jump).step

    def _grid(self, window: int, jump: int) -> Grid:
        """The step is shortened until frames start on as many multiples of `jump` as they can."""
        step = cast(int, self.step) or max(1, window // self._frames_per_window)
        if jump <= step:
            return Grid(window, step - step % jump)
        return Grid(window, next(shorter for shorter in range(step, 0, -1) if jump % shorter == 0))


def by_share(signal: Signal, grid: Grid, share: float, least: float = 0.0) -> Signal:
    """Standardise the features. A change must then gain `share` of their variance over a window.

    No deviation counts as less than `least`. The windows that straddle a change are like neither
    side; clipping, and segments of two windows at least, keep them from being one of their own.
    """
    if not signal.length:
        return signal
    centre, deviation = channel_moments((piece.values for piece in signal), signal.channels)
    # A feature that is constant but for rounding must stay so.
    deviation = np.maximum(deviation, least + 1e-9 * np.abs(centre))
    overlap = max(1.0, grid.window / grid.step)
    # Tapered windows overlap by less than they seem to, so chance gains are smaller.
    chance = max(1.0, 0.35 * overlap)
    texture = Texture(
        share * signal.channels * overlap, 0.0, chance, signal.channels, round(2 * overlap)
    )

    def standardise(values: Floats) -> Floats:
        scores = rescale(values, centre, 1 / deviation)
        return scores.clip(-_CLIP, _CLIP, out=scores)

    return signal.mapped(standardise, texture=texture).held()
