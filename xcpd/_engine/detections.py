"""The detections of many series, held as a few flat arrays."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from xcpd._core.gaps import Survey
from xcpd._core.types import Ints
from xcpd._engine.outputs import OUTPUTS, Detection, Output, Per


@dataclass(frozen=True)
class Detections:
    """Those of some series of a block, or of all. It is small, and every output is made from it."""

    numbers: Ints
    """Which series these are, by their flat index in the block."""
    values: dict[str, np.ndarray]
    """By the names of `OUTPUTS`: a line for each series, or for each breakpoint of each in turn."""
    ends: Ints
    """For each series, the sample from which it is all padding; 0 if it was not segmented."""
    blanks: dict[int, NDArray[np.uint8]]
    """`Survey.blank`, by the number of each series that has one."""

    @classmethod
    def of_one(
        cls, number: int, detection: Detection, survey: Survey, outputs: Mapping[str, Output]
    ) -> "Detections":
        values = {
            name: np.array(output.read(detection), output.dtype, ndmin=1)
            for name, output in outputs.items()
            if output.read is not None
        }
        blanks = {} if survey.blank is None else {number: survey.blank}
        return cls(np.array([number]), values, np.array([survey.stop]), blanks)

    @classmethod
    def gathered(
        cls,
        parts: Sequence["Detections"],
        shape: tuple[int, ...],
        outputs: Mapping[str, Output],
        channels: int,
    ) -> "Detections":
        """A whole block, from parts in any order. A series in none of them gets the fill values.

        The arrays with a value for each series then have the block's shape.
        """
        size = math.prod(shape)
        numbers = _joined([part.numbers for part in parts], np.int64)
        counts = _joined([part.values["n_breakpoints"] for part in parts], np.int64)
        by_series = np.argsort(np.repeat(numbers, counts), kind="stable")

        def spread(lines: list[np.ndarray], dtype: type[np.generic], fill: float) -> np.ndarray:
            array = np.full(size, fill, dtype)
            if lines:
                array[numbers] = np.concatenate(lines)
            return array.reshape(shape)

        values = {}
        for name, output in outputs.items():
            lines = [] if output.read is None else [part.values[name] for part in parts]
            if output.per is Per.SERIES:
                values[name] = spread(lines, output.dtype, output.fill)
            elif output.per is not Per.SAMPLE:
                across = (channels,) if output.per is Per.BREAKPOINT_AND_CHANNEL else ()
                values[name] = _joined(lines, output.dtype, across)[by_series]
        ends = spread([part.ends for part in parts], np.int64, 0)
        blanks = {number: bits for part in parts for number, bits in part.blanks.items()}
        return cls(np.arange(size).reshape(shape), values, ends, blanks)

    def array(self, name: str, width: int) -> np.ndarray:
        """One output of a whole block. A list of breakpoints is cut or padded to `width`."""
        values, output = self.values[name], OUTPUTS[name]
        if output.per is Per.SERIES:
            return values
        counts = self._counts()
        series = np.repeat(np.arange(len(counts)), counts)
        place = np.arange(len(values)) - (np.cumsum(counts) - counts)[series]
        table = np.full((len(counts), width, *values.shape[1:]), output.fill, output.dtype)
        table[series[place < width], place[place < width]] = values[place < width]
        return table.reshape(*self.numbers.shape, *table.shape[1:])

    def labels(self, start: int, stop: int) -> NDArray[np.int32]:
        """The segment number of each of these samples, in each series of a whole block."""
        # The labels are runs of equal numbers. A series has one run for each segment, and then one
        # of -1 from its end on. All runs of all series are laid out at once.
        runs = self._counts() + 2
        firsts = np.cumsum(runs) - runs
        segments = np.arange(runs.sum()) - np.repeat(firsts, runs)
        segments[firsts + runs - 1] = -1
        ends = np.repeat(self.ends.ravel(), runs)
        begins = np.where(segments < 0, ends, 0)
        begins[segments > 0] = self.values["breakpoint_index"]
        begins = np.minimum(begins, ends).clip(start, stop)
        lengths = np.where(segments < 0, stop, np.roll(begins, -1)) - begins
        labels = np.repeat(segments.astype(np.int32), lengths).reshape(len(runs), stop - start)
        for number, bits in self.blanks.items():
            blank = np.unpackbits(bits[start // 8 : -(-stop // 8)])[start % 8 :][: stop - start]
            labels[number, : len(blank)][blank.view(bool)] = -1
        return labels.reshape(*self.numbers.shape, stop - start)

    def _counts(self) -> Ints:
        """How many breakpoints each series has; 0 if it failed."""
        return self.values["n_breakpoints"].ravel().clip(0)


def _joined(
    arrays: list[np.ndarray], dtype: type[np.generic], across: tuple[int, ...] = ()
) -> np.ndarray:
    return np.concatenate(arrays) if arrays else np.empty((0, *across), dtype)
