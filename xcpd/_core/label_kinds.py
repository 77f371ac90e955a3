"""Turning ordered labels of any kind into NumPy's dates, durations or numbers."""

import datetime
import re
from collections.abc import Callable

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

Labels = np.ndarray | ExtensionArray

MISSING_INTEGER = np.iinfo(np.int64).min
"""It stands for a missing label among int64 ones. NumPy uses the same bits for NaT."""

_ISO_DATE = re.compile(r"\d{4}-\d\d(-\d\d([T ]\d.*)?)?")
_MISSING_TEXT = ("", "NaT", "nan", "None")  # how missing values are spelt once they become text
_COARSE_UNITS = ("Y", "M", "W", "D", "h", "m")
_DAY, _HALF_DAY = np.timedelta64(24, "h"), np.timedelta64(12, "h")


def as_ticks(labels: Labels) -> np.ndarray | None:
    """The labels as ``datetime64``, ``timedelta64`` or numbers. The samples are on the last axis.

    A period or an interval counts from its start, and a date with a zone in UTC. It is None if
    there is nothing to measure: for free text, and for categories and booleans that are in order.
    """
    if isinstance(labels, pd.Categorical):
        return _of_categories(labels)
    values = as_numpy(labels)
    if values.dtype.kind in "mM":
        coarse = np.datetime_data(values.dtype)[0] in _COARSE_UNITS
        return values.astype(f"{values.dtype.kind}8[s]") if coarse else values
    if values.dtype.kind in "iuf":
        return values
    if values.dtype.kind == "b":
        return _unless_in_order(values.astype(np.float64))
    objects = (values.astype(str) if values.dtype.kind == "S" else values).astype(object)
    present = ~pd.isna(objects)
    if not present.any():
        return np.full(values.shape, np.nan)
    kind = pd.api.types.infer_dtype(objects[present])
    try:
        converted = _CONVERTERS.get(kind, _of_calendar_dates)(objects[present])
    except (TypeError, ValueError, OverflowError):  # the labels are not all of one ordered kind
        return None
    if converted is None:
        return None
    ticks = _spread(converted, present)
    if kind == "time":
        return _across_midnight(ticks)
    return _unless_in_order(ticks) if kind == "boolean" else ticks


def as_numpy(labels: Labels) -> np.ndarray:
    """Give pandas' nullable and Arrow arrays the NumPy type of their values. Zones become UTC."""
    if isinstance(labels, np.ndarray):
        return labels
    dtype = getattr(labels.dtype, "numpy_dtype", np.dtype(object))
    if zone_of(labels) is not None:
        return pd.Series(labels).dt.tz_convert(None).to_numpy()
    present = ~np.asarray(labels.isna())
    has_no_equivalent = dtype.kind not in "biufmM" or labels.dtype.type is datetime.date
    if has_no_equivalent or (dtype.kind == "b" and not present.all()):
        return np.asarray(labels, object)
    return _spread(labels[present].to_numpy(dtype), present)


def zone_of(labels: object) -> datetime.tzinfo | str | None:
    """The time zone of a pandas or Arrow array, if it has one."""
    dtype = getattr(labels, "dtype", None)
    return getattr(getattr(dtype, "pyarrow_dtype", dtype), "tz", None)


def calendar_of(labels: object) -> str | None:
    """The calendar of cftime's dates. None for other labels, and for any that are not in memory."""
    if not isinstance(labels, np.ndarray) or labels.dtype.kind != "O":
        return None
    first = next((label for label in labels.flat if pd.notna(label) is True), None)
    return getattr(first, "calendar", None)


def _spread(values: np.ndarray, present: np.ndarray) -> np.ndarray:
    """An array with the `values` where `present` is true, and missing labels elsewhere."""
    if present.all():
        return values.reshape(present.shape)
    if values.dtype.kind in "iu":
        whole = np.full(present.shape, MISSING_INTEGER)
    else:
        whole = np.full(present.shape, None, values.dtype)  # None becomes NaN or NaT
    whole[present] = values
    return whole


def _unless_in_order(ranks: np.ndarray) -> np.ndarray | None:
    """Ranks have no distances, so they are only kept for a clock to refuse them."""
    steps = np.diff(ranks)
    return None if ((steps >= 0).all(axis=-1) | (steps <= 0).all(axis=-1)).all() else ranks


def _of_categories(labels: pd.Categorical) -> np.ndarray | None:
    """Categories that are times or numbers count as those, unless they were given another order."""
    present, ticks = labels.codes >= 0, as_ticks(labels.categories.to_numpy())
    if ticks is not None and (not labels.ordered or pd.Index(ticks).is_monotonic_increasing):
        return _spread(ticks[labels.codes[present]], present)
    return _unless_in_order(np.where(present, labels.codes, np.nan)) if labels.ordered else None


def _of_dates(dates: np.ndarray) -> np.ndarray:
    try:
        return pd.to_datetime(dates, utc=True, format="ISO8601").tz_convert(None).to_numpy()
    except pd.errors.OutOfBoundsDatetime:  # pandas 2 holds only the years from 1677 to 2262
        return dates.astype("M8[us]")


def _of_text(text: np.ndarray) -> np.ndarray | None:
    present = ~pd.Series(text).isin(_MISSING_TEXT).to_numpy()
    if not all(map(_ISO_DATE.fullmatch, text[present])):
        return None
    return _spread(_of_dates(text[present]), present) if present.any() else None


def _of_calendar_dates(dates: np.ndarray) -> np.ndarray | None:
    """cftime's dates, as the time since the start of 1970 in their own calendar."""
    if not hasattr(dates[0], "calendar"):
        return None
    epoch = dates[0].replace(year=1970, month=1, day=1, hour=0, minute=0, second=0, microsecond=0)
    return (dates - epoch).astype("m8[us]")


def _of_intervals(intervals: np.ndarray) -> np.ndarray | None:
    starts = as_ticks(np.array([interval.left for interval in intervals], object))
    if starts is not None and starts.dtype.kind == "f" and np.isinf(starts).any():
        return _unless_in_order(np.unique(starts, return_inverse=True)[1])
    return starts


def _of_times_of_day(times: np.ndarray) -> np.ndarray:
    day = datetime.date.min
    dates = np.array([datetime.datetime.combine(day, time, None) for time in times], "M8[us]")
    return dates - np.datetime64(day)


def _across_midnight(times: np.ndarray) -> np.ndarray:
    """Times of day, in which a fall of more than half a day begins the next day."""
    steps = np.diff(times, prepend=times[..., :1])
    if not (steps > np.timedelta64(0, "s")).any():
        return times
    return times + _DAY * np.cumsum(steps < -_HALF_DAY, axis=-1)


# By the names that `pandas.api.types.infer_dtype` gives. Each takes labels that are all present.
_CONVERTERS: dict[str, Callable[[np.ndarray], np.ndarray | None]] = {
    **dict.fromkeys(("date", "datetime", "datetime64"), _of_dates),
    **dict.fromkeys(("timedelta", "timedelta64"), lambda spans: pd.to_timedelta(spans).to_numpy()),
    **dict.fromkeys(
        ("floating", "mixed-integer-float", "decimal", "boolean"),
        lambda numbers: numbers.astype(np.float64),
    ),
    "integer": lambda numbers: numbers.astype(np.int64),
    "string": _of_text,
    "period": lambda periods: pd.PeriodIndex(periods).to_timestamp().to_numpy(),
    "interval": _of_intervals,
    "time": _of_times_of_day,
}
