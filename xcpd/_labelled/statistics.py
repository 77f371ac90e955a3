"""Describing each segment of a signal."""

from collections.abc import Callable, Hashable
from typing import Literal, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from xcpd._core import arguments
from xcpd._core.ticks import in_two_parts
from xcpd._labelled.axis import Axis
from xcpd._labelled.limits import limits
from xcpd._labelled.matching import Labelled, matched, settings_of
from xcpd._labelled.result import BREAKPOINT, cut_dim, series_dims
from xcpd._labelled.series_times import time_axis
from xcpd._labelled.times import Times
from xcpd._labelled.variables import choose_variables, unpacked
from xcpd._parallel.moments import fitted_values, segment_moments
from xcpd._parallel.types import Data

STATISTICS = ("mean", "std", "min", "max", "count")


class _Arranged(NamedTuple):
    """One variable of the signal, with its dimensions ordered as ``(*series, time, *channels)``."""

    dims: tuple[Hashable, ...]
    values: Data
    segments: Data
    """A `Limits` for each series."""
    times: Data | range
    """The time of each sample if there are times and a line is fitted, and else its number."""
    moments: Data
    """The `segment_moments`, with segments in place of time and a last axis for the fields."""


def summarize(result: xr.Dataset, obj: Labelled) -> Labelled:
    """The mean, standard deviation, extremes and count of each segment of each series and channel.

    A ``groupby`` on the labels would pool segment 0 of every series; this keeps them apart.

    Parameters
    ----------
    obj : Dataset or DataArray
        Any numeric variables on the same samples, whether they were segmented or not.

    Returns
    -------
    Dataset or DataArray
        With the dimensions ``segment`` and ``statistic`` in place of the segmented one; lazy if
        either input is. Missing values are skipped, and segments that a series lacks are NaN.

    Examples
    --------
    >>> signal = xr.DataArray([0, 1, 8, 9, 10], dims="time")
    >>> signal.cpd.segment(penalty=5).cpd.summarize(signal).sel(statistic="mean").values
    array([0.5, 9. ])
    """
    dim: Hashable = cut_dim(result)
    for name in {"segment", "statistic"} & {*obj.dims, *obj.coords}:
        raise ValueError(f"the signal's {name!r} clashes with the summary's own; rename or drop it")

    def describe(arranged: _Arranged) -> xr.Variable:
        count, mean, scatter, low, high = (arranged.moments[..., i] for i in range(5))
        present = np.where(count > 0, count, np.nan)
        table = np.stack(
            [mean + 0 * present, np.sqrt(scatter / present), low, high, count], axis=-1
        )
        return xr.Variable(
            [*("segment" if d == dim else d for d in arranged.dims), "statistic"], table
        )

    summary = _for_each_variable(result, obj, describe, line=False)
    return summary.assign_coords(
        segment=np.arange(summary.sizes["segment"]), statistic=list(STATISTICS)
    )


def fitted(
    result: xr.Dataset, obj: Labelled, model: Literal["mean", "trend"] | None = None
) -> Labelled:
    """The signal with each segment replaced by its mean, or by its line in time.

    Parameters
    ----------
    obj : Dataset or DataArray
    model : {"mean", "trend"}, optional
        By default a line if the cost was ``"trend"``, and otherwise the mean.

    Returns
    -------
    Dataset or DataArray
        Like `obj`, and NaN where that is; lazy if either input is.

    Examples
    --------
    >>> signal = xr.DataArray([0, 1, 8, 9, 10], dims="time")
    >>> signal.cpd.segment(penalty=5).cpd.fitted(signal).values
    array([0.5, 0.5, 9. , 9. , 9. ])
    """
    model = arguments.choice("model", model, (None, "mean", "trend"))
    line = (model or (settings_of(result).get("cost") or {}).get("name")) == "trend"

    def fit(arranged: _Arranged) -> xr.Variable:
        return xr.Variable(arranged.dims, fitted_values(*arranged[1:], line=line))

    return _for_each_variable(result, obj, fit, line=line)


def _for_each_variable(
    result: xr.Dataset, obj: Labelled, function: Callable[[_Arranged], xr.Variable], *, line: bool
) -> Labelled:
    """Apply `function` to each numeric variable, and collect the results in an object like `obj`.

    `line` says whether a line in time will be fitted, for which the samples' times are needed.
    """
    dim, series, obj = cut_dim(result), series_dims(result), matched(result, obj)
    segments, size = limits(result).data, _most_segments(result)
    times = _sample_times(result, obj) if line else range(obj.sizes[dim])
    variables = {}
    for name, variable in choose_variables(obj, dim, None, None).items():
        sizes = {d: result.sizes[d] for d in series} | {dim: obj.sizes[dim]} | dict(variable.sizes)
        values = unpacked(variable).set_dims(sizes).transpose(*sizes).data
        if isinstance(segments, da.Array) and not isinstance(values, da.Array):
            values = da.from_array(values, segments.chunks + (-1,) * (values.ndim - len(series)))
        elif isinstance(times, da.Array) and not isinstance(values, da.Array):
            values = da.from_array(values, "auto")
        moments = segment_moments(values, segments, times, size)
        made = function(_Arranged(tuple(sizes), values, segments, times, moments))
        made.attrs = {
            key: variable.attrs[key] for key in ("long_name", "units") if key in variable.attrs
        }
        variables[name] = made.transpose(*variable.dims, ...) if dim in made.dims else made
    dims = {d for made in variables.values() for d in made.dims}
    frame = obj.coords.to_dataset()
    coords = frame.drop_dims([d for d in frame.dims if d not in dims]).coords
    coords = coords.assign(
        {d: result[d].variable for d in series if d in result.coords.keys() - coords.keys()}
    )
    if isinstance(obj, xr.DataArray):
        return xr.DataArray(variables[obj.name], coords, name=obj.name)
    return xr.Dataset(variables, coords)


def _sample_times(result: xr.Dataset, obj: Labelled) -> Data | range:
    """The times to which the cost ``"trend"`` fits its lines, from the least of each series."""
    axis, dim = time_axis(result), cut_dim(result)
    if axis.values is None:  # it may have been dropped from the result
        axis = Axis.of(obj, settings_of(result).get("times") or dim, (*series_dims(result), dim))
    timing = Times.of(result, axis).timing
    if axis.ticks is None or (timing.own is None and not timing.clock.sampling.irregular):
        return range(obj.sizes[dim])
    whole, rest = in_two_parts(axis.ticks)
    origin = np.where(np.isnan(whole), np.inf, whole).min(axis=-1, keepdims=True)
    return (whole - origin) + rest


def _most_segments(result: xr.Dataset) -> int:
    """The largest number of segments in any series.

    If finding that out would start a lazy search, it is the most that the result has room to list.
    """
    counts = result.n_breakpoints.data
    if isinstance(counts, da.Array) and any(
        name.startswith("xcpd-search") for name in counts.dask.layers
    ):
        return result.sizes[BREAKPOINT] + 1
    return int(np.asarray(counts).max(initial=0)) + 1
