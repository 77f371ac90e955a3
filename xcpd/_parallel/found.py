"""What was found in a block of series, and laying it out as arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xcpd._core.types import Floats, Ints


@dataclass(frozen=True)
class Found:
    """All that is known of a block. It is small: every output is made from it."""

    status: NDArray[np.int8]
    n_breakpoints: Ints
    n_samples: Ints
    cost: Floats
    penalty: Floats
    lists: dict[str, NDArray[Any]]
    """By the names of `Detection`: a line for each breakpoint, of one series after another."""
    blank: dict[tuple[int, ...], NDArray[np.uint8]]
    """`Survey.blank`, by series."""
    ends: Ints
    """From here on a series is all padding, or was not searched."""

    def padded(self, name: str, width: int, fill: float) -> NDArray[Any]:
        values, counts = self.lists[name], np.maximum(self.n_breakpoints.ravel(), 0)
        series = np.repeat(np.arange(len(counts)), counts)
        place = np.arange(len(values)) - (np.cumsum(counts) - counts)[series]
        table = np.full((len(counts), width, *values.shape[1:]), fill, values.dtype)
        table[series[place < width], place[place < width]] = values[place < width]
        return table.reshape(*self.status.shape, *table.shape[1:])

    def labels(self, start: int, stop: int) -> NDArray[np.int32]:
        counts = self.n_breakpoints.ravel().clip(0)
        # A series has a run for each segment, and one of -1 from its end, which is 0 if it failed.
        runs = counts + 2
        firsts = np.cumsum(runs) - runs
        numbers = np.arange(runs.sum()) - np.repeat(firsts, runs)
        numbers[firsts + runs - 1] = -1
        ends = np.repeat(self.ends.ravel(), runs)
        begins = np.where(numbers < 0, ends, 0)
        begins[numbers > 0] = self.lists["breakpoints"]
        begins = np.minimum(begins, ends).clip(start, stop)
        lengths = np.where(numbers < 0, stop, np.roll(begins, -1)) - begins
        labels = np.repeat(numbers.astype(np.int32), lengths)
        labels = labels.reshape(*self.status.shape, stop - start)
        for series, bits in self.blank.items():
            blank = np.unpackbits(bits[start // 8 : -(-stop // 8)])[start % 8 :][: stop - start]
            labels[series][: len(blank)][blank.view(bool)] = -1
        return labels
