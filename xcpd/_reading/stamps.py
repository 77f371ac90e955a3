"""Reading one column as a clock, and finding its unit if the file gives none."""

import math

import numpy as np
import pandas as pd

from xcpd._core.time_units import DAY, HOUR, MICROSECOND, MILLISECOND, MINUTE, SECOND
from xcpd._reading import roles
from xcpd._reading.calendar import Times
from xcpd._reading.counters import unwrapped, without_overflows
from xcpd._reading.dates import in_nanoseconds, parse_times
from xcpd._reading.errors import ReadingError
from xcpd._reading.table import Column
from xcpd._reading.units import TimeUnit
from xcpd._reading.vocabulary import DATE_WORDS

# A device's true rate is within a few percent of its nominal one, and units differ far more.
_RATE_TOLERANCE = 0.1
_NARROWEST_CLOCK = 2**16  # the range of the smallest register that is used for a time
# Slow loggers sample at a multiple of this. Other long steps belong to a finer unit.
_ROUND_INTERVAL = 15 * MINUTE
_ROUND_TOLERANCE = 0.01
_SPREADSHEET_DAYS = "days since 1899-12-30"
_SPREADSHEET_RANGE = (20_000, 60_000)  # the years 1954 to 2064
_YEAR_RANGE = (1800, 2100)  # where numbers with a fraction may be years
_DIGITS_AS_DATES = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}


def from_text(column: Column, date_order: str | None, unit: TimeUnit | None) -> Times:
    """Read a column of dates or durations, whether it holds them as such or as text."""
    in_seconds = unit is not None and unit.nanoseconds <= SECOND
    times = parse_times(column, date_order, in_seconds=in_seconds)
    if times.dtype.kind == "M":
        return Times(times, [column], "dates")
    if column.is_text:  # a time of day starts again at midnight, and a stopwatch after an hour
        known = ~np.isnat(times)
        ticks = times[known].view(np.int64)
        period = HOUR if ticks.max(initial=0) < HOUR else DAY
        times[known] = unwrapped(ticks, period, column.series[known]).view("m8[ns]")
    return Times(times, [column], "durations")


def from_numbers(column: Column, given: TimeUnit | None, rate: float | None) -> Times:
    """Read numbers in the `given` unit, or else in the one that the column or the `rate` shows."""
    if given is None and (dates := _dates_in_digits(column)) is not None:
        return Times(dates, [column], "dates")
    unit, warning = given or roles.stated_unit(column) or _evident_unit(column, rate), None
    if unit is None:
        unit = _assume_seconds(column)
        warning = (
            f"{column.name!r} has no unit, and was taken for seconds; pass `time_unit='s'` to "
            "confirm that, or another unit"
        )
    if unit.origin is None and roles.unix_unit(column) == unit._replace(origin=0):
        unit = unit._replace(origin=0)
    values = column.values
    if unit.origin is None and column.is_whole and column.finite.max() > _NARROWEST_CLOCK / 2:
        values = without_overflows(column, (2,))
    meaning = unit.symbol
    if unit.origin is not None:
        meaning += f" since {pd.Timestamp(unit.origin).date()}"
    return Times(unit.convert(values), [column], meaning, warning)


def _dates_in_digits(column: Column) -> np.ndarray | None:
    """Read numbers such as 20240131, if they all are such dates."""
    if not column.is_whole or roles.stated_unit(column):
        return None
    first = str(int(column.finite[0]))
    if len(first) not in _DIGITS_AS_DATES or not first.startswith(("19", "20")):
        return None
    if len(first) == len("202401") and not column.words & DATE_WORDS:
        return None
    digits = pd.Series(column.values).astype("Int64").astype(str)
    dates = pd.to_datetime(digits, format=_DIGITS_AS_DATES[len(first)], errors="coerce")
    return in_nanoseconds(dates.to_numpy()) if dates.count() == len(column.finite) else None


def _evident_unit(column: Column, rate: float | None) -> TimeUnit | None:
    """The unit that the size of the numbers shows, or their steps beside a known rate."""
    step = _typical_step(column.finite)
    for size in (SECOND, MILLISECOND, MICROSECOND, 1):
        if rate and runs_at(column.finite, rate * size / SECOND):
            return TimeUnit(size)
    if unix := roles.unix_unit(column):
        # Microseconds since a device started are as large as seconds since 1970 after 20 minutes.
        intervals = step * unix.nanoseconds / _ROUND_INTERVAL
        is_round = abs(intervals - np.round(intervals)) < _ROUND_TOLERANCE
        if intervals < 1 or is_round or unix.nanoseconds == 1:
            return unix
    if column.words & DATE_WORDS and _lies_in(column, _SPREADSHEET_RANGE):
        return TimeUnit.parse(_SPREADSHEET_DAYS)
    return None


def _lies_in(column: Column, limits: tuple[int, int]) -> bool:
    return bool(limits[0] <= column.finite.min() and column.finite.max() <= limits[1])


def _assume_seconds(column: Column) -> TimeUnit:
    """Steps of a fraction are nearly always in seconds. For any other, the user must say."""
    step = _typical_step(column.finite)
    may_be_dates = _lies_in(column, _SPREADSHEET_RANGE)
    if step < 1 and not may_be_dates and not _lies_in(column, _YEAR_RANGE):
        return TimeUnit(SECOND)
    advice = "`time_unit='s'`, or 'ms', 'us', 'ns', 'min', 'h' or 'd'"
    if may_be_dates:
        advice += f", or for a spreadsheet's dates `time_unit={_SPREADSHEET_DAYS!r}`"
    raise ReadingError(
        f"the clock {column.name!r} has no unit (it starts at {column.finite[0]:.15g}, in steps "
        f"of {step:.6g}); pass {advice}"
    )


def runs_at(ticks: np.ndarray, samples_per_tick: float) -> bool:
    """Whether a clock agrees with a rate, by its usual step or by its whole span."""
    # Samples that come in bursts share a stamp, so the step is shared among them.
    step = _typical_step(ticks) * len(levels(ticks)) / len(ticks)
    steps = (step, _typical_step(ticks), np.ptp(ticks) / (len(ticks) - 1))
    return any(abs(each * samples_per_tick - 1) <= _RATE_TOLERANCE for each in steps)


def levels(values: np.ndarray) -> np.ndarray:
    """The distinct numbers or times, in order. Sorting is fast, since a clock is nearly sorted."""
    ordered = np.sort(values[~pd.isna(values)], kind="stable")
    return ordered[np.r_[True, ordered[1:] != ordered[:-1]][: len(ordered)]]


def _typical_step(values: np.ndarray) -> float:
    """The median distance between distinct values."""
    steps = np.diff(levels(values))
    return float(np.median(steps)) if len(steps) else math.nan
