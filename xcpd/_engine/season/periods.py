"""The periods that ``season=`` gives, measured on a series' clock."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from xcpd._core import arguments
from xcpd._core.arguments import Span
from xcpd._core.clock import Clock, LostRows
from xcpd._core.types import Floats, Ints
from xcpd._engine.timing import Timing

_SHORTEST = 2  # samples; a faster cycle cannot be seen (Nyquist)
_MONTHS_PER_YEAR = 12
_MONTHLY_TOLERANCE = 0.01
"""An uneven clock whose mean step is within this share of whole months counts months. The mean of
two years of months is off by under 0.5%, and steps of 30 days by 1.4%."""
_WHOLE_TOLERANCE = 1e-9  # a round allowance for the rounding in a measured interval


class Period(NamedTuple):
    given: Span | float
    steps: float
    """Its length, in nominal steps of the clock."""
    by_time: bool = False
    """Whether a sample's phase comes from its time. Otherwise the samples are counted."""
    lost: LostRows = LostRows()
    """The absent rows that are counted with them."""

    @classmethod
    def of(cls, given: Span | float, clock: Clock) -> "Period":
        if arguments.is_duration(given):
            period = cls._of_duration(given, clock)  # type: ignore[arg-type]
        else:
            steps = float(given)  # type: ignore[arg-type]
            counts_lost = clock.steady and not _is_timetable(clock.lost, steps)
            period = cls(given, steps, lost=clock.lost if counts_lost else LostRows())
        if period.steps < _SHORTEST:
            raise ValueError(
                f"season={given!r} is {period.steps:.3g} samples long, but a cycle needs at least "
                f"{_SHORTEST} to be seen"
            )
        return period

    @classmethod
    def _of_duration(cls, given: Span, clock: Clock) -> "Period":
        sampling = clock.sampling
        if (interval := sampling.interval or sampling.typical) is None:
            raise ValueError(
                f"season={given!r} is a duration, but {sampling.obstacle}; give it in samples"
            )
        seconds = arguments.seconds("season", given)
        if months := arguments.calendar_months(given):
            month = clock.year / _MONTHS_PER_YEAR
            seconds, per_step = months * month, round(interval / month)
            monthly = abs(interval / month - per_step) < _MONTHLY_TOLERANCE * per_step
            if monthly and clock.steady:
                return cls(given, months / per_step, lost=clock.lost)
        steps = seconds / interval
        if math.isclose(steps, round(steps), rel_tol=_WHOLE_TOLERANCE):
            steps = float(round(steps))
        return cls(given, steps, by_time=sampling.irregular)

    def elapsed(self, positions: Ints, times: Floats) -> Floats:
        """The time of each sample, in steps. `times` are read only if `by_time` is set."""
        if self.by_time:
            return times
        return self.lost.counted_in(positions)


def periods_of(season: Iterable[Span | float], clock: Clock) -> list[Period]:
    """The shortest first."""
    return sorted((Period.of(given, clock) for given in season), key=lambda period: period.steps)


def needs_times(season: Iterable[Span | float], timing: Timing) -> bool:
    """Check the periods, and say whether a recording must have a column of times for them."""
    if timing.own is None:
        return any(period.by_time for period in periods_of(season, timing.clock))
    for given in season:  # the rate is not known yet, and the times are read anyway
        if arguments.is_duration(given):
            timing.clock.sampling.samples("season", given)  # type: ignore[arg-type]
        else:
            Period.of(given, timing.clock)
    return False


def _is_timetable(lost: LostRows, steps: float) -> bool:
    """Whether the clock pauses after every so many rows, as one of working days does after 5."""
    return len(lost.before) > 1 and float(np.median(np.diff(lost.before))) == steps
