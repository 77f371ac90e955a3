"""The dimension that is cut: its order, its sampling interval, and its labels."""

import datetime
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xcpd._core.sampling import Sampling, sampling_of
from xcpd._parallel import outputs


@dataclass(frozen=True)
class Axis:
    ticks: Any
    """The labels as a NumPy or Dask array, in UTC if they have a time zone. None for none."""
    zone: datetime.tzinfo | None
    attrs: dict[str, Any]
    sampling: Sampling

    @classmethod
    def of(cls, obj: xr.Dataset | xr.DataArray, dim: Hashable) -> "Axis":
        axis = cls.unmeasured(obj, dim)
        if axis.ticks is None:
            return axis
        return replace(axis, sampling=sampling_of(axis.ticks, dim, axis.attrs.get("units")))

    @classmethod
    def unmeasured(cls, obj: xr.Dataset | xr.DataArray, dim: Hashable) -> "Axis":
        """Only for its labels, which are neither read nor checked."""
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
