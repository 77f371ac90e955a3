"""Parts of a recording, for measurements whose time and memory must not grow with its size."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from xcpd._core.moments import channel_moments, rescale
from xcpd._core.recording import Recording
from xcpd._core.types import Floats, Ints

# These are round numbers that bound the work. The overview is so many stretches of so many samples.
_STRETCHES, _STRETCH_LENGTH, _MOST_CHANNELS = 32, 512, 32
# This share of the values at either end is winsorised, so that a few outliers decide nothing.
_TAIL = 0.02


class Excerpts(NamedTuple):
    """Reads parts of a recording's channels that vary, winsorised and then standardised."""

    recording: Recording
    channels: Ints
    limits: Floats
    """The lowest and the highest value that is let through, with a column for each channel."""
    centre: Floats
    factor: Floats
    overview: Floats
    """Evenly spaced stretches, joined end to end; or a short recording as a whole. It is not
    winsorised, since that would make its extremes look still."""

    @classmethod
    def of(cls, recording: Recording) -> "Excerpts":
        channels = np.arange(0, recording.main, -(-recording.main // _MOST_CHANNELS))
        length = min(recording.stop - recording.start, _STRETCHES * _STRETCH_LENGTH)
        spans = [(recording.start, recording.stop)]
        if length < recording.stop - recording.start:
            starts = _evenly_spaced(recording, _STRETCH_LENGTH, _STRETCHES)
            spans = [(start, start + _STRETCH_LENGTH) for start in starts]
        parts = [part for span in spans for part in _read(recording, channels, *span)]
        values = np.concatenate([np.empty((0, len(channels))), *parts])
        limits = np.array([_winsorising_limits(column) for column in values.T]).T
        varies = limits[0] < limits[1]
        values, limits = values[:, varies], limits[:, varies]
        winsorised = np.ascontiguousarray(values.clip(*limits))
        centre, deviation = channel_moments([winsorised], values.shape[1])
        overview = rescale(values, centre, 1 / deviation)
        return cls(recording, channels[varies], limits, centre, 1 / deviation, overview)

    @property
    def length(self) -> int:
        """The number of samples in the whole recording."""
        return self.recording.stop - self.recording.start

    def stretches(self, most: int, rows: int, block: int) -> Iterator[Floats]:
        """At most so many evenly spaced stretches, whose rows are means of `block` samples."""
        count = min(most, round(self.length / (rows * block)))
        for start in _evenly_spaced(self.recording, rows * block, count):
            parts = _read(self.recording, self.channels, start, start + rows * block, block)
            scores = (rescale(part.clip(*self.limits), self.centre, self.factor) for part in parts)
            yield np.concatenate([_block_means(part, block) for part in scores])


def _evenly_spaced(recording: Recording, length: int, count: int) -> list[int]:
    """The starts of so many stretches of this length."""
    return np.linspace(recording.start, recording.stop - length, count).astype(int).tolist()


def _read(
    recording: Recording, channels: Ints, start: int, stop: int, block: int = 1
) -> Iterator[Floats]:
    """These samples and channels, in parts that the workspace allows, each of whole blocks."""
    length = block * max(1, recording.part_length // block)
    for first in range(start, stop, length):
        yield recording.read(first, min(first + length, stop)).take(channels, axis=1)


def _winsorising_limits(values: Floats) -> tuple[float, float]:
    ordered = np.sort(values[np.isfinite(values)])
    tail = int(_TAIL * len(ordered))
    return (ordered[tail], ordered[-1 - tail]) if len(ordered) else (0.0, 0.0)


def _block_means(values: Floats, block: int) -> Floats:
    """The mean of the values that are present in each block, or NaN if none is."""
    if block == 1:
        return values
    present = ~np.isnan(values)
    values = np.where(present, values, 0)
    total = sum(values[first::block] for first in range(block))
    count = sum(present[first::block] for first in range(block))
    return total / np.where(count, count, np.nan)
