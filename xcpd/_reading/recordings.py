"""From the files of one group to its recordings: one, or one for each series of a long table."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from xcpd._reading import roles
from xcpd._reading.clocks import find_clock
from xcpd._reading.errors import NoTableError, ReadingError
from xcpd._reading.long_tables import require_one_series
from xcpd._reading.options import ReadingOptions
from xcpd._reading.samples import (
    Samples,
    filled,
    in_order,
    interleaved_sensors,
    joined,
    without_repeats,
)
from xcpd._reading.sources import Group, Part
from xcpd._reading.table import Column, Heading, Table, distinct, safe_name

Key = tuple[str, ...]
"""The values of the columns that tell a series apart. It is empty in a wide table."""

LABELS, EMPTY = "labels or flags", "empty"
_SPARE_CLOCK = "another clock or counter"
_FEWEST_ROWS = 2  # a single row is a description of a recording, as phone apps write beside it
# The customary marks for a lost value. They count as such only far below all the other values.
_FILL_VALUES = (-999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999)
_OUT_OF_SCALE = 1e6  # a round factor, by which a Unix time exceeds the readings of a sensor
_UNIT_COLUMNS = ("unit", "units")


class Channel(NamedTuple):
    """A column of numbers that does not keep time."""

    heading: Heading
    doubt: str | None
    """Why it seems to be no signal in this file: `LABELS` or `EMPTY`."""


@dataclass
class Contents:
    """All that a group of files holds."""

    series: dict[Key, Samples] = field(default_factory=dict)
    channels: dict[str, Channel] = field(default_factory=dict)
    """By the name of their variable."""
    clocks: list[str] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def read_group(group: Group, options: ReadingOptions) -> Contents:
    contents = Contents()
    sensors: dict[Key, list[Samples]] = {}
    for part in group.parts:
        try:
            for key, samples in _read_part(part, options, contents):
                sensors.setdefault(key, []).append(samples)
        except ReadingError as error:
            if not (isinstance(error, NoTableError) and part.is_optional):
                raise ReadingError(f"{part.name}: {error}") from error.__cause__
            contents.warnings.append(f"{part.name}: {error}, so it was skipped")
    for key, parts in sensors.items():
        contents.series[key] = filled(joined(_synchronised(parts, group, contents.warnings)))
    return contents


def _read_part(
    part: Part, options: ReadingOptions, contents: Contents
) -> Iterator[tuple[Key, Samples]]:
    """Read the series of one file, and add to `contents` what else it says."""
    table = part.read(options)
    if len(table) < _FEWEST_ROWS:
        raise NoTableError(f"it holds fewer than {_FEWEST_ROWS} rows of samples")
    if options.series:
        table = _grouped(table, _keys(table, options))
    for block in [table] if options.time or options.series else roles.by_own_clock(table):
        yield from _read_table(block, part.sensor, options, contents)
    contents.warnings += [f"{part.name}: {warning}" for warning in table.warnings]


def _read_table(
    table: Table, sensor: str | None, options: ReadingOptions, contents: Contents
) -> Iterator[tuple[Key, Samples]]:
    keys, clock = _keys(table, options), find_clock(table, options)
    if options.series is None:
        require_one_series(table, clock)
    wanted = options.channels or ()
    spare = [c for c in clock.columns if not any(map(c.heading.is_called, wanted))]
    signals = _signals(table, [*clock.used, *spare, *keys], sensor, contents)
    contents.clocks.append(clock.description)
    contents.left_out |= {c.name: _SPARE_CLOCK for c in spare if c not in clock.used}
    values = {name: _as_floats(column, table.warnings) for name, column in signals.items()}
    whole = Samples(clock.times, values, clock.rate)
    _warn_of_untimed_rows(whole, table.warnings)
    for key, rows in _pieces(table, keys):
        samples = whole.take(rows)
        if np.isnat(samples.times).any():
            samples = samples.take(~np.isnat(samples.times))
        if len(samples):
            samples = without_repeats(in_order(samples, table.warnings))
            yield key, joined(interleaved_sensors(samples))


def _keys(table: Table, options: ReadingOptions) -> list[Column]:
    return [table.column(name, "series") for name in options.series or ()]


def _grouped(table: Table, keys: list[Column]) -> Table:
    """Bring the rows of each series together, in the order in which the series first appear."""
    frame = pd.DataFrame({place: key.values for place, key in enumerate(keys)})
    numbers = frame.groupby(list(frame), sort=False, dropna=False).ngroup().to_numpy()
    order = np.argsort(numbers, kind="stable")
    numbers = numbers[order]
    columns = [Column(column.heading, column.values[order], numbers) for column in table.columns]
    return replace(table, columns=columns)


def _pieces(table: Table, keys: list[Column]) -> Iterator[tuple[Key, slice]]:
    """The key and the rows of each series, in a table that has been grouped."""
    changes = np.flatnonzero(np.diff(table.columns[0].series)) + 1
    for start, stop in zip([0, *changes], [*changes, len(table)], strict=True):
        yield tuple(_as_text(key.values[start]) for key in keys), slice(start, stop)


def _as_text(value: object) -> str:
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def _signals(
    table: Table, used: list[Column], sensor: str | None, contents: Contents
) -> dict[str, Column]:
    """The columns of numbers that are not `used` otherwise, by the names of their variables."""
    contents.left_out |= table.left_out
    columns = []
    for column in table.columns:
        if column in used:
            continue
        if column.values.dtype.kind not in "biuf":
            contents.left_out[column.name] = "text"
        elif column.heading.text or len(column.finite):
            columns.append(column)
    if not columns:
        raise NoTableError("it holds no column of numbers, apart from any clock")
    names = [safe_name(f"{sensor}_{column.name}" if sensor else column.name) for column in columns]
    names = distinct([*contents.channels, *names])[len(contents.channels) :]
    for name, column in zip(names, columns, strict=True):
        heading = column.heading
        if len(columns) == 1 and heading.units is None:
            heading = heading._replace(units=_units_in_a_column(table))
        doubt = EMPTY if not len(column.finite) else LABELS if roles.is_label(column) else None
        contents.channels[name] = Channel(heading, doubt)
    return dict(zip(names, columns, strict=True))


def _units_in_a_column(table: Table) -> str | None:
    """A long table gives the units of its values in a column beside them."""
    for column in table.columns:
        if column.name.lower() in _UNIT_COLUMNS and column.is_text:
            units = set(column.values) - {""}
            return units.pop() if len(units) == 1 else None
    return None


def _as_floats(column: Column, warnings: list[str]) -> np.ndarray:
    values = column.values.astype(np.float64)
    lowest = column.finite.min() if len(column.finite) else None
    if lowest in _FILL_VALUES and not ((values > lowest) & (values < lowest / 2)).any():
        values[values == lowest] = np.nan
        warnings.append(f"{lowest:g} in {column.name!r} was taken to mark a missing value")
    others = np.abs(column.finite[1:].astype(np.float64)).max(initial=0)
    if 0 < _OUT_OF_SCALE * others < abs(values[0]) < np.inf:
        warnings.append(
            f"{column.name!r} begins with {values[0]:g}, far beyond its other values; if the first "
            "rows describe the recording and are no samples, remove them"
        )
    return values


def _warn_of_untimed_rows(samples: Samples, warnings: list[str]) -> None:
    rows = np.flatnonzero(np.isnat(samples.times))
    rows = rows[np.any([~np.isnan(column[rows]) for column in samples.values.values()], axis=0)]
    if len(rows) > len(samples) / 2:
        raise ReadingError(
            "most of its rows have no time; name another clock with `time=`, or pass `rate=`"
        )
    if len(rows):
        warnings.append(
            f"{len(rows):,} row(s) have no readable time, and were left out; the first is row "
            f"{rows[0] + 1} of the table"
        )


def _synchronised(sensors: list[Samples], group: Group, warnings: list[str]) -> list[Samples]:
    """Check that the sensors ran at the same time. Clocks of their own are started together."""
    if len({sensor.times.dtype for sensor in sensors}) > 1:
        raise ReadingError(
            f"{group.name}: some have dates and some only durations, so they cannot be joined; "
            "name a clock that they share with `time=`"
        )
    longest = max(sensors, key=lambda sensor: sensor.ticks[-1] - sensor.ticks[0])
    start, stop = longest.ticks[[0, -1]]
    if all(sensor.ticks[0] <= stop and start <= sensor.ticks[-1] for sensor in sensors):
        return sensors
    if longest.times.dtype.kind == "M":
        warnings.append(f"{group.name}: they do not all overlap in time; check `pattern=`")
        return sensors
    warnings.append(f"{group.name}: their clocks do not overlap, so they were started together")
    return [replace(sensor, times=sensor.times - sensor.times[0]) for sensor in sensors]
