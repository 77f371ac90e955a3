"""The runs of samples between a series' gaps, whether the gaps' rows are NaN or absent."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xcpd._core.clock import LostRows
from xcpd._core.gaps import Survey
from xcpd._core.recording import BITS_PER_BYTE, Recording
from xcpd._core.types import Floats, Ints

_BYTES_PER_SLICE = 1 << 17  # a round number: the blank bits are unpacked a million at a time


class Runs(NamedTuple):
    """Each run is a stretch of the input's rows that all have a value, with no row lost among them.

    The runs can be laid out with other gaps between them than the input has. A position in that
    layout is called a slot.
    """

    starts: Ints
    """The first row of each run."""
    lengths: Ints
    gaps: Ints
    """How many slots are empty before each run; 0 for the first."""

    @classmethod
    def of(cls, survey: Survey, lost: LostRows) -> "Runs":
        """With the gaps that the clock gives: a slot for each blank row, and for each lost one."""
        changes = _changes(survey.blank, survey.start, survey.stop)
        starts, stops = np.append(survey.start, changes[1::2]), np.append(changes[::2], survey.stop)
        inside = (lost.before > survey.start) & (lost.before < survey.stop)
        before, counts = lost.before[inside], lost.counts[inside]
        run = np.searchsorted(starts, before, "right") - 1
        splits = before[(before > starts[run]) & (before < stops[run])]
        starts, stops = np.union1d(starts, splits), np.union1d(stops, splits)
        gaps = np.append(0, starts[1:] - stops[:-1])
        np.add.at(gaps, np.searchsorted(starts, before), counts)
        return cls(starts, stops - starts, gaps)

    def as_in_the_input(self) -> "Runs":
        """Laid out so that each slot is the row of the same number."""
        stops = self.starts + self.lengths
        return self._replace(gaps=np.append(0, self.starts[1:] - stops[:-1]))

    def shortened(self, most: int) -> "Runs":
        """With the longest gaps cut to one size, so that at most so many slots are empty."""
        sizes = np.sort(self.gaps).astype(np.float64)
        # The k-th limit shares what the k shortest gaps leave among the others.
        limits = (most - (np.cumsum(sizes) - sizes)) / np.arange(len(sizes), 0, -1)
        if not (too_long := sizes > limits).any():
            return self
        return self._replace(gaps=np.minimum(self.gaps, int(limits[too_long.argmax()])))

    @property
    def slots(self) -> Ints:
        """The first slot of each run."""
        return self.starts[0] + np.cumsum(self.gaps + self.lengths) - self.lengths

    def rows_at(self, slots: Ints) -> Ints:
        """The row in each slot or, if it is empty, the first row after the gap."""
        firsts = self.slots
        run = np.searchsorted(firsts + self.lengths, slots, "right").clip(max=len(firsts) - 1)
        return self.starts[run] + (slots - firsts[run]).clip(0)

    def laid_out(self, recording: Recording) -> Recording:
        """The recording whose positions are slots, with NaN in the empty ones."""
        firsts = self.slots

        def read(start: int, stop: int) -> Floats:
            slots, values = (
                np.arange(start, stop),
                np.full((stop - start, recording.channels), np.nan),
            )
            run = np.searchsorted(firsts, slots, "right") - 1
            offsets = slots - firsts[run]
            filled = (run >= 0) & (offsets < self.lengths[run])
            if len(rows := (self.starts[run] + offsets)[filled]):
                values[filled] = recording.read(int(rows[0]), int(rows[-1]) + 1)[rows - rows[0]]
            return values

        # The survey of gaps packs one bit for each sample, so the recording must start on a byte.
        start, stop = (
            int(firsts[0] - firsts[0] % BITS_PER_BYTE),
            int(firsts[-1] + self.lengths[-1]),
        )
        return replace(recording, read=read, start=start, stop=stop, extent=None)


def _changes(blank: NDArray[np.uint8] | None, start: int, stop: int) -> Ints:
    """The rows between `start` and `stop` whose bit differs from that of the row before."""
    found = [np.empty(0, np.int64)]
    for first in range(0, 0 if blank is None else len(blank), _BYTES_PER_SLICE):
        assert blank is not None
        bits = np.unpackbits(blank[first : first + _BYTES_PER_SLICE + 1])
        bits = bits[: BITS_PER_BYTE * _BYTES_PER_SLICE + 1]
        found.append(BITS_PER_BYTE * first + 1 + np.flatnonzero(bits[1:] != bits[:-1]))
    changes = np.concatenate(found)
    return changes[(changes > start) & (changes < stop)]
