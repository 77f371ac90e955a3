"""Dates and times of day, in their many spellings."""

import datetime
import re

import numpy as np
import pandas as pd

from xcpd._core.time_units import DAY, HOUR, MINUTE, SECOND
from xcpd._reading.errors import ReadingError
from xcpd._reading.numbers import some_cells
from xcpd._reading.options import DATE_ORDERS
from xcpd._reading.table import Column

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_THREE_NUMBERS = re.compile(r"(\d{1,4})([-/.年])(\d{1,2})(?:\2|月)(\d{1,4})日?")
_DATE = re.compile(
    rf"{_WEEKDAY}(?:{_THREE_NUMBERS.pattern}|\d{{4}}[-/]\d\d|\d\d/\d{{4}}|\d{{4}}-?Q[1-4]"
    rf"|(?:\d{{1,4}}[-/. ]*)?{_MONTH}[-/ ]*\d{{1,4}}(?:,? +\d{{4}})?)",
    re.IGNORECASE,
)
_TIME = re.compile(
    r"(?:(?P<days>\d+) days?,? )?(?P<hours>\d+):(?P<minutes>\d\d?)(?::(?P<seconds>\d\d?))?"
    r"(?:[.,:](?P<fraction>\d+))?(?: ?(?P<half>[AaPp])\.?[Mm]\.?)?(?: ?(?:Z|[A-Z]{3,4})\b| ?UTC"
    r"| ?GMT)?(?: ?(?P<sign>[+-])(?P<zone_hours>\d\d?):?(?P<zone_minutes>\d\d)?)?",
    re.ASCII,
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:?\d\d)?)?")
_COMPACT = re.compile(r"(?:19|20)\d\d[01]\d[0-3]\d[T_ ][0-2]\d[0-5]\d[0-5]\d(?:\.\d+)?Z?")
# What may stand between a date and its time, or enclose them.
_AROUND_DATE = re.compile(r"^[ ,\[]+|(?:(?<=\d)T)?[ ,_@\]-]*$")
_MILLISECOND_DIGITS, _NANOSECOND_DIGITS = 3, 9
_CELLS_PER_SLICE = 1 << 15  # a round number, which bounds the working memory at some 20 MB
_LONGEST_CELL = 64  # a round number, above the length of any date with its weekday and zone
_NUMBERS = ("days", "hours", "minutes", "seconds", "fraction", "zone_hours", "zone_minutes")
# Of each time: how many numbers its colons separate, the digits of its fraction, 1 for AM or 2 for
# PM, and the sign of its offset. Each is 0 where it does not apply.
_TRAITS = ("parts", "digits", "half", "sign")
_CENTURY_PIVOT = 69  # as in POSIX, the years 69 to 99 are in the 1900s


def is_date_or_time(cell: str) -> bool:
    date, times = _TIME.subn(" ", cell, count=1)
    date = _AROUND_DATE.sub("", date)
    return bool(_DATE.fullmatch(date) or _COMPACT.fullmatch(cell)) if date else times == 1


def holds_times(column: Column) -> bool:
    """Whether a column holds dates or durations, as such or as text."""
    if not column.is_text:
        return column.values.dtype.kind in "mM"
    cells = some_cells(column.values)
    return sum(map(is_date_or_time, cells)) > len(cells) / 2


def parse_times(column: Column, date_order: str | None, *, in_seconds: bool = False) -> np.ndarray:
    """Read dates as datetime64, in UTC if they have an offset, and bare times as timedelta64.

    A cell that is neither gives NaT. With `in_seconds`, a bare 12:30 is minutes and seconds.
    """
    if not column.is_text:
        return in_nanoseconds(column.values)
    probe = some_cells(column.values)
    is_padded = len({len(cell) for cell in probe if "." in cell}) <= 1
    if is_padded and all(_ISO.fullmatch(cell) or _COMPACT.fullmatch(cell) for cell in probe):
        cells = pd.Series(column.values, dtype=object)
        cells = cells.str.replace("_", "T") if "_" in probe[0] else cells
        dates = pd.to_datetime(cells, format="ISO8601", utc=True, errors="coerce")
        if dates.notna().all() or _COMPACT.fullmatch(probe[0]):
            return in_nanoseconds(dates.dt.tz_localize(None).to_numpy())
    starts = range(_CELLS_PER_SLICE, len(column.values), _CELLS_PER_SLICE)
    slices = [_split_times(cells) for cells in np.split(column.values, starts)]
    fields = {name: np.concatenate([f.pop(name) for f, _ in slices]) for name in list(slices[0][0])}
    day_codes, distinct = pd.factorize(np.concatenate([rests for _, rests in slices]))
    days = [_AROUND_DATE.sub("", rest) for rest in distinct]
    if np.array([not day for day in days])[day_codes].mean() > 1 / 2:
        return _times_of_day(fields, bare=True, in_seconds=in_seconds)
    times = _times_of_day(fields, bare=False, in_seconds=False)
    times[np.isnat(times)] = 0  # spreadsheets leave out the time at midnight
    return _days(days, date_order, column.name)[day_codes] + times


def in_nanoseconds(times: np.ndarray) -> np.ndarray:
    try:
        return pd.Series(times).dt.as_unit("ns").to_numpy()
    except ValueError as error:
        raise ReadingError(
            "its dates must lie between 1678 and 2261; pass `rate=` to number the rows instead"
        ) from error


