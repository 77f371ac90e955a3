"""Breakpoints that a user already knows."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xcpd._core.types import Ints


def as_breakpoints(given: Any, n_samples: int | None) -> Ints:
    """Sorted, without padding (-1 or NaN), and without the ends, which some tools list."""
    values = np.asarray(getattr(given, "breakpoints", given))
    if values.ndim != 1 or values.dtype.kind not in "iuf":
        raise TypeError(
            f"breakpoints must be one list of sample numbers, not {values.dtype} of shape "
            f"{values.shape}"
        )
    values = values[~np.isnan(values)]
    wrong = (values < -1) | (values != np.floor(values)) | (values > (n_samples or 2**62))
    if wrong.any():
        bound = "" if n_samples is None else f" up to {n_samples}"
        raise ValueError(f"a breakpoint must be a sample number{bound}, not {values[wrong][0]}")
    return np.unique(values[(values > 0) & (values != n_samples)]).astype(np.int64)


def list_dim(breakpoints: xr.DataArray, series_dims: Collection[Hashable]) -> Hashable:
    """The dimension along which each series' breakpoints are listed."""
    others = [dim for dim in breakpoints.dims if dim not in series_dims]
    if len(others) != 1:
        raise ValueError(
            f"the breakpoints have the dimensions {breakpoints.dims}, but need those of the "
            f"series, {tuple(series_dims)}, and exactly one more"
        )
    return others[0]


@dataclass(frozen=True)
class _Listed:
    breakpoints: NDArray[Any]


def boxed(breakpoints: xr.DataArray, dim: Hashable) -> xr.DataArray:
    """One object for each series, which `as_breakpoints` takes. Lazy if they are."""
    breakpoints = breakpoints.transpose(..., dim)
    data, axes = breakpoints.data, tuple(range(breakpoints.ndim))
    if isinstance(data, da.Array):
        meta = np.empty((0,) * (data.ndim - 1), object)
        data = da.blockwise(_box, axes[:-1], data, axes, meta=meta, concatenate=True)
    else:
        data = _box(data)
    coords = breakpoints.coords.to_dataset().drop_dims([dim], errors="ignore").coords
    return xr.DataArray(xr.Variable(breakpoints.dims[:-1], data, fastpath=True), coords)


def _box(lists: NDArray[Any]) -> NDArray[Any]:
    boxes = np.empty(lists.shape[:-1], object)
    for series in np.ndindex(*boxes.shape):
        boxes[series] = _Listed(lists[series])
    return boxes
