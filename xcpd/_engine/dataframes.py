"""Which parts of a DataFrame are its channels, and which is its clock."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from xcpd._core.arguments import require_real, suggestion
from xcpd._core.label_kinds import as_ticks
from xcpd._core.types import Floats
from xcpd._engine.caller import warn_caller
from xcpd._engine.timestamps import Timestamps, array_of, holds_times

_DIMENSIONLESS = "1"
"""CF's units for a pure number. Row numbers get them, since nobody expects those to give a rate."""


def take_column(frame: pd.DataFrame, argument: str, name: Hashable) -> pd.Series:
    """The column, or else the level of the index, that an argument names."""
    if name in frame.columns:
        return frame[name]
    levels = [level for level in frame.index.names if level is not None]
    if name not in levels:
        raise ValueError(
            f"{argument}={name!r} names no column: {suggestion(name, [*frame.columns, *levels])}"
        )
    return frame.index.to_frame()[name]


def column_timestamps(column: pd.Series) -> Timestamps:
    name = column.name
    return Timestamps.of(
        column, name=f"the column {name!r}", sort_with=f"use .sort_values({name!r})"
    )


def split_clock(frame: pd.DataFrame) -> tuple[pd.DataFrame, Timestamps | None]:
    """The columns that may be channels, and the clock.

    That is an index of times, or else the only column of times, or else an index of numbers.
    """
    clocks = _places_of_times(frame)
    if len(clocks) in (0, frame.shape[1]):
        return frame, _index_timestamps(frame.index)
    if holds_times(frame.index):
        return without_dates(frame), _index_timestamps(frame.index)
    if len(clocks) > 1:
        names = list(frame.columns[clocks])
        raise ValueError(
            f"the columns {names} all hold times; choose the clock, as with "
            f".set_index({names[0]!r})"
        )
    return _without(frame, clocks), column_timestamps(frame.iloc[:, clocks[0]])


def without_dates(frame: pd.DataFrame) -> pd.DataFrame:
    """Dates are never a channel. Durations stay, to be refused, since they may be measurements."""
    return _without(frame, [j for j in _places_of_times(frame) if frame.dtypes.iloc[j].kind != "m"])


def channel_values(frame: pd.DataFrame) -> Floats:
    """All the columns, with NaN for every kind of missing value."""
    dtypes = {name: dtype for name, dtype in frame.dtypes.items() if dtype.kind not in "biufc"}
    if unusable := list(dtypes):
        name, dtype = unusable[0], dtypes[unusable[0]]
        use = (
            "convert it with .dt.total_seconds()"
            if dtype.kind == "m"
            else "convert it with pandas.to_numeric if it holds numbers, or with "
            "pandas.to_datetime if it is the clock"
        )
        others = f". To search the other columns, use .drop(columns={unusable})"
        raise TypeError(
            f"the column {name!r} has dtype {dtype}, but must hold real numbers; {use}"
            + (others if len(unusable) < frame.shape[1] else "")
        )
    for name, dtype in frame.dtypes.items():
        require_real(dtype, f"the column {name!r}")
    return frame.to_numpy(np.float64, na_value=np.nan)


def _places_of_times(frame: pd.DataFrame) -> list[int]:
    return [
        place
        for place, dtype in enumerate(frame.dtypes)
        if dtype.kind not in "biuf" and holds_times(frame.iloc[:, place])
    ]


def _without(frame: pd.DataFrame, places: list[int]) -> pd.DataFrame:
    return frame.iloc[:, np.delete(np.arange(frame.shape[1]), places)] if places else frame


def _index_timestamps(index: pd.Index) -> Timestamps | None:
    """None for an index that only names the rows."""
    if isinstance(index, pd.MultiIndex):
        return _level_timestamps(index)
    name, sort_with = "the index", "use .sort_index()"
    if holds_times(index):
        return Timestamps.of(index, name=name, sort_with=sort_with)
    # Filtering, sorting and joining leave the rows with their old numbers, in any order.
    row_numbers = index.name is None and index.dtype.kind in "iu"
    if row_numbers and index.equals(pd.RangeIndex(len(index))):
        return None
    if (ticks := as_ticks(array_of(index))) is None:
        return None
    numbers = pd.Index(ticks)
    if numbers.is_monotonic_increasing or numbers.is_monotonic_decreasing:
        return Timestamps(ticks, _DIMENSIONLESS if row_numbers else None, name, sort_with)
    if not row_numbers:
        warn_caller(
            "the index is not sorted, so the rows are searched in the order given; use "
            ".sort_index() if it is the clock, or .reset_index(drop=True) if it is not"
        )
    return None


def _level_timestamps(index: pd.MultiIndex) -> Timestamps | None:
    """The only level of times, unless the other levels tell several series apart."""
    levels = [index.get_level_values(number) for number in range(index.nlevels)]
    clocks = [level for level in levels if holds_times(level)]
    if len(clocks) != 1:
        return None
    clock = clocks[0]
    varying = [level.name for level in levels if level is not clock and level.nunique() > 1]
    if varying and not (clock.is_unique and clock.is_monotonic_increasing):
        warn_caller(
            f"the rows of every {varying[0]!r} are searched as one series; to keep them apart, "
            f"use .to_xarray().cpd.segment({clock.name!r}), and to silence this, "
            ".reset_index(drop=True)"
        )
        return None
    return _index_timestamps(clock)
