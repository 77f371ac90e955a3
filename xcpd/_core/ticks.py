"""The labels of a time axis, of any kind, as plain numbers."""

import re
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from xcpd._core.label_kinds import MISSING_INTEGER, Labels, as_ticks
from xcpd._core.time_units import NANOSECONDS_BY_SPELLING, SECOND
from xcpd._core.types import Bools, Floats

if TYPE_CHECKING:
    import dask.array

    Ticks = np.ndarray | dask.array.Array
    """The labels of a time axis: dates, durations, numbers or Python objects."""
else:
    Ticks = np.ndarray

LABELS_PER_SLICE = 1 << 20
"""A long axis is read in slices, to bound the memory. This round number makes 8 MB of labels."""
MONTH_SECONDS = NANOSECONDS_BY_SPELLING["month"] / SECOND
"""The mean month of the Gregorian calendar."""
_ONE_SECOND = np.timedelta64(1, "s")
_LOW_BITS = 1 << 20
"""An integer is split at this power of two, so that each part fits the 53 bits of a float64."""

_ORIGIN = re.compile(r"\s+(since|after|from|before)\s.*")


def seconds_per_unit(ticks: Ticks, units: object) -> float | None:
    """The seconds in the unit in which this module gives these labels. None if they are no times.

    `units` is their attribute of that name, such as "ms" or "days since 2000-01-01". Lazy objects
    are taken for dates, since they cannot be looked at yet.
    """
    measured = as_ticks(ticks) if isinstance(ticks, np.ndarray) else ticks
    if measured is None:
        return None
    if measured.dtype.kind not in "biuf":
        return 1.0
    size = NANOSECONDS_BY_SPELLING.get(_ORIGIN.sub("", str(units).strip().lower()))
    return None if size is None else size / SECOND


def is_missing(labels: Labels) -> Bools:
    """Which labels are NaN, NaT, None or `MISSING_INTEGER`."""
    return np.asarray(labels == MISSING_INTEGER if labels.dtype == np.int64 else pd.isna(labels))


def steps_by_slice(ticks: Ticks) -> Iterator[Floats]:
    """Yield the first differences of the labels, in seconds if the labels are times.

    A step to or from a missing label is NaN. Labels with nothing to measure yield nothing.
    """
    for start in range(0, len(ticks) - 1, LABELS_PER_SLICE):
        part = as_ticks(np.asarray(ticks[start : start + LABELS_PER_SLICE + 1]))
        if part is None:
            return
        if part.dtype.kind in "mM":
            yield np.diff(part) / _ONE_SECOND
        elif part.dtype.kind in "iu":
            # The larger minus the smaller, read as unsigned, is right even where it overflows.
            gaps = np.maximum(part[1:], part[:-1]) - np.minimum(part[1:], part[:-1])
            steps = np.where(part[1:] < part[:-1], -1.0, 1.0) * gaps.view(f"u{gaps.itemsize}")
            missing = is_missing(part)
            yield np.where(missing[1:] | missing[:-1], np.nan, steps)
        else:
            yield np.diff(part.astype(np.float64))


def elapsed(ticks: Ticks) -> Ticks:
    """The time since the first label, as float64, in the unit of `steps_by_slice`."""
    whole, rest = in_two_parts(ticks)
    return (whole - whole[0]) + (rest - rest[0])


def in_two_parts(ticks: Ticks) -> tuple[Ticks, Ticks]:
    """Two float64 arrays whose sum is the labels, in the unit of `steps_by_slice`; NaN if missing.

    One float could not hold a date to the nanosecond.
    """
    if isinstance(ticks, np.ndarray):
        ticks = _measurable(ticks)
        return _whole_part(ticks), _rest(ticks)
    meta = np.empty((0,) * ticks.ndim)
    lazy = ticks
    if ticks.dtype.kind not in "iufmM":
        # The chunks differ in their dtype, which is harmless since only the next step sees them.
        lazy = ticks.map_blocks(_measurable, meta=meta)
    return lazy.map_blocks(_whole_part, meta=meta), lazy.map_blocks(_rest, meta=meta)


def from_two_parts(whole: Floats, rest: Floats, dtype: np.dtype) -> np.ndarray:
    """Undo `in_two_parts` exactly, for dates, durations or numbers. The parts must not be NaN."""
    if dtype.kind not in "mM":
        return whole.astype(dtype) + rest.astype(dtype)
    seconds = whole.astype(np.int64).astype(f"{dtype.kind}8[s]")
    fraction = np.rint(rest * SECOND).astype(np.int64).astype("m8[ns]")
    return seconds.astype(dtype) + fraction.astype(f"m8[{np.datetime_data(dtype)[0]}]")


def _measurable(labels: np.ndarray) -> np.ndarray:
    """`as_ticks`, with missing labels in place of those that cannot be measured."""
    ticks = as_ticks(labels)
    return np.full(labels.shape, np.nan) if ticks is None else ticks


def _whole_part(ticks: np.ndarray) -> Floats:
    whole = ticks
    if ticks.dtype.kind in "mM":
        whole = ticks.astype(f"{ticks.dtype.kind}8[s]").astype(np.int64)
    elif ticks.dtype.itemsize == 8 and ticks.dtype.kind in "iu":
        whole = ticks - ticks % _LOW_BITS
    return np.where(is_missing(ticks), np.nan, whole.astype(np.float64))


def _rest(ticks: np.ndarray) -> Floats:
    if ticks.dtype.kind in "mM":
        seconds = ticks.astype(f"{ticks.dtype.kind}8[s]")
        return (ticks - seconds) / _ONE_SECOND
    wide = ticks.dtype.itemsize == 8 and ticks.dtype.kind in "iu"
    return np.where(is_missing(ticks), np.nan, ticks % _LOW_BITS if wide else 0.0)
