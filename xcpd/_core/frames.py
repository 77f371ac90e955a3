"""What a feature gives: frames, which are searched in place of the samples."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from xcpd._core.errors import SeriesError
from xcpd._core.gaps import omit
from xcpd._core.recording import Recording
from xcpd._core.signal import FramePenalty, Signal
from xcpd._core.types import Ints


@dataclass(frozen=True, kw_only=True)
class FrameLayout:
    """What `Feature.layout` returns: the size of the frames, known before any value is read.

    Examples
    --------
    >>> xcpd.features.Motion(window=100).layout(channels=6, jump=1)
    FrameLayout(channels=18, step=10, by_channel=True)
    """

    channels: int
    """How many features a frame has."""
    step: int
    """The samples from one frame to the next; or the fewest, if that depends on the values."""
    by_channel: bool = False
    """Whether each feature comes from one channel: the first feature of every channel, then the
    second, and so on. A channel with no values can then be dropped."""


@dataclass(frozen=True)
class Frames:
    """What `Feature.frames` returns.

    Examples
    --------
    >>> recording = xcpd.extending.Recording.of(np.zeros((8, 1)))
    >>> xcpd.extending.Frames.of(recording, [[1.0], [2.0]], step=4, jump=1).signal.whole().positions
    array([0, 4])
    """

    signal: Signal
    refine: Callable[[Ints, int, int], Ints] | None = None
    """``refine(breakpoints, min_size, jump)`` moves breakpoints that lie between two frames to the
    samples at which the changes are. All three are in samples."""

    @classmethod
    def of(
        cls,
        recording: Recording,
        values: ArrayLike,
        *,
        step: int,
        jump: int,
        penalty: FramePenalty | None = None,
    ) -> "Frames":
        """From a ``(frames, features)`` array. Frame i starts at ``recording.start + i * step``.

        A frame with a NaN is left out. With no `penalty`, the default treats frames like samples.
        """
        rows = np.ascontiguousarray(values, np.float64)
        positions = np.arange(recording.start, recording.stop, step)[: len(rows)]
        if rows.ndim != 2 or len(positions) < len(rows):
            raise ValueError(
                f"the frames have shape {rows.shape}, but must be (frames, features), with at most "
                f"one frame for every {step} of the {recording.stop - recording.start} samples"
            )
        if np.isinf(rows).any():
            raise SeriesError("the features are infinite in some window")
        like = replace(recording, channels=rows.shape[1], complete=False)
        signal = omit(lambda: [(rows, positions)], like, jump, step).counted()
        return cls(replace(signal, frame_penalty=penalty))
