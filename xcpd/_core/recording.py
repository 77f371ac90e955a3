"""One series of the input, with its gaps, read a part at a time."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from xcpd._core.errors import SeriesWarning
from xcpd._core.padding import leading_padding, trailing_padding
from xcpd._core.types import Floats, Ints
from xcpd._core.workspace import Workspace

BITS_PER_BYTE = 8


def warn_at_once(message: str) -> None:
    warnings.warn(message, SeriesWarning, stacklevel=2)


@dataclass(frozen=True)
class Recording:
    """One series of the input, as `Feature.frames` receives it.

    The series may be larger than memory, so a recording holds no array: it reads the samples that
    are asked for. Missing values are NaN. Positions count from the beginning of the input, so
    `start` is not 0 where leading padding has been skipped.

    Examples
    --------
    >>> recording = xcpd.extending.Recording.of(np.array([[1, 10], [2, np.nan], [3, 30]]))
    >>> recording.start, recording.stop, recording.channels
    (0, 3, 2)
    >>> recording.read(1, 3)
    array([[ 2., nan],
           [ 3., 30.]])
    """

    read: Callable[[int, int], Floats]
    """``read(first, stop)`` returns the samples from position `first` up to but excluding `stop`,
    as a C-contiguous float64 ``(samples, channels)`` array. Both positions must lie between the
    recording's `start` and `stop`. The array may be a view of the input, so do not change it."""
    start: int
    """The position in the input of the first sample."""
    stop: int
    """The position in the input that follows the last sample."""
    channels: int
    """The number of columns that `read` returns."""
    workspace: Workspace = Workspace()
    """How much memory may be used on this series."""
    extras: int = 0
    """How many of the last channels are not segmented: covariates, then the weights if any."""
    weighted: bool = False
    """Whether the last channel holds the weights."""
    complete: bool = False
    """Whether it is known to have no NaN."""
    partial: bool = False
    """Whether a sample or a frame that lacks only some channels is kept; see `Signal.partial`."""
    reach: Ints | None = None
    """For each channel, the longest gap that is only the pause between two values of a slow sensor.
    None if no channel is slow."""
    extent: Callable[[], tuple[int, int]] | None = None
    """Returns a start and a stop outside which every value is NaN, faster than `read` could."""
    warn: Callable[[str], None] = warn_at_once
    """Tells the user something about this series, which is segmented all the same."""

    @property
    def main(self) -> int:
        """The number of channels that are segmented."""
        return self.channels - self.extras

    @classmethod
    def of(cls, array: np.ndarray, workspace: Workspace = Workspace()) -> "Recording":
        """Wrap a ``(samples, channels)`` array of any real dtype, for instance to test a feature.

        The array is not copied. Each `read` converts only its own samples to float64.
        """

        def read(start: int, stop: int) -> Floats:
            return np.require(array[start:stop], np.float64, ["C", "A", "W"])

        def extent() -> tuple[int, int]:
            stop = len(array) - trailing_padding(array)
            return leading_padding(array[:stop]), stop

        return cls(read, 0, array.shape[0], array.shape[1], workspace, extent=extent)

    @property
    def part_length(self) -> int:
        """How many samples `parts` reads at a time."""
        return self.workspace.piece_length(self.channels)

    def parts(self) -> Iterator[tuple[int, Floats]]:
        """Read the whole recording in consecutive parts, and yield the start and values of each."""
        length = self.part_length
        for start in range(self.start, self.stop, length):
            yield start, self.read(start, min(start + length, self.stop))

    def unpadded(self) -> "Recording":
        """The same recording without the NaN at either end, of which a few may stay in front."""
        start, stop = self.extent() if self.extent else (self.start, self.stop)
        if (start, stop) == (self.start, self.stop):
            return self
        # The survey of gaps packs one bit for each sample, so each part must start on a byte.
        return replace(self, start=start - start % BITS_PER_BYTE, stop=stop)

    def loaded(self) -> "Recording":
        """The same recording, read into memory once if the workspace allows that."""
        if not self.workspace.resident:
            return self
        first, values = self.start, self.read(self.start, self.stop)
        return replace(self, read=lambda start, stop: values[start - first : stop - first])

    def mapped(
        self, function: Callable[[Floats], Floats], channels: int | None = None
    ) -> "Recording":
        """Apply a function to whatever is read. Give `channels` if it changes their number."""

        def read(start: int, stop: int) -> Floats:
            return np.ascontiguousarray(function(self.read(start, stop)))

        return replace(self, read=read, channels=channels or self.channels)
