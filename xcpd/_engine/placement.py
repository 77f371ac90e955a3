"""Where a series' samples lie in time, so that absent rows count as rows of NaN do."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from xcpd._core.clock import LostRows
from xcpd._core.gaps import Survey
from xcpd._core.runs import Runs
from xcpd._core.types import Ints
from xcpd._engine.settings import Settings

_FEWEST_SLOTS_TO_FILL = 1 << 16
"""Gaps are given at most as many slots as the series has rows, so that a pause of weeks takes no
memory; but this round number for a short series."""
_LONG_WINDOW = 256  # samples; a round number, for features that choose their window from the values
_LEAST_SHARE_IN_FRAMES = 0.25
"""If gaps leave frames for less than this round share of the samples, they are closed up."""

_NO_ROWS = np.empty(0, np.int64)


@dataclass(frozen=True)
class Placement:
    """Windows and interpolation see time pass in a gap, so for them each lost row gets a slot.

    Otherwise, and if `jump` ties breakpoints to the input's rows, a slot is the row of its number.
    """

    survey: Survey
    for_windows: bool
    layout: Runs | None = None
    """None if each slot is the row of its number, and no gap is long. That is the usual case, in
    which the runs are seldom worth finding."""
    after_long_gaps: Ints = field(default_factory=lambda: _NO_ROWS)
    """The numbers of the runs that follow a gap beyond `max_gap`."""
    moves_rows: bool = False
    """Whether any row has a slot of another number."""

    @classmethod
    def of(cls, survey: Survey, settings: Settings) -> "Placement":
        clock, windows = settings.clock, settings.features is not None and settings.jump == 1
        fills = settings.missing == "interpolate" and settings.jump == 1
        gives_slots = (windows or fills) and clock.steady and len(clock.lost.before) > 0
        if not gives_slots and settings.max_gap is None:
            return cls(survey, windows)
        timed = Runs.of(survey, clock.lost)
        most = np.inf if settings.max_gap is None else settings.max_gap
        long, runs = np.flatnonzero(timed.gaps > most), timed.as_in_the_input()
        sizes = runs.gaps.copy()
        if gives_slots:
            room = max(_FEWEST_SLOTS_TO_FILL, survey.stop - survey.start)
            sizes = np.maximum(sizes, timed.shortened(room).gaps)
        if windows:  # no window may see both sides of a long gap
            window = getattr(settings.features, "window", None) or _LONG_WINDOW
            sizes[long] = np.maximum(sizes[long], window)
        return cls(
            survey, windows, runs._replace(gaps=sizes), long, bool((sizes != runs.gaps).any())
        )

    @cached_property
    def runs(self) -> Runs:
        return Runs.of(self.survey, LostRows()) if self.layout is None else self.layout

    def leaves_too_few_frames(self, samples_in_frames: int) -> bool:
        """Whether the runs between gaps are shorter than a window, as office hours may be."""
        if not self.for_windows or samples_in_frames >= _LEAST_SHARE_IN_FRAMES * (
            self.survey.stop - self.survey.start
        ):
            return False
        has_short_gaps = len(self.runs.gaps) > 1 + len(self.after_long_gaps)
        return (
            has_short_gaps and samples_in_frames < _LEAST_SHARE_IN_FRAMES * self.runs.lengths.sum()
        )

    def closed_up(self) -> "Placement":
        """With no slots for the gaps, except for the long ones."""
        sizes = np.zeros_like(self.runs.gaps)
        sizes[self.after_long_gaps] = self.runs.gaps[self.after_long_gaps]
        return replace(self, layout=self.runs._replace(gaps=sizes), moves_rows=True)

    def long_gaps(self) -> tuple[Ints, Ints]:
        """The slots at which each gap beyond `max_gap` starts and stops."""
        if not len(self.after_long_gaps):
            return _NO_ROWS, _NO_ROWS
        stops = self.runs.slots[self.after_long_gaps]
        return stops - self.runs.gaps[self.after_long_gaps], stops

    def rows_at(self, slots: Ints) -> Ints:
        """The input's rows for breakpoints in these slots. One in a gap goes to the gap's end."""
        if self.moves_rows or (self.for_windows and self.survey.is_blank(slots).any()):
            return self.runs.rows_at(slots)
        return slots
