"""What the labels of a time axis say: their order, the sampling interval and the lost rows."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from xcpd._core.rate import Rate, measure_rate
from xcpd._core.sampling import Sampling
from xcpd._core.ticks import MONTH_SECONDS, Ticks, seconds_per_unit, steps_by_slice
from xcpd._core.types import Floats, Ints

_MOST_JITTER = 0.25
"""If no step differs from the mean step by more than this share of it, no row is lost and the mean
is the interval. It is a round number, well below the doubled step that a lost row leaves."""
_EQUAL_STEPS_TOLERANCE = 1e-9
"""Steps within this share of the mean step count as equal: a round allowance for float labels."""
_GREGORIAN_YEAR, _DAY = 12 * MONTH_SECONDS, 86400.0  # in seconds
_YEARS = {
    "360_day": 360 * _DAY,
    **dict.fromkeys(("noleap", "365_day"), 365 * _DAY),
    "julian": 365.25 * _DAY,
    **dict.fromkeys(("all_leap", "366_day"), 366 * _DAY),
}
"""The mean year of CF's other calendars."""


class MissingLabelsError(ValueError):
    """Some labels of a time axis are NaN or NaT."""


class LostRows(NamedTuple):
    """The samples that a clock skips, and for which the input has no row."""

    before: Ints = np.empty(0, np.int64)
    """The rows that follow a loss, in ascending order."""
    counts: Ints = np.empty(0, np.int64)
    """How many are lost before each."""

    def counted_in(self, rows: Ints) -> Floats:
        """The numbers that these rows would have if none were lost."""
        so_far = np.append(0.0, np.cumsum(self.counts))
        return rows + so_far[np.searchsorted(self.before, rows, "right")]


@dataclass(frozen=True, kw_only=True)
class Dial:
    """How to read a clock, and how to speak of it. It is known before any label is read."""

    name: str
    """As a message calls it, such as "the coordinate 'time'"."""
    sort_with: str
    """What the user can do if it is out of order."""
    unit: float | None
    """The seconds in the unit of its numbers. None if they are not known to be times."""
    has_units: bool = False
    """Whether it has a unit at all, such as metres."""
    year: float = _GREGORIAN_YEAR
    """The mean year of its calendar, in seconds."""

    @classmethod
    def of(
        cls, ticks: Ticks, units: object, *, name: str, sort_with: str, calendar: object = None
    ) -> "Dial":
        """`units` and `calendar` are the labels' attributes of those names, or None."""
        unit = seconds_per_unit(ticks, units)
        counts_months = unit is not None and unit >= MONTH_SECONDS  # those are Gregorian ones
        year = _YEARS.get("" if counts_months else str(calendar).lower(), _GREGORIAN_YEAR)
        return cls(name=name, sort_with=sort_with, unit=unit, has_units=bool(units), year=year)

    def without_times(self) -> Sampling:
        """The sampling of an axis that cannot convert a duration."""
        return Sampling(
            obstacle=f"{self.name} is not a series of times, and has no units of time",
            unit_unknown=self.unit is None and not self.has_units,
        )


@dataclass(frozen=True)
class Clock:
    """One series' time axis, or the one that all series share."""

    sampling: Sampling = field(default_factory=Sampling)
    step: float = 1.0
    """The nominal step, in the labels' unit. A cost is given the times in this unit."""
    lost: LostRows = field(default_factory=LostRows)
    steady: bool = True
    """False if it keeps to no rate. `lost` then only measures the gaps, in median steps."""
    year: float = _GREGORIAN_YEAR
    """`Dial.year`."""

    @classmethod
    def of(cls, ticks: Ticks, dial: Dial) -> "Clock":
        """Refuse labels that are out of order, and measure the rest."""
        clock = cls.from_steps(lambda: steps_by_slice(ticks), dial)
        if clock.sampling.unit_unknown and clock.step == 1 and int(ticks[0]) in (0, 1):
            # These are the samples' numbers, and nobody would expect them to give a rate.
            return replace(clock, sampling=replace(clock.sampling, unit_unknown=False))
        return clock

    @classmethod
    def from_steps(cls, steps: Callable[[], Iterator[Floats]], dial: Dial) -> "Clock":
        """`steps` yields the first differences of the labels, in slices."""
        least, most, mean = _range_of_steps(steps(), dial)
        if math.isnan(mean):
            return cls(replace(dial.without_times(), unit_unknown=False))
        rate, lost = Rate(mean), LostRows()
        if not mean or max(most - mean, mean - least) > _MOST_JITTER * mean:
            rate = measure_rate(np.abs(next(steps())), dial.unit)  # one slice is plenty
            lost = _lost_rows(steps(), rate)
        if dial.unit is None:
            sampling = dial.without_times()
        elif rate.steady:
            sampling = Sampling(rate.step * dial.unit)
        else:
            spread = f"steps from {least * dial.unit:g} s to {most * dial.unit:g} s"
            sampling = Sampling(
                obstacle=f"{dial.name} is so unevenly spaced that it has no rate ({spread})",
                typical=rate.step * dial.unit or None,
            )
        irregular = bool(most - least > _EQUAL_STEPS_TOLERANCE * mean)
        sampling = replace(sampling, irregular=irregular)
        return cls(sampling, rate.step or 1.0, lost, rate.steady, dial.year)


def _range_of_steps(slices: Iterator[Floats], dial: Dial) -> tuple[float, float, float]:
    """The least, the largest and the mean distance between labels. The mean is NaN for none."""
    least, most, total, count = math.inf, -math.inf, 0.0, 0
    for steps in slices:
        if np.isnan(steps).any():
            raise MissingLabelsError(
                f"{dial.name} has missing labels, so the samples' order is unknown; drop those "
                "samples"
            )
        least, most = min(least, steps.min()), max(most, steps.max())
        if least < 0 < most:
            raise ValueError(f"{dial.name} is not sorted; {dial.sort_with}")
        total, count = total + steps.sum(), count + len(steps)
    least, most = sorted([abs(least), abs(most)])
    return least, most, abs(total) / count if count else math.nan


def _lost_rows(slices: Iterator[Floats], rate: Rate) -> LostRows:
    parts, row = [], 1
    for steps in slices:
        lost = rate.lost(np.abs(steps))
        parts.append((row + np.flatnonzero(lost), lost[lost > 0]))
        row += len(steps)
    return LostRows(*map(np.concatenate, zip(*parts, strict=True)))
