"""How sliding windows lie on a recording."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xcpd._core.gaps import omit
from xcpd._core.recording import Recording
from xcpd._core.signal import Signal
from xcpd._core.types import Floats, Ints


class Grid(NamedTuple):
    """A frame stands for `step` samples, and is computed on the `window` centred on them."""

    window: int
    step: int

    @classmethod
    def fitted_to(cls, jump: int, window: int, step: int) -> "Grid":
        """The step is shortened until frames start on as many multiples of `jump` as they can."""
        if jump <= step:
            return cls(window, step - step % jump)
        return cls(window, next(shorter for shorter in range(step, 0, -1) if jump % shorter == 0))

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
