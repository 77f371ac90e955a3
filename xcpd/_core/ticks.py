"""The labels of a time axis, of any kind, as plain numbers."""

import contextlib
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from xcpd._core.types import Floats

if TYPE_CHECKING:
    import dask.array

    Ticks = np.ndarray | dask.array.Array
    """The labels of a time axis: dates, durations, numbers or Python objects."""
else:
    Ticks = np.ndarray

LABELS_PER_SLICE = 1 << 20
"""A long axis is read in slices, to bound the memory. This round number makes 8 MB of labels."""
_SECOND = np.timedelta64(1, "s")
_LOW_BITS = 1 << 20
"""An integer is split at this power of two, so that each part fits the 53 bits of a float64."""

_SECONDS_BY_SYMBOL = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "h": 3600.0, "d": 86400.0}
_SECONDS_BY_WORD = {
    "nanosecond": 1e-9,
    "microsecond": 1e-6,
    "millisecond": 1e-3,
    "sec": 1.0,
    "second": 1.0,
    "min": 60.0,
    "minute": 60.0,
    "hour": 3600.0,
    "day": 86400.0,
}


def seconds_per_unit(ticks: Ticks, units: object) -> float | None:
    """The seconds in the unit in which this module gives these labels. None if they are no times.

    `units` is their attribute of that name, such as "ms" or "days since 2000-01-01".
    """
    if ticks.dtype.kind in "mMO":
        return 1.0
    word = str(units).split(" since ")[0].strip().lower()
    return _SECONDS_BY_SYMBOL.get(word, _SECONDS_BY_WORD.get(word.removesuffix("s")))


def steps_by_slice(ticks: Ticks) -> Iterator[Floats]:
    """Yield the first differences of the labels, in seconds if the labels are times.

    Labels that cannot be subtracted, such as text, yield nothing.
    """
    for start in range(0, len(ticks) - 1, LABELS_PER_SLICE):
        part = np.asarray(ticks[start : start + LABELS_PER_SLICE + 1])
        if part.dtype.kind in "mM":
            yield np.diff(part) / _SECOND
        elif part.dtype.kind in "iu":
            # The larger minus the smaller, read as unsigned, is right even where it overflows.
            gaps = np.maximum(part[1:], part[:-1]) - np.minimum(part[1:], part[:-1])
            yield np.where(part[1:] < part[:-1], -1.0, 1.0) * gaps.view(f"u{gaps.itemsize}")
        elif part.dtype.kind == "f":
            yield np.diff(part.astype(np.float64))
        elif part.dtype.kind == "O":
            with contextlib.suppress(TypeError, AttributeError):  # text has no order
                yield np.array([step.total_seconds() for step in np.diff(part)])


def elapsed(ticks: Ticks) -> Ticks:
    """The time since the first label, as float64, in the unit of `steps_by_slice`."""
    whole, rest = in_two_parts(ticks)
    return (whole - whole[0]) + (rest - rest[0])


def in_two_parts(ticks: Ticks) -> tuple[Ticks, Ticks]:
    """Two float64 arrays whose sum is the labels, in the unit of `steps_by_slice`; NaN if missing.

    One float could not hold a date to the nanosecond.
    """
    if isinstance(ticks, np.ndarray):
        return _whole_part(ticks), _rest(ticks)
    meta = np.empty((0,) * ticks.ndim)
    return ticks.map_blocks(_whole_part, meta=meta), ticks.map_blocks(_rest, meta=meta)


def _whole_part(ticks: np.ndarray) -> Floats:
    if ticks.dtype.kind in "mM":
        seconds = ticks.astype(f"{ticks.dtype.kind}8[s]").astype(np.int64)
        return np.where(np.isnat(ticks), np.nan, seconds)
    if ticks.dtype.kind == "O":
        return np.array([_since_epoch(label) for label in ticks.flat]).reshape(ticks.shape)
    if ticks.dtype.itemsize == 8 and ticks.dtype.kind in "iu":
        ticks = ticks - ticks % _LOW_BITS
    return ticks.astype(np.float64)


def _rest(ticks: np.ndarray) -> Floats:
    if ticks.dtype.kind in "mM":
        seconds = ticks.astype(f"{ticks.dtype.kind}8[s]")
        return (ticks - seconds) / _SECOND
    if ticks.dtype.itemsize == 8 and ticks.dtype.kind in "iu":
        return (ticks % _LOW_BITS).astype(np.float64)
    return np.where(pd.isna(ticks), np.nan, 0.0)


def _since_epoch(label: object) -> float:
    """The seconds from the start of 1970 in a date's own calendar, or those of a duration."""
    if pd.isna(label):  # type: ignore[call-overload]
        return np.nan
    if hasattr(label, "replace"):
        time = dict.fromkeys(("hour", "minute", "second", "microsecond"), 0)
        label = label - label.replace(
            year=1970, month=1, day=1, **time if hasattr(label, "hour") else {}
        )
    return label.total_seconds()  # type: ignore[attr-defined]
