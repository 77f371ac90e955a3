"""Methods as a user writes them, with public names alone. The example has four more."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xcpd.extending import Cost, Feature, FrameLayout, Frames, Prepared, Sums, Traits, edges_of


class Deviations(Cost):
    """The least that a cost can be: no dataclass, no name and no traits."""

    def __init__(self, power=1):
        self.power = power

    def evaluate(self, segment):
        return (np.abs(segment - np.median(segment, axis=0)) ** self.power).sum()


class RangeTable(NamedTuple):
    rows: np.ndarray
    values: np.ndarray

    def kernel(self, start, stop):
        low, high = np.inf, -np.inf
        for i in range(self.rows[start], self.rows[stop]):
            for value in self.values[i]:
                low, high = min(low, value), max(high, value)
        return (self.rows[stop] - self.rows[start]) * (high - low)


class Range(Cost):
    """A segment's length times the range of its values, from a compiled table."""

    table_class = RangeTable

    def traits(self, channels):
        return Traits(parameters=2, prunable=True, non_negative=True, shift_invariant=True)

    def tabulate(self, signal, reference):
        piece = signal.whole()
        rows, positions = edges_of(piece)
        return Prepared(self.table_class(rows, piece.values), rows, positions)


def poisson_loss(count, totals):
    return -totals[0] * np.log(totals[0] / count)


class Rate(Cost):
    """The Poisson cost of one channel, on sums of the samples as they are."""

    def traits(self, channels):
        return Traits(parameters=1, prunable=True, running_sums=1)

    def sums(self, signal):
        return Sums.with_loss(poisson_loss)


@dataclass
class BlockMeans(Feature):
    """All frames at once, in a dataclass that is not frozen."""

    step: int | str

    def layout(self, channels, jump):
        return FrameLayout(channels=channels, step=self.step, by_channel=True)

    def frames(self, recording, jump):
        values = recording.read(recording.start, recording.stop)
        blocks = values[: len(values) // self.step * self.step]
        means = blocks.reshape(-1, self.step, recording.channels).mean(axis=1)
        return Frames.of(recording, means, step=self.step, jump=jump)
