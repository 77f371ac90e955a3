"""One series of the input, with its gaps, read a window at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xcpd._core.padding import leading_padding, trailing_padding
from xcpd._core.types import Floats
from xcpd._core.workspace import Workspace


@dataclass(frozen=True)
class Recording:
    """The samples from `start` to `stop` of a series. Missing values are NaN."""

    read: Callable[[int, int], Floats]
    """Returns ``(samples, channels)``, C-contiguous. The caller must not change it."""
    start: int
    stop: int
    channels: int
    workspace: Workspace = Workspace()
    extras: int = 0
    """So many of the last channels are not segmented: covariates, then the weights if any."""
    weighted: bool = False
    complete: bool = False
    """Whether it is known to have no NaN."""
    extent: Callable[[], tuple[int, int]] | None = None
    """Finds a start and a stop outside which every value is NaN, in less time than reading."""

    @property
    def main(self) -> int:
        return self.channels - self.extras

    @classmethod
    def of(cls, array: NDArray[Any], workspace: Workspace = Workspace()) -> "Recording":
        def read(start: int, stop: int) -> Floats:
            return np.require(array[start:stop], np.float64, ["C", "A", "W"])

        def extent() -> tuple[int, int]:
            stop = len(array) - trailing_padding(array)
            return leading_padding(array[:stop]), stop

        return cls(read, 0, array.shape[0], array.shape[1], workspace, extent=extent)

    @property
    def window_length(self) -> int:
        return self.workspace.piece_length(self.channels)

    def windows(self) -> Iterator[tuple[int, Floats]]:
        length = self.window_length
        for start in range(self.start, self.stop, length):
            yield start, self.read(start, min(start + length, self.stop))

    def unpadded(self) -> "Recording":
        start, stop = self.extent() if self.extent else (self.start, self.stop)
        if (start, stop) == (self.start, self.stop):
            return self
        # A survey packs a flag for each sample into bytes, so its windows start on multiples of 8.
        return replace(self, start=start - start % 8, stop=stop)

    def loaded(self) -> "Recording":
        """Read once and for all, if there is room."""
        if not self.workspace.resident:
            return self
        first, values = self.start, self.read(self.start, self.stop)
        return replace(self, read=lambda start, stop: values[start - first : stop - first])

    def mapped(
        self, function: Callable[[Floats], Floats], channels: int | None = None
    ) -> "Recording":
        def read(start: int, stop: int) -> Floats:
            return np.ascontiguousarray(function(self.read(start, stop)))

        return replace(self, read=read, channels=channels or self.channels)
