"""Breakpoints that a user already knows."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from xcpd._core.types import Ints
from xcpd._labelled.axis import with_plain_coordinates
from xcpd._labelled.limits import limits
from xcpd._labelled.result import BREAKPOINT

_LARGEST_POSITION = 2**62  # for a series of unknown length: a round number that int64 can hold


def as_breakpoints(given: object, n_samples: int | None) -> Ints:
    """Validate and sort a list of breakpoints, or the `breakpoints` attribute of an object.

    Duplicates and padding (-1 or NaN) are dropped. So are 0 and `n_samples`, which some tools list.
    """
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
    """One series' breakpoints, wrapped so that they can be a single element of an object array."""

    breakpoints: np.ndarray | None


def with_truth(
    obj: xr.Dataset | xr.DataArray, truth: object, series_dims: Collection[Hashable]
) -> tuple[xr.Dataset | xr.DataArray, xr.DataArray]:
    """Match known breakpoints to the series of `obj`.

    Returns the series for which `truth` has an entry, and an array with one object for each. That
    object's `breakpoints` attribute is the series' list. It is None if `truth` is a result in which
    the series failed.
    """
    obj = with_plain_coordinates(obj)
    if isinstance(truth, xr.Dataset):
        lists = limits(truth).compute()
        boxes = np.empty(lists.shape, object)
        for series, each in np.ndenumerate(lists.values):
            boxes[series] = _Listed(each.edges[1:-1] if len(each.labels) else None)
        lists = lists.copy(data=boxes)
    else:
        if not isinstance(truth, xr.DataArray):
            truth = _padded_table(truth, tuple(series_dims))
        lists = boxed(truth.compute(), list_dim(truth, series_dims))
    if set(lists.dims) != set(series_dims):
        raise ValueError(
            f"the breakpoints lie along {lists.dims}, but the series {tuple(series_dims)}"
        )
    for dim in lists.dims:
        if dim in lists.indexes and dim in obj.indexes:
            if not (known := lists.indexes[dim].isin(obj.indexes[dim])).all():
                raise ValueError(f"there is no series {dim}={lists.indexes[dim][~known][0]!r}")
        elif lists.sizes[dim] != obj.sizes[dim]:
            raise ValueError(
                f"there are {obj.sizes[dim]} series along {dim!r}, but {lists.sizes[dim]} lists of "
                "breakpoints; select those series, or label both with a coordinate"
            )
    labels = {d: lists.indexes[d] for d in lists.dims if d in lists.indexes and d in obj.indexes}
    differing = {d: index for d, index in labels.items() if not index.equals(obj.indexes[d])}
    return obj.sel(differing), lists.transpose(*series_dims)


def _padded_table(lists: Any, series_dims: tuple[Hashable, ...]) -> xr.DataArray:
    """Make a table padded with -1 from one list, a list of lists, or a dict of lists by label."""
    if not series_dims:
        return xr.DataArray(as_breakpoints(lists, None), dims=[BREAKPOINT])
    if len(series_dims) > 1:
        raise TypeError(
            f"with the series dimensions {series_dims}, give the breakpoints as a DataArray"
        )
    coords = {series_dims[0]: list(lists)} if isinstance(lists, Mapping) else {}
    each = [as_breakpoints(one, None) for one in (lists.values() if coords else lists)]
    table = np.full((len(each), max(map(len, each), default=0)), -1)
    for line, breakpoints in zip(table, each, strict=True):
        line[: len(breakpoints)] = breakpoints
    return xr.DataArray(table, coords, (*series_dims, BREAKPOINT))


def boxed(breakpoints: xr.DataArray, dim: Hashable) -> xr.DataArray:
    """Wrap each series' list along `dim` in one object, which `as_breakpoints` accepts.

    The result is lazy if `breakpoints` is.
    """
    breakpoints = breakpoints.transpose(..., dim)
    data, axes = breakpoints.data, tuple(range(breakpoints.ndim))
    if isinstance(data, da.Array):
        meta = np.empty((0,) * (data.ndim - 1), object)
        data = da.blockwise(_box, axes[:-1], data, axes, meta=meta, concatenate=True)
    else:
        data = _box(data)
    coords = breakpoints.coords.to_dataset().drop_dims([dim], errors="ignore").coords
    return xr.DataArray(xr.Variable(breakpoints.dims[:-1], data, fastpath=True), coords)


def _box(lists: np.ndarray) -> np.ndarray:
    """Replace the last axis with `_Listed` objects."""
    boxes = np.empty(lists.shape[:-1], object)
    for series in np.ndindex(*boxes.shape):
        boxes[series] = _Listed(lists[series])
    return boxes
