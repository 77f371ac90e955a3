"""The dimension that is segmented: its order, its sampling interval, and its labels."""

import datetime
from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from xcpd._core.clock import Clock, Dial
from xcpd._core.sampling import Sampling
from xcpd._parallel import outputs
from xcpd._parallel.types import Data

_LARGEST_EXACT_INTEGER = 2**53  # float64 has 53 significant bits


@dataclass(frozen=True)
class Axis:
    """The coordinate of the dimension that is segmented."""

    ticks: Data | None
    """The coordinate's values, in UTC if they have a time zone. None if there is no coordinate."""
    zone: datetime.tzinfo | None
    attrs: dict[str, object]
    """The coordinate's ``units`` and ``calendar``, if it has them."""
    sampling: Sampling

    @classmethod
    def of(cls, obj: xr.Dataset | xr.DataArray, dim: Hashable) -> "Axis":
        """Read the coordinate, check its order, and measure its sampling interval."""
        axis = cls.unmeasured(obj, dim)
        if axis.ticks is None:
            return axis
        name, advice = f"the coordinate {dim!r}", f"use .sortby({dim!r})"
        dial = Dial.of(axis.ticks, axis.attrs.get("units"), name=name, sort_with=advice)
        return replace(axis, sampling=Clock.of(axis.ticks, dial).sampling)

    @classmethod
    def unmeasured(cls, obj: xr.Dataset | xr.DataArray, dim: Hashable) -> "Axis":
        """An axis that is only used to look up labels. They are not checked, and stay lazy."""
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
        return cls(ticks, zone, attrs, Sampling())

    def labels(self, positions: Data) -> Data:
        """The labels at these positions. A position of -1 gets a fill value, such as NaN or NaT."""
        if self.ticks is None:
            return np.where(positions < 0, np.nan, positions)
        if self.ticks.ndim > 1:
            taken = np.take_along_axis(np.asarray(self.ticks), np.asarray(positions).clip(0), -1)
            return np.where(np.asarray(positions) < 0, _fill_value(self.ticks.ravel()), taken)
        labels = outputs.look_up(positions, self.ticks, _fill_value(self.ticks))
        return labels if self.zone is None else localise(labels, self.zone)


def _fill_value(ticks: Data) -> np.ndarray:
    """The value that pads a list of these labels. Its dtype is the one that the list gets."""

    def tick(index: int) -> int | float | str:
        return np.asarray(ticks[[index]])[0] if len(ticks) else 0

    dtype = ticks.dtype
    if dtype.kind in "mM":
        return np.array("NaT", dtype)
    if dtype.kind in "UST" or (dtype.kind == "O" and isinstance(tick(0), str)):
        return np.array("", dtype)
    if dtype.kind in "iu" and max(abs(int(tick(0))), abs(int(tick(-1)))) > _LARGEST_EXACT_INTEGER:
        # Padding with NaN would turn these labels into floats, and they would lose digits.
        return np.array(np.iinfo(dtype).min, dtype)
    return np.array(np.nan, dtype if dtype.kind in "fO" else np.float64)


def localise(utc: Data, zone: datetime.tzinfo | str) -> Data:
    """Convert UTC times, of any number of dimensions, to a time zone.

    xarray holds a time zone only along one dimension, so they become Timestamp objects.
    """
    if hasattr(utc, "map_blocks"):
        return utc.map_blocks(localise, zone, meta=np.empty((0,) * utc.ndim, object))
    stamps = pd.DatetimeIndex(utc.ravel(), tz="UTC").tz_convert(zone)
    return stamps.to_numpy(object).reshape(utc.shape)
