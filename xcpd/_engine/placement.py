"""Where a series' samples lie in time, so that absent rows count as rows of NaN do."""

from dataclasses import dataclass, field, replace

import numpy as np

from xcpd._core.gaps import Survey
from xcpd._core.recording import Recording
from xcpd._core.runs import Runs
from xcpd._core.types import Ints
from xcpd._engine.settings import Settings

_FEWEST_SLOTS_TO_FILL = 1 << 16
"""Gaps are given at most as many slots as the series has rows, so that a pause of weeks takes no
memory; but this round number for a short series."""
_LONG_WINDOW = 256  # samples; a round number, for features that choose their window from the values

_NO_ROWS = np.empty(0, np.int64)


@dataclass(frozen=True)
class Placement:
    """Windows and interpolation see time pass in a gap, so for them each lost row gets a slot.

    Otherwise, and if `jump` ties breakpoints to the input's rows, a slot is the row of its number.
    """

    runs: Runs | None = None
    """None if nothing depends on the gaps."""
    after_long_gaps: Ints = field(default_factory=lambda: _NO_ROWS)
    """The numbers of the runs that follow a gap beyond `max_gap`."""
    moves_rows: bool = False
    """Whether any row has a slot of another number."""
    for_windows: bool = False

    @classmethod
    def of(cls, survey: Survey, settings: Settings) -> "Placement":
        clock, windows = settings.clock, settings.features is not None and settings.jump == 1
        fills = settings.missing == "interpolate" and settings.jump == 1
        has_gaps = survey.blank is not None or len(clock.lost.before)
        if not (has_gaps and (windows or fills or settings.max_gap is not None)):
            return cls()
        timed = Runs.of(survey, clock.lost)
        most = np.inf if settings.max_gap is None else settings.max_gap
        long, runs = np.flatnonzero(timed.gaps > most), timed.as_in_the_input()
        sizes = runs.gaps.copy()
        if (windows or fills) and clock.steady:
            room = max(_FEWEST_SLOTS_TO_FILL, survey.stop - survey.start)
            sizes = np.maximum(sizes, timed.shortened(room).gaps)
        if windows:  # no window may see both sides of a long gap
            window = getattr(settings.features, "window", None) or _LONG_WINDOW
            sizes[long] = np.maximum(sizes[long], window)
        return cls(runs._replace(gaps=sizes), long, bool((sizes != runs.gaps).any()), windows)

    @property
    def samples(self) -> int:
        """How many rows have a value; 0 if they were not counted."""
        return 0 if self.runs is None else int(self.runs.lengths.sum())

    @property
    def can_close_up(self) -> bool:
        return (
            self.for_windows
            and self.runs is not None
            and len(self.runs.gaps) > 1 + len(self.after_long_gaps)
        )

    def closed_up(self) -> "Placement":
        """With no slots for the gaps, except for the long ones."""
        assert self.runs is not None
        sizes = np.zeros_like(self.runs.gaps)
        sizes[self.after_long_gaps] = self.runs.gaps[self.after_long_gaps]
        return replace(self, runs=self.runs._replace(gaps=sizes), moves_rows=True)

    def laid_out(self, recording: Recording) -> Recording:
        return recording if self.runs is None else self.runs.laid_out(recording)

    def long_gaps(self) -> tuple[Ints, Ints]:
        """The slots at which each gap beyond `max_gap` starts and stops."""
        if self.runs is None:
            return _NO_ROWS, _NO_ROWS
        stops = self.runs.slots[self.after_long_gaps]
        return stops - self.runs.gaps[self.after_long_gaps], stops

    def rows_at(self, slots: Ints) -> Ints:
        """The input's rows for breakpoints in these slots. One in a gap goes to the gap's end."""
        if self.runs is None or not (self.moves_rows or self.for_windows):
            return slots
        return self.runs.rows_at(slots)
