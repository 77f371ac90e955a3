"""The dimension that is cut: its order, its sampling interval, and its labels."""

import contextlib
import datetime
import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xcpd._core.sampling import Sampling
from xcpd._parallel import outputs

_SLICE = 1 << 20
# Clocks jitter and stamps are rounded. An axis is even if no step is off by this share of the mean.
_JITTER = 0.25
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "d": 86400.0}
_SECONDS |= {
    "sec": 1.0, "second": 1.0, "millisecond": 1e-3, "microsecond": 1e-6, "nanosecond": 1e-9,
    "minute": 60.0, "hour": 3600.0, "day": 86400.0,
}  # fmt: skip


@dataclass(frozen=True)
class Axis:
    ticks: Any
    """The labels as a NumPy or Dask array, in UTC if they have a time zone. None for none."""
    zone: datetime.tzinfo | None
    attrs: dict[str, Any]
    sampling: Sampling

    @classmethod
    def of(cls, obj: xr.Dataset | xr.DataArray, dim: Hashable) -> "Axis":
        if dim not in obj.coords:
            return cls(None, None, {}, Sampling(obstacle=f"{dim!r} has no coordinate"))
        variable, index = obj[dim].variable, obj.indexes.get(dim)
        if isinstance(index, pd.MultiIndex):
            raise ValueError(
                f"{dim!r} is stacked, so a breakpoint has no single label; "
                f"use .reset_index({dim!r}), or .unstack({dim!r})"
            )
        zone = getattr(variable.dtype, "tz", None)
        if variable.chunks is not None:
            ticks = variable.data
        elif isinstance(index, pd.DatetimeIndex):
            ticks = (index if zone is None else index.tz_convert(None)).to_numpy()
        else:
            ticks = np.asarray(variable.values)
        attrs = {key: variable.attrs[key] for key in ("units", "calendar") if key in variable.attrs}
        return cls(ticks, zone, attrs, _check(ticks, dim, attrs.get("units")))

    def labels(self, positions: Any) -> Any:
        """The labels at these positions, padded where they are -1."""
        if self.ticks is None:
            return np.where(positions < 0, np.nan, positions)
        labels = outputs.look_up(positions, self.ticks, self._padding())
        return labels if self.zone is None else localise(labels, self.zone)

    def _padding(self) -> NDArray[Any]:
        dtype = self.ticks.dtype
        if dtype.kind in "mM":
            return np.array("NaT", dtype)
        if dtype.kind in "UST" or (dtype.kind == "O" and isinstance(self._end(0), str)):
            return np.array("", dtype)
        if dtype.kind in "iu" and max(abs(int(self._end(0))), abs(int(self._end(-1)))) > 2**53:
            # As floats these labels would lose digits.
            return np.array(np.iinfo(dtype).min, dtype)
        return np.array(np.nan, dtype if dtype.kind in "fO" else np.float64)

    def _end(self, index: int) -> Any:
        return np.asarray(self.ticks[[index]])[0] if len(self.ticks) else 0


def localise(utc: Any, zone: datetime.tzinfo | str) -> Any:
    """xarray holds a time zone only along one dimension, so these become Timestamp objects."""
    if hasattr(utc, "map_blocks"):
        return utc.map_blocks(localise, zone, meta=np.empty((0,) * utc.ndim, object))
    stamps = pd.DatetimeIndex(utc.ravel(), tz="UTC").tz_convert(zone)
    return stamps.to_numpy(object).reshape(utc.shape)


def _check(ticks: Any, dim: Hashable, units: Any) -> Sampling:
    """Refuse labels that are out of order, and find the sampling interval."""
    least, most, total, count = math.inf, -math.inf, 0.0, 0
    for steps in _steps(ticks):
        if np.isnan(steps).any():
            raise ValueError(
                f"the coordinate {dim!r} has missing labels, so the samples' order is unknown; "
                "drop those samples, or the coordinate"
            )
        least, most = min(least, steps.min()), max(most, steps.max())
        if least < 0 < most:
            raise ValueError(f"the coordinate {dim!r} is not sorted; use .sortby({dim!r})")
        total, count = total + steps.sum(), count + len(steps)
    unit: float | None = 1.0
    if ticks.dtype.kind not in "mMO":
        word = str(units).split(" since ")[0].strip().lower()
        unit = _SECONDS.get(word, _SECONDS.get(word.removesuffix("s")) if len(word) > 3 else None)
    if not count or unit is None:
        return Sampling(obstacle=f"{dim!r} is not a series of times, and has no units of time")
    mean = total / count
    if not mean or max(most - mean, mean - least) > _JITTER * abs(mean):
        low, high = sorted(abs(step * unit) for step in (least, most))
        return Sampling(
            obstacle=f"{dim!r} is unevenly spaced (steps from {low:g} s to {high:g} s)",
            typical=_typical_step(ticks) * unit or None,
        )
    return Sampling(abs(mean) * unit)


def _typical_step(ticks: Any) -> float:
    return float(np.median(np.abs(next(_steps(ticks)))))


def _steps(ticks: Any) -> Iterator[NDArray[np.float64]]:
    """The differences, in seconds if they are times, a slice at a time. None if there are none."""
    for start in range(0, len(ticks) - 1, _SLICE):
        part = np.asarray(ticks[start : start + _SLICE + 1])
        if part.dtype.kind in "mM":
            yield np.diff(part) / np.timedelta64(1, "s")
        elif part.dtype.kind in "iu":
            gaps = np.maximum(part[1:], part[:-1]) - np.minimum(part[1:], part[:-1])
            yield np.where(part[1:] < part[:-1], -1.0, 1.0) * gaps.view(f"u{gaps.itemsize}")
        elif part.dtype.kind == "f":
            yield np.diff(part.astype(np.float64))
        elif part.dtype.kind == "O":
            with contextlib.suppress(TypeError, AttributeError):  # text has no order
                yield np.array([step.total_seconds() for step in np.diff(part)])
