"""How sliding windows lie on a recording."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xcpd._core.gaps import omit
from xcpd._core.recording import Recording
from xcpd._core.signal import Signal
from xcpd._core.types import Floats, Ints
from xcpd.features._samples import reach_into_outages, read_at_one_rate

WINDOWS_PER_BATCH = 4  # docs/features.md says how this was chosen


class Grid(NamedTuple):
    """A frame stands for `step` samples, and is computed on the `window` centred on them."""

    window: int
    step: int

    @classmethod
    def fitted_to(cls, jump: int, window: int, step: int) -> "Grid":
        """Make a grid whose step is shortened, if need be, to a multiple or a divisor of `jump`.

        Breakpoints must fall on multiples of `jump`, so frames should start on them.
        """
        if jump <= step:
            return cls(window, step - step % jump)
        return cls(window, next(shorter for shorter in range(step, 0, -1) if jump % shorter == 0))

    @property
    def group(self) -> int:
        """How many consecutive windows have a sample in common."""
        return -(-self.window // self.step)

    @property
    def overlap(self) -> float:
        """How many frames there are to a window; at least 1."""
        return max(1.0, self.window / self.step)

    @property
    def batch(self) -> int:
        """`FramePenalty.batch`: enough frames that neighbouring batches share few samples."""
        return round(WINDOWS_PER_BATCH * self.overlap)

    def frames(
        self,
        recording: Recording,
        jump: int,
        channels: int,
        compute: Callable[[Floats, Ints], Floats],
    ) -> Signal:
        """Compute the frames of a whole recording, as a signal with so many `channels`.

        ``compute(values, starts)`` must return a frame for each window that starts at one of these
        indices into `values`. Each call but the last gets a multiple of `group` windows. The values
        reach one window further on each side, unless the recording ends there.
        """
        window, step = self
        first = recording.start + -recording.start % min(jump, step)  # rounded up to a multiple
        lead = (window - step) // 2  # how far a window starts before the samples of its frame
        stop = recording.stop - step + 1

        def batches() -> Iterator[tuple[Floats, Ints]]:
            # To bound memory, neither a batch's samples nor its frames may be much over a piece.
            rows_in_piece = recording.workspace.piece_length(channels)
            frames_at_a_time = min(recording.part_length // step, 2 * rows_in_piece)
            length = step * self.group * max(1, frames_at_a_time // self.group)
            for begin in range(first, stop, length):
                starts = np.arange(begin, min(begin + length, stop), step)
                low = max(recording.start, begin - lead - window)
                high = min(recording.stop, int(starts[-1]) - lead + 2 * window)
                values, offsets = read_at_one_rate(recording, low, high), starts - lead - low
                frames = compute(values, offsets)
                if recording.partial:
                    # A part of a window gives other features than a whole one. A channel's last
                    # frames before an outage could then be cut off as if something had changed.
                    cut_short = reach_into_outages(values, offsets, window)
                    frames[np.tile(cut_short, channels // recording.channels)] = np.nan
                yield frames, starts

        like_frames = replace(recording, channels=channels, complete=False)
        return omit(batches, like_frames, jump, step).kept()
