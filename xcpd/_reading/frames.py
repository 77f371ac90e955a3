"""Reading a DataFrame, or a Parquet file, into a `Table`."""

import importlib.util
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from xcpd._reading.errors import ReadingError
from xcpd._reading.numbers import as_numbers
from xcpd._reading.options import ReadingOptions
from xcpd._reading.table import Column, Heading, Table, clean, headings_of


def read_parquet(path: Path, options: ReadingOptions) -> Table:
    if not importlib.util.find_spec("pyarrow"):
        raise ImportError("Parquet needs pyarrow; install it, or xcpd[parquet]")
    try:
        with path.open("rb") as file:  # given a path, pyarrow would read columns from its folders
            frame = pd.read_parquet(file)
    except (ValueError, OSError) as error:
        raise ReadingError(f"it cannot be read as Parquet ({error})") from error
    return read_frame(frame, options)


def read_frame(
    frame: pd.DataFrame, options: ReadingOptions, units: Mapping[str, str] | None = None
) -> Table:
    """The index counts as a column, unless it merely numbers the rows."""
    levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    levels = [level for level in levels if level.name is not None or level.dtype.kind not in "iu"]
    named = [
        (_name(level.name) or _index_name(level), pd.Series(level))
        for level in levels
        if level.name is None or level.name not in frame.columns
    ]
    named += [(_name(name), values) for name, values in frame.items()]
    names = [name for name, _ in named]
    headings = headings_of(names, [(units or {}).get(name) for name in names])
    table = Table([])
    for heading, (_, values) in zip(headings, named, strict=True):
        column = column_of(heading, values)
        if not any(map(heading.is_called, options.series or ())):
            column = as_numbers(column, options.decimal, None, table.warnings)
        table.columns.append(column)
    return table


def _name(label: object) -> str:
    if isinstance(label, tuple):
        return " ".join(filter(None, map(_name, label)))
    return "" if label is None else str(label)


def _index_name(level: pd.Index) -> str:
    """An index of floats that has no name is a clock. Dates are known by their type."""
    return "time" if level.dtype.kind == "f" else "index"


def column_of(heading: Heading, values: pd.Series) -> Column:
    """Convert any of pandas' types to one of the few that a `Column` holds."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.astype(object)
    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.dt.to_timestamp()
    if values.dtype == object:
        values = values.infer_objects()
    kind = values.dtype.kind
    if kind == "M":
        dates = pd.DatetimeIndex(values)
        return Column(heading, (dates.tz_convert(None) if dates.tz else dates).to_numpy())
    if kind == "m":
        return Column(heading, pd.TimedeltaIndex(values).to_numpy())
    if kind in "biu" and not values.hasnans:  # a float cannot hold nanoseconds since 1970
        is_exact = kind == "b" or values.empty or values.max() <= np.iinfo(np.int64).max
        if is_exact:
            return Column(heading, values.to_numpy(bool if kind == "b" else np.int64))
    if kind in "biuf":
        return Column(heading, values.to_numpy(np.float64, na_value=np.nan))
    cells = values.to_numpy(object, na_value="")
    return Column(heading, np.array([clean(str(cell)) for cell in cells], object))
