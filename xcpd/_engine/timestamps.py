"""The times of one series, from an index, a column or the argument ``times``."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from xcpd._engine.quantities import is_quantity


class Timestamps(NamedTuple):
    ticks: np.ndarray
    """One for each sample, in UTC if they had a time zone."""
    units: object
    """Of numbers, as in the attribute of that name. None if they have none."""
    name: str
    """As a message calls them."""
    sort_with: str
    """What the user can do if they are out of order."""

    @classmethod
    def of(
        cls,
        given: object,
        units: object = None,
        *,
        name: str = "times",
        sort_with: str = "sort the samples by it",
    ) -> "Timestamps":
        if is_quantity(given):
            return cls(_as_ticks(given.magnitude), str(given.units), name, sort_with)
        return cls(_as_ticks(given), units, name, sort_with)


def holds_times(labels: "pd.Index | pd.Series") -> bool:
    """Whether these are dates or durations, of NumPy, Arrow, pandas, Python or cftime."""
    if labels.dtype.kind in "mM" or isinstance(labels.dtype, pd.PeriodDtype):
        return True
    if labels.dtype != object:
        return False
    first = next((label for label in labels if not pd.isna(label)), None)
    return hasattr(first, "timetuple") or hasattr(first, "total_seconds")


def _as_ticks(given: object) -> np.ndarray:
    if isinstance(given, np.ma.MaskedArray):
        if given.dtype.kind in "mM":
            return np.ma.filled(given, given.dtype.type("NaT"))
        return np.ma.filled(given.astype(float), np.nan) if np.ma.is_masked(given) else given.data
    if not isinstance(given, pd.Index | pd.Series | pd.api.extensions.ExtensionArray):
        return np.asarray(given)
    index: pd.Index = pd.Index(given)
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if index.dtype.kind == "M":
        dates = pd.DatetimeIndex(index)
        return (dates if dates.tz is None else dates.tz_convert(None)).to_numpy()
    if index.dtype.kind == "m":
        return pd.TimedeltaIndex(index).to_numpy()
    if index.dtype.kind in "iuf" and index.hasnans:
        return index.to_numpy(np.float64, na_value=np.nan)
    return index.to_numpy()
