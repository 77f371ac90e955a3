"""Clocks that take several columns: year, month and day, or a date beside a time of day."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from xcpd._core.time_units import DAY, HOUR, MINUTE, SECOND
from xcpd._reading.dates import in_nanoseconds, parse_times
from xcpd._reading.table import Column, Table
from xcpd._reading.units import NANOSECONDS_IN, TimeUnit

# For each field, the names that it goes by and its largest value.
_FIELDS = {
    "year": (("year", "yr", "yyyy", "yy"), 9999),
    "month": (("month", "mo", "mon", "mm"), 12),
    "day": (("day", "dy", "dd"), 366),
    "day of year": (("doy", "day_of_year", "dayofyear"), 366),
    "hour": (("hour", "hr", "hh"), 24),
    "minute": (("minute", "min", "mn", "mm"), 60),
    "second": (("second", "sec", "ss"), 61),
    "hour and minute": (("time", "hhmm", "hour"), 2400),
}
_FIELD_SIZES = {"hour": HOUR, "minute": MINUTE, "second": SECOND}
_EARLIEST_YEAR = 100  # smaller numbers count years, and do not name them
_UNIX_YEAR = 1970


class Times(NamedTuple):
    """One way to give each row of a table its time."""

    values: np.ndarray
    """Dates or durations in nanoseconds, and NaT where a row has none."""
    columns: list[Column]
    meaning: str
    """How the columns were read, for the user."""
    warning: str | None = None

    @property
    def is_dated(self) -> bool:
        return self.values.dtype.kind == "M"


def _fields(table: Table) -> dict[str, Column]:
    found: dict[str, Column] = {}
    for column in table.columns:
        for field, (names, largest) in _FIELDS.items():
            if field in found or column.name.lower() not in names or not column.is_numeric:
                continue
            is_whole = column.is_whole or (field in ("year", "second") and len(column.finite))
            if is_whole and column.finite.min() >= 0 and column.finite.max() <= largest:
                found[field] = column
                break
    return found


def year_column(table: Table) -> Column:
    return _fields(table)["year"]


def from_calendar_fields(table: Table) -> Times | None:
    """The dates in a column of years, and in any columns of months and days."""
    fields = _fields(table)
    year = fields.get("year")
    if year is None or year.finite.min() < _EARLIEST_YEAR:
        return None
    day = fields.get("day" if "month" in fields else "day of year", fields.get("day"))
    used = [column for column in (year, fields.get("month"), day) if column]
    known = np.logical_and.reduce([np.isfinite(column.values) for column in used])

    def count(column: Column | None) -> np.ndarray:
        return np.where(known, column.values if column else 1, 1).astype(np.int64) - 1

    months = (np.where(known, count(year) + 1, _UNIX_YEAR) - _UNIX_YEAR) * 12
    days = (months + count(fields.get("month"))).astype("M8[M]").astype("M8[D]") + count(day)
    dates = in_nanoseconds(np.where(known, days, np.datetime64("NaT")).astype("M8[s]"))
    if len(used) == 1 and not year.is_whole:  # such as 1990.5
        lengths = np.where(pd.DatetimeIndex(dates).is_leap_year, 366, 365)
        dates = dates + TimeUnit(DAY).convert(year.values % 1 * lengths)
    return Times(dates, used, "dates")


def completed(times: Times, others: list[Times], table: Table) -> Times:
    """Add to a coarse clock the finer parts that other columns hold."""
    if times.is_dated and _is_multiple(times.values, DAY):
        times = _with_time_of_day(times, others, table)
    if not _is_multiple(times.values, SECOND):
        return times
    for column in table.columns:
        sizes = [NANOSECONDS_IN[word] for word in column.words if word in NANOSECONDS_IN]
        if len(sizes) != 1 or sizes[0] >= SECOND or column in times.columns or not column.is_whole:
            continue
        if 0 <= column.finite.min() < column.finite.max() < SECOND // sizes[0]:
            # A fraction of the second rises within each second, as a duration such as a delay
            # does not.
            within = np.diff(column.values)[np.diff(times.values) == np.timedelta64(0)]
            if len(within) and ((within > 0).all() or (within < 0).all()):
                return _plus(times, TimeUnit(sizes[0]).convert(column.values), column)
    return times


def _with_time_of_day(dates: Times, others: list[Times], table: Table) -> Times:
    for other in others:
        if not other.is_dated and not other.columns[0].is_numeric:
            # It is read again, since as a clock of its own it runs on past midnight.
            return _plus(dates, parse_times(other.columns[0], None), other.columns[0])
    fields = _fields(table)
    if (column := fields.get("hour and minute")) and (column.finite % 100 < 60).all():
        hours, minutes = np.divmod(column.values, 100)  # as in 0930
        if hours.any():
            return _plus(dates, TimeUnit(MINUTE).convert(60 * hours + minutes), column)
    for field, size in _FIELD_SIZES.items():
        if field not in fields:
            break
        dates = _plus(dates, TimeUnit(size).convert(fields[field].values), fields[field])
    return dates


def _plus(times: Times, durations: np.ndarray, column: Column) -> Times:
    return times._replace(values=times.values + durations, columns=[*times.columns, column])


def _is_multiple(times: np.ndarray, size: int) -> bool:
    return not (times[~np.isnat(times)].view(np.int64) % size).any()
