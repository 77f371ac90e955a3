"""Parts of a recording, for measurements whose time and memory must not grow with its size."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from xcpd._core.jit import kernel
from xcpd._core.moments import channel_moments
from xcpd._core.recording import Recording
from xcpd._core.types import Floats, Ints
from xcpd.features._samples import CENTRE, FACTOR, Standardised

# These are round numbers that bound the work. The overview is so many stretches of so many samples.
_STRETCHES, _STRETCH_LENGTH, _MOST_CHANNELS = 32, 500, 32
# This share of the values at either end is winsorised, so that a few outliers decide nothing.
_TAIL = 0.02
_FURTHEST = 1e100  # in standard deviations; sums of such values are still finite


class Excerpts(NamedTuple):
    """Reads parts of some of a recording's channels, as standard scores."""

    recording: Recording
    channels: Ints
    scaling: Floats
    """As in `Standardised`, with a column for each of `channels`."""
    limits: Floats
    """The lowest and the highest score that is let through, with the same columns."""

    @classmethod
    def of(cls, samples: Standardised) -> "Excerpts":
        """With a scaling that is already known."""
        channels = _some_channels(samples.recording)
        limits = np.outer([-_FURTHEST, _FURTHEST], np.ones(len(channels)))
        return cls(samples.recording, channels, samples.scaling.take(channels, axis=1), limits)

    @classmethod
    def winsorised(cls, recording: Recording) -> "tuple[Excerpts, Floats]":
        """Of the channels that vary, with their scaling and limits measured on an overview.

        The overview is returned too, as standard scores. It is not winsorised, since that would
        make its extremes look still.
        """
        channels = _some_channels(recording)
        values = _overview(recording, channels)
        limits = np.array([quantiles(column, np.array([_TAIL, 1 - _TAIL])) for column in values.T])
        varies = limits[:, 0] < limits[:, 1]
        values, limits = values.compress(varies, axis=1), limits[varies].T.copy()
        centre, deviation = channel_moments([values.clip(*limits)], values.shape[1])
        scaling = np.array([centre, 1 / deviation])
        with np.errstate(over="ignore"):
            scores = ((values - centre) / deviation).clip(-_FURTHEST, _FURTHEST)
        return cls(recording, channels[varies], scaling, (limits - centre) / deviation), scores

    @property
    def length(self) -> int:
        """The number of samples in the whole recording."""
        return self.recording.stop - self.recording.start

    def stretches(self, most: int, rows: int, block: int) -> Iterator[Floats]:
        """At most so many evenly spaced stretches, whose rows are means of `block` samples."""
        count = min(most, round(self.length / (rows * block)))
        for start in _evenly_spaced(self.recording, rows * block, count):
            means, row = np.empty((rows, len(self.channels))), 0
            for values in _read(self.recording, start, start + rows * block, block):
                part = means[row : (row := row + len(values) // block)]
                _block_means(values, self.channels, self.scaling, self.limits, part)
            yield means


def quantiles(values: Floats, levels: Floats) -> Floats:
    """These quantiles of the finite values, each of which is one of them; or zeros for none."""
    finite = values[np.isfinite(values)]
    places = (levels * len(finite)).astype(int)
    return np.partition(finite, places)[places] if len(finite) else np.zeros(len(levels))


def _some_channels(recording: Recording) -> Ints:
    return np.arange(0, recording.main, math.ceil(recording.main / _MOST_CHANNELS))


def _overview(recording: Recording, channels: Ints) -> Floats:
    """Evenly spaced stretches, joined end to end; or a short recording as a whole."""
    spans = [(recording.start, recording.stop)]
    if recording.stop - recording.start > _STRETCHES * _STRETCH_LENGTH:
        starts = _evenly_spaced(recording, _STRETCH_LENGTH, _STRETCHES)
        spans = [(start, start + _STRETCH_LENGTH) for start in starts]
    parts = (part for start, stop in spans for part in _read(recording, start, stop))
    return np.concatenate([part.take(channels, axis=1) for part in parts])


def _evenly_spaced(recording: Recording, length: int, count: int) -> list[int]:
    """The starts of so many stretches of this length."""
    return np.linspace(recording.start, recording.stop - length, count).astype(int).tolist()


def _read(recording: Recording, start: int, stop: int, block: int = 1) -> Iterator[Floats]:
    """These samples, in parts that the workspace allows, each of whole blocks."""
    length = block * max(1, recording.part_length // block)
    for first in range(start, stop, length):
        yield recording.read(first, min(first + length, stop))


@kernel
def _block_means(
    values: Floats, channels: Ints, scaling: Floats, limits: Floats, means: Floats
) -> None:
    """Write the mean of the limited scores in each block, or NaN if they are all missing."""
    block = len(values) // len(means)
    for row in range(len(means)):
        for j in range(len(channels)):
            total, count = 0.0, 0
            for i in range(row * block, (row + 1) * block):
                score = (values[i, channels[j]] - scaling[CENTRE, j]) * scaling[FACTOR, j]
                if not math.isnan(score):
                    total, count = total + min(max(score, limits[0, j]), limits[1, j]), count + 1
            means[row, j] = total / count if count else math.nan
