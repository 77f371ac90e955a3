"""The time of each row of a table: from its best clock, from a counter, or from the rate alone."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from xcpd._core.time_units import SECOND
from xcpd._reading import roles
from xcpd._reading.calendar import Times, completed, from_calendar_fields, year_column
from xcpd._reading.counters import on_grid, sample_numbers
from xcpd._reading.dates import holds_times
from xcpd._reading.errors import ReadingError
from xcpd._reading.options import ReadingOptions
from xcpd._reading.stamps import from_numbers, from_text, levels, runs_at
from xcpd._reading.table import Column, Table
from xcpd._reading.units import TimeUnit

# A clock is fine if this share of its values are distinct. Among such clocks, dates are preferred.
_DISTINCT_SHARE = 0.9


class Clock(NamedTuple):
    times: np.ndarray
    """For each row, a date or a duration in nanoseconds, or NaT."""
    description: str
    columns: list[Column]
    """All those that keep time, whether they were used or not. None of them is a signal."""
    used: list[Column]
    """Those that gave the times."""
    rate: float | None = None
    """The samples a second, if the times are counted and so lie on a regular grid."""


def find_clock(table: Table, options: ReadingOptions) -> Clock:
    """Choose the best clock that can be read, or else count the samples at a known rate."""
    clocks, counters = _candidates(table, options)
    meant = _meant_column(table, clocks, options)
    readings, problems = _read_clocks(table, clocks, meant, options)
    columns = [*clocks, *counters, *problems, *(c for each in readings for c in each.columns)]
    if meant is not None:
        readings = [each for each in readings if meant in each.columns]
        problems = {column: error for column, error in problems.items() if column is meant}
        if options.time is not None:
            counters = [meant] if meant.is_numeric and not readings else []
    best = max(_usable(readings, problems), key=_merit, default=None)
    if best and options.rate and not runs_at(_known_ticks(best.values), options.rate / SECOND):
        table.warnings.append(
            f"its clock {best.columns[0].name!r} does not run at `rate={options.rate:g}`, "
            "and was not used"
        )
    elif best:
        table.warnings += [best.warning] if best.warning else []
        names = " + ".join(column.name for column in best.columns)
        return Clock(best.values, f"{names} ({best.meaning})", columns, best.columns)
    return _counted(table, counters, problems, columns, options)


def _counted(
    table: Table,
    counters: list[Column],
    problems: dict[Column, ReadingError],
    columns: list[Column],
    options: ReadingOptions,
) -> Clock:
    """The clock of a table that has no usable one of its own: a counter, or else its rows."""
    rate = options.rate or table.rate
    # A clock in an unknown unit still counts the samples, and shows which were lost.
    counters = counters + [column for column in problems if column.is_numeric]
    if problems and not (options.rate or (rate and counters)):
        raise next(iter(problems.values()))
    if rate is None:
        raise _no_clock(table, counters)
    if counters:
        description = f"{counters[0].name} (a counter, at {rate:g} Hz)"
        times = on_grid(sample_numbers(counters[0], table), rate)
        return Clock(times, description, columns, counters[:1], rate)
    table.warnings += [f"the rows were counted, since {error}" for error in problems.values()]
    first = table.columns[0]
    if first not in columns and roles.is_ramp(first) and len(table.columns) > 1:
        table.warnings.append(
            f"{first.name!r} rises in equal steps; if it is no signal, pass `time={first.name!r}`"
        )
    return Clock(
        on_grid(np.arange(len(table)), rate), f"the rows, at {rate:g} Hz", columns, [], rate
    )


def _candidates(table: Table, options: ReadingOptions) -> tuple[list[Column], list[Column]]:
    """The clocks and the counters, after what the user said about the columns."""
    clocks, counters = roles.time_columns(table)
    taken = [*(options.series or ()), *(options.channels or ())]
    clocks = [c for c in clocks if not (c.is_numeric and any(map(c.heading.is_called, taken)))]
    counters = [c for c in counters if not any(map(c.heading.is_called, taken))]
    if options.time is not None:
        named = table.column(options.time, "time")
        if not (named.is_numeric or holds_times(named)):
            raise ReadingError(
                f"{named.name!r} holds no numbers or dates in a known spelling, but "
                f"{named.values[0]!r}; check `time=`, or pass `rate=` in its place"
            )
        if named not in clocks and (options.time_unit or named not in counters):
            clocks.append(named)
    elif options.time_unit and not clocks:
        clocks = counters[:1]
    return clocks, counters


def _meant_column(table: Table, clocks: list[Column], options: ReadingOptions) -> Column | None:
    """The clock that the user named, or that their unit is for: the first that states none."""
    if options.time is not None:
        return table.column(options.time, "time")
    numeric = [column for column in clocks if column.is_numeric and options.time_unit]
    return min(numeric, key=lambda column: roles.stated_unit(column) is not None, default=None)


def _read_clocks(
    table: Table, clocks: list[Column], meant: Column | None, options: ReadingOptions
) -> tuple[list[Times], dict[Column, ReadingError]]:
    """Read each clock that can be read, and say why the others cannot."""
    readings, problems = [], {}
    given = TimeUnit.parse(options.time_unit or "")
    for column in clocks:
        try:
            if column.is_numeric:
                unit = given if column is meant else None
                readings.append(from_numbers(column, unit, options.rate or table.rate))
            else:
                readings.append(from_text(column, options.date_order, given))
        except ReadingError as error:
            problems[column] = error
    try:
        readings += filter(None, [from_calendar_fields(table)])
    except ReadingError as error:
        problems[year_column(table)] = error
    return [completed(each, readings, table) for each in readings], problems


def _usable(readings: list[Times], problems: dict[Column, ReadingError]) -> list[Times]:
    """The clocks that may be used. One that stands still is added to the `problems`."""
    # A time of day is no clock without the date that could not be read, and a coarse clock is no
    # substitute for a fine one in an unknown unit.
    if any(column.is_text for column in problems):
        readings = [each for each in readings if each.is_dated or each.columns[0].is_numeric]
    finest = max((_distinct(column.values) for column in problems), default=0)
    usable = []
    for each in readings:
        count, column = _distinct(each.values), each.columns[0]
        if count > 1 and count >= _DISTINCT_SHARE * finest:
            usable.append(each)
        elif count <= 1 and not column.is_numeric:
            problems[column] = ReadingError(
                f"its clock {column.name!r} never advances; pass `rate=`, in hertz"
            )
    return usable


def _distinct(values: np.ndarray) -> int:
    return len(pd.unique(values) if values.dtype == object else levels(values))


def _merit(times: Times) -> tuple[bool, float, bool]:
    """A guessed unit counts against a coarse clock. Then the finer wins, and then dates."""
    share = min(_distinct(times.values) / len(times.values), _DISTINCT_SHARE)
    return times.warning is None or share == _DISTINCT_SHARE, share, times.is_dated


def _known_ticks(times: np.ndarray) -> np.ndarray:
    return times[~np.isnat(times)].view(np.int64)


def _no_clock(table: Table, counters: list[Column]) -> ReadingError:
    if counters:
        return ReadingError(
            f"it has the counter {counters[0].name!r}, but states no sampling rate; "
            "pass `rate=`, in hertz"
        )
    names = ", ".join(repr(column.name) for column in table.columns)
    return ReadingError(
        f"it has no clock, and states no sampling rate; pass `rate=`, in hertz, or name the clock "
        f"among {names} with `time=`"
    )