def _split_times(cells: np.ndarray) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The numbers in each cell's time of day, and the rest of the cell, which is its date.

    Cells that differ only in their digits are matched once, and then cut up together. On half a
    million dates that is several times as fast as matching each.
    """
    texts = cells.astype(f"U{min(max(map(len, cells)), _LONGEST_CELL) or 1}")
    letters = texts.view(np.uint32).reshape(len(cells), -1)
    is_digit = (letters >= ord("0")) & (letters <= ord("9"))
    shapes = np.where(is_digit, np.uint32(ord("0")), letters).view(texts.dtype).ravel()
    fields = {name: np.zeros(len(cells), np.int64) for name in (*_NUMBERS, *_TRAITS)}
    for shape, rows in pd.DataFrame({"shape": shapes}).groupby("shape").indices.items():
        if (match := _TIME.search(str(shape))) is None:
            continue
        for name in filter(match.group, _NUMBERS):
            digits = letters[rows, slice(*match.span(name))][:, :_NANOSECOND_DIGITS] - ord("0")
            fields[name][rows] = digits @ 10 ** np.arange(digits.shape[1])[::-1]
        fields["parts"][rows] = 3 if match["seconds"] else 2
        fields["digits"][rows] = min(len(match["fraction"] or ""), _NANOSECOND_DIGITS)
        fields["half"][rows] = {"": 0, "a": 1, "p": 2}[(match["half"] or "").lower()]
        fields["sign"][rows] = -1 if match["sign"] == "-" else 1
        letters[rows, slice(*match.span())] = ord(" ")
    codes, rests = pd.factorize(texts.astype(object))
    return fields, rests[codes]  # the rows of one day share one string


def _times_of_day(fields: dict[str, np.ndarray], *, bare: bool, in_seconds: bool) -> np.ndarray:
    hours, minutes, seconds = fields["hours"], fields["minutes"], fields["seconds"]
    hours = np.where(fields["half"], hours % 12 + 12 * (fields["half"] - 1), hours)
    is_stopwatch = in_seconds or fields["digits"].any() or hours.max() > DAY // HOUR
    if bare and is_stopwatch and fields["parts"].max() == 2:
        hours, minutes, seconds = 0 * hours, hours, minutes
    ticks = fields["days"] * DAY + hours * HOUR + minutes * MINUTE + seconds * SECOND
    ticks += _nanoseconds(fields["fraction"], fields["digits"])
    ticks -= fields["sign"] * (fields["zone_hours"] * HOUR + fields["zone_minutes"] * MINUTE)
    return np.where(fields["parts"], ticks.view("m8[ns]"), np.timedelta64("NaT", "ns"))


def _nanoseconds(fractions: np.ndarray, digits: np.ndarray) -> np.ndarray:
    """From the digits after the seconds. Some loggers print milliseconds unpadded: 5, 50, 500."""
    # Where trailing zeros are trimmed the lengths vary too, but then no fraction ends in a zero.
    is_unpadded = (
        digits.max() == _MILLISECOND_DIGITS
        and digits[digits > 0].min() < _MILLISECOND_DIGITS
        and (fractions[digits > 1] % 10 == 0).any()
    )
    return fractions * 10 ** (_NANOSECOND_DIGITS - (_MILLISECOND_DIGITS if is_unpadded else digits))


def _days(texts: list[str], date_order: str | None, name: str) -> np.ndarray:
    matches = [_THREE_NUMBERS.search(text) if _DATE.fullmatch(text) else None for text in texts]
    days = _in_likely_order(matches, date_order, name)
    named = [i for i, text in enumerate(texts) if not matches[i] and _DATE.fullmatch(text)]
    if named:
        parsed = pd.to_datetime([texts[i] for i in named], format="mixed", errors="coerce")
        days[named] = parsed.to_numpy()
    return in_nanoseconds(days.astype("M8[s]"))


def _in_likely_order(
    matches: list[re.Match[str] | None], date_order: str | None, name: str
) -> np.ndarray:
    """Read dates of three numbers in the one order that makes the most of them valid."""
    readings = {
        order: np.array([_day(match, order) for match in matches], "M8[D]") for order in DATE_ORDERS
    }
    example = next(filter(None, matches), None)
    if example is None:
        return readings["ymd"]
    valid = {order: np.count_nonzero(~np.isnat(days)) for order, days in readings.items()}
    orders = [order for order in DATE_ORDERS if valid[order] == max(valid.values())]
    if date_order in orders:
        return readings[str(date_order)]
    if date_order:
        raise ReadingError(
            f"the dates of {name!r} do not fit `date_order={date_order!r}`; "
            f"they fit `date_order={orders[0]!r}`"
        )
    if example[2] == "." and "dmy" in orders and "mdy" in orders:
        orders.remove("mdy")  # no country writes the month first with dots
    if example[2] != "-" and "ymd" in orders[1:] and valid["ymd"]:
        # A short year rarely comes first, so it is considered only if the dates then lie closer.
        spans = {order: np.nanmax(readings[order]) - np.nanmin(readings[order]) for order in orders}
        if spans["ymd"] > min(spans.values()) or len(set(spans.values())) == 1:
            orders.remove("ymd")
    if any(readings[order].tobytes() != readings[orders[0]].tobytes() for order in orders):
        choices = " or ".join(f"`date_order={order!r}`" for order in orders)
        raise ReadingError(
            f"the order of day and month in {name!r} is ambiguous, as in {example[0]!r}; "
            f"pass {choices}"
        )
    return readings[orders[0]]


def _day(match: re.Match[str] | None, order: str) -> datetime.date | None:
    if match is None:
        return None
    has_long_year_first = len(match[1]) > 2
    parts = dict(zip("ymd" if has_long_year_first else order, match.group(1, 3, 4), strict=True))
    year = int(parts["y"])
    if len(parts["y"]) == 2:
        year += 1900 if year >= _CENTURY_PIVOT else 2000
    try:
        return datetime.date(year, int(parts["m"]), int(parts["d"])) if parts["y"][1:] else None
    except ValueError:
        return None
