"""The time of each row of a table: from its best clock, from a counter, or from the rate alone."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from xcpd._reading import roles
from xcpd._reading.calendar import Times, completed, from_calendar_fields, year_column
from xcpd._reading.dates import holds_times, in_nanoseconds, parse_times
from xcpd._reading.errors import ReadingError
from xcpd._reading.options import ReadingOptions
from xcpd._reading.table import Column, Table
from xcpd._reading.units import DAY, HOUR, MICROSECOND, MILLISECOND, MINUTE, SECOND, TimeUnit
from xcpd._reading.vocabulary import DATE_WORDS

# A device's true rate is within a few percent of its nominal one, and units differ far more.
_RATE_TOLERANCE = 0.1
# A clock is fine if this share of its values are distinct. Among such clocks, dates are preferred.
_DISTINCT_SHARE = 0.9
# After a wrap, a count goes on within this share of its range. A restart lands anywhere.
_WRAP_TOLERANCE = 0.1
_NARROWEST_CLOCK = 2**16  # the range of the smallest register that is used for a time
# Slow loggers sample at a multiple of this. Other long steps belong to a finer unit.
_ROUND_INTERVAL = 15 * MINUTE
_ROUND_TOLERANCE = 0.01
_SPREADSHEET_DAYS = "days since 1899-12-30"
_SPREADSHEET_RANGE = (20_000, 60_000)  # the years 1954 to 2064
_YEAR_RANGE = (1800, 2100)  # where numbers with a fraction may be years
_DIGITS_AS_DATES = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}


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
    if best and options.rate and not _runs_at(_known_ticks(best.values), options.rate / SECOND):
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
        times = on_grid(_counts(counters[0], table), rate)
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


def on_grid(counts: np.ndarray, rate: float) -> np.ndarray:
    """The durations of so many samples."""
    return TimeUnit(1).convert(counts * (SECOND / rate))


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
                readings.append(_from_numbers(column, unit, options.rate or table.rate))
            else:
                readings.append(_from_text(column, options.date_order, given))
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
    return len(pd.unique(values) if values.dtype == object else _levels(values))


def _levels(values: np.ndarray) -> np.ndarray:
    """The distinct numbers or times, in order. Sorting is fast, since a clock is nearly sorted."""
    ordered = np.sort(values[~pd.isna(values)], kind="stable")
    return ordered[np.r_[True, ordered[1:] != ordered[:-1]][: len(ordered)]]


def _merit(times: Times) -> tuple[bool, float, bool]:
    share = min(_distinct(times.values) / len(times.values), _DISTINCT_SHARE)
    return times.warning is None or share == _DISTINCT_SHARE, share, times.is_dated


def _typical_step(values: np.ndarray) -> float:
    """The median distance between distinct values."""
    steps = np.diff(_levels(values))
    return float(np.median(steps)) if len(steps) else math.nan


def _known_ticks(times: np.ndarray) -> np.ndarray:
    return times[~np.isnat(times)].view(np.int64)


def _runs_at(ticks: np.ndarray, samples_per_tick: float) -> bool:
    # Samples that come in bursts share a stamp, so the step is shared among them.
    step = _typical_step(ticks) * _distinct(ticks) / len(ticks)
    steps = (step, _typical_step(ticks), np.ptp(ticks) / (len(ticks) - 1))
    return any(abs(each * samples_per_tick - 1) <= _RATE_TOLERANCE for each in steps)


def _from_text(column: Column, date_order: str | None, unit: TimeUnit | None) -> Times:
    in_seconds = unit is not None and unit.nanoseconds <= SECOND
    times = parse_times(column, date_order, in_seconds=in_seconds)
    if times.dtype.kind == "M":
        return Times(times, [column], "dates")
    if column.is_text:  # a time of day starts again at midnight, and a stopwatch after an hour
        known = ~np.isnat(times)
        ticks = times[known].view(np.int64)
        period = HOUR if ticks.max(initial=0) < HOUR else DAY
        times[known] = _unwrapped(ticks, period, column.series[known]).view("m8[ns]")
    return Times(times, [column], "durations")


def _from_numbers(column: Column, given: TimeUnit | None, rate: float | None) -> Times:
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
        values = _unwrapped_register(column, (2,))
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
        if rate and _runs_at(column.finite, rate * size / SECOND):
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


def _counts(counter: Column, table: Table) -> np.ndarray:
    """The number of each row's sample, from a counter that may wrap or go up in larger steps."""
    values = _unwrapped_register(counter, (2, 10)) if counter.is_whole else counter.values
    known = np.isfinite(values)
    distinct, places = np.unique(values[known], return_inverse=True)
    steps = np.diff(distinct)
    # If every other packet is lost the usual step is 2, so any step of 1 is taken at its word.
    step = 1 if not len(steps) or steps.min() == 1 else np.median(steps)
    # The steps are rounded one by one, so that jitter never gives two samples one number.
    numbers = np.cumsum(np.r_[np.round(distinct[0] / step), np.maximum(np.round(steps / step), 1)])
    counts = np.full(len(values), np.nan)
    counts[known] = numbers[places]
    return _within_packets(counts, table)


def _within_packets(counts: np.ndarray, table: Table) -> np.ndarray:
    """Number the samples of packets that hold several. A packet that was sent twice holds one."""
    is_repeat = np.r_[False, (np.diff(counts) == 0) & (np.diff(table.columns[0].series) == 0)]
    starts = np.flatnonzero(~is_repeat)
    sizes = np.diff(starts, append=len(counts))
    size = int(np.median(sizes))
    changes = [np.abs(np.diff(column.values)) > 0 for column in table.columns if column.is_numeric]
    if size == 1 or not np.any(changes, axis=0)[is_repeat[1:]].any():
        return counts
    if (sizes % size)[1:-1].any():  # the first and the last packet may be cut
        table.warnings.append("its counter repeats unevenly, so the rows were counted instead")
        return np.arange(len(counts))
    return counts * size + (np.arange(len(counts)) - np.repeat(starts, sizes)) % size


def _unwrapped_register(column: Column, bases: tuple[int, ...]) -> np.ndarray:
    """Undo the overflows of whole numbers, at the least power of a base that lies above them."""
    numbers = column.finite.astype(np.int64)
    size = int(numbers.max()) - min(0, int(numbers.min()))
    period = min(next(b**n for n in range(size.bit_length() + 1) if b**n > size) for b in bases)
    if period > np.iinfo(np.int64).max:
        return column.values
    values = column.values.copy()
    values[np.isfinite(values)] = _unwrapped(numbers, period, column.series[np.isfinite(values)])
    return values


def _unwrapped(ticks: np.ndarray, period: int, series: np.ndarray) -> np.ndarray:
    """Undo the returns to zero after each `period`, within each series."""
    if len(ticks) < 2:
        return ticks
    steps = np.diff(ticks) * (np.diff(series) == 0)
    usual = np.median(steps[steps != 0]) if steps.any() else 0
    is_wrap = np.abs(steps) >= period - max(_WRAP_TOLERANCE * period, 2 * abs(usual))
    is_wrap &= np.abs(steps) > period / 2
    # Shuffled rows jump about too, and a single long gap goes the same way as the other steps.
    if not (is_wrap & (steps * usual < 0)).any() or not roles.go_one_way(steps[~is_wrap]):
        return ticks
    wraps = np.cumsum(np.r_[0, np.sign(steps) * is_wrap])
    return ticks - period * (wraps - wraps[np.searchsorted(series, series)])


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
