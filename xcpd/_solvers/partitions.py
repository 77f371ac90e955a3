"""What a search of a block returns: a partition for each series, in a few flat arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from xcpd._core.types import Bools, Floats, Ints

UNSOLVED = -1
"""The count of a series that has no partition here. It is left to the search of one series."""


@dataclass(frozen=True)
class Partitions:
    """The fields of `Partition`, with a line for each series of a block."""

    counts: Ints
    """How many breakpoints each series has, or `UNSOLVED`, in which case the rest is undefined."""
    cost: Floats
    rounding: Floats
    penalty: Floats
    scale: Floats
    """What `Problem.unit` is."""
    rows: Ints
    """With `gains`, a line for each breakpoint of each series in turn."""
    gains: Floats

    @classmethod
    def unsolved(cls, size: int) -> "Partitions":
        cost, rounding, penalty = np.full((3, size), np.nan)
        counts, rows = np.full(size, UNSOLVED), np.empty(0, np.int64)
        return cls(counts, cost, rounding, penalty, np.ones(size), rows, np.empty(0))

    @classmethod
    def chosen(cls, choices: Ints, options: Sequence["Partitions"]) -> "Partitions":
        """Give each series its partition in the option of this number, or none if that is -1."""
        kept = [option.only(choices == k) for k, option in enumerate(options)]
        order = np.argsort(np.concatenate([each.series() for each in kept]), kind="stable")
        lines = choices.clip(0), np.arange(len(choices))
        by_series = {
            name: np.array([getattr(each, name) for each in kept])[lines]
            for name in ("counts", "cost", "rounding", "penalty", "scale")
        }
        rows = np.concatenate([each.rows for each in kept])[order]
        gains = np.concatenate([each.gains for each in kept])[order]
        return cls(**by_series, rows=rows, gains=gains)

    @property
    def solved(self) -> Bools:
        return self.counts != UNSOLVED

    def series(self) -> Ints:
        """The number of the series that each breakpoint belongs to."""
        return np.repeat(np.arange(len(self.counts)), self.counts.clip(0))

    def only(self, wanted: Bools) -> "Partitions":
        """The same, with all other series unsolved."""
        kept, counts = wanted[self.series()], np.where(wanted, self.counts, UNSOLVED)
        return replace(self, counts=counts, rows=self.rows[kept], gains=self.gains[kept])

    def where(self, wanted: Bools, other: "Partitions") -> "Partitions":
        """These partitions for the `wanted` series, and the `other` ones for the rest."""
        return self.chosen(np.where(wanted, 0, 1), [self, other])

    def priced(self, penalties: Floats) -> "Partitions":
        """The same, with the penalties to report."""
        return replace(self, penalty=penalties)
