"""One series of the input, with its gaps, read a window at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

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

    @property
    def main(self) -> int:
        return self.channels - self.extras

    @classmethod
    def of(cls, array: NDArray[Any], workspace: Workspace = Workspace()) -> "Recording":
        def read(start: int, stop: int) -> Floats:
            return np.require(array[start:stop], np.float64, ["C", "A", "W"])

        return cls(read, 0, array.shape[0], array.shape[1], workspace)

    @property
    def window_length(self) -> int:
        return self.workspace.piece_length(self.channels)

    def windows(self) -> Iterator[tuple[int, Floats]]:
        length = self.window_length
        for start in range(self.start, self.stop, length):
            yield start, self.read(start, min(start + length, self.stop))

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
