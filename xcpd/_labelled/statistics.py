"""Describing each segment of a signal."""

from collections.abc import Callable, Hashable
from typing import Literal, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from xcpd._core import arguments
from xcpd._core.ticks import in_two_parts
from xcpd._core.types import Floats
from xcpd._labelled.angles import period_of_variable
from xcpd._labelled.axis import Axis
from xcpd._labelled.limits import limits
from xcpd._labelled.matching import Labelled, matched, settings_of
from xcpd._labelled.result import BREAKPOINT, cut_dim, series_dims
from xcpd._labelled.series_times import time_axis
from xcpd._labelled.variables import choose_variables, units_of, unpacked
from xcpd._parallel.angular import angular_moments
from xcpd._parallel.moments import Moments, fitted_values, on_moments, segment_moments
from xcpd._parallel.steps import CHANGES, changes
from xcpd._parallel.types import Data

STATISTICS = ("mean", "std", "min", "max", "count", *CHANGES)


class _Arranged(NamedTuple):
    """One variable of the signal, with its dimensions ordered as ``(*series, time, *channels)``."""

    dims: tuple[Hashable, ...]
    values: Data
    times: Data | range
    """The time of each sample if there are times and a line is fitted, and else its number."""
    moments: Data
    """The `segment_moments`, with segments in place of time and a last axis for the fields."""
    period: float | None
    """One full turn, if it is taken for an angle."""


def summarize(result: xr.Dataset, obj: Labelled) -> Labelled:
    """Statistics of each segment of each series and channel, and of the change that starts it.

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
        The statistics are in the data's units:

        - ``mean``, ``std``, ``min``, ``max`` and ``count``.
        - ``slope``, of the least-squares line. It is per second on dates and durations, per unit of
          a coordinate of numbers, and else per sample. The attribute ``time_unit`` says which.
        - ``step_size``, the signed jump at the segment's start, without any drift. It is the
          change of the mean unless the two segments have a significant slope, and then it is the
          distance between their lines.
        - ``direction``, the sign of that jump: 1, -1 or 0.
        - ``mean_change``, the mean less that of the segment before, with any drift.

        The last three are NaN for segment 0. Under the cost ``"circular"``, angles have their
        circular mean and deviation, and change by at most half a turn.

    Examples
    --------
    >>> signal = xr.DataArray([0, 1, 8, 9, 10], dims="time")
    >>> signal.cpd.segment(penalty=5).cpd.summarize(signal).sel(statistic="mean").values
    array([0.5, 9. ])
    """
    return summary_of_segments(result, obj, limits(result).data, _most_segments(result))


def summary_of_segments(result: xr.Dataset, obj: Labelled, segments: Data, size: int) -> Labelled:
    """`summarize`, given the result's `limits` and the most segments that a series can have."""
    dim: Hashable = cut_dim(result)
    obj = matched(result, obj)
    for name in {"segment", "statistic"} & {*obj.dims, *obj.coords}:
        raise ValueError(f"the signal's {name!r} clashes with the summary's own; rename or drop it")
    attrs = {"time_unit": time_unit(result, obj)}

    def describe(arranged: _Arranged) -> xr.Variable:
        table = on_moments(
            _statistics,
            arranged.moments,
            fields=len(STATISTICS),
            axis=segments.ndim,
            period=arranged.period,
            lines=_fits_lines(result),
        )
        dims = [*("segment" if d == dim else d for d in arranged.dims), "statistic"]
        return xr.Variable(dims, table, attrs)

    summary = _for_each_variable(result, obj, describe, segments, size, line=True)
    return summary.assign_coords(segment=np.arange(size), statistic=list(STATISTICS))


def _statistics(
    moments: Moments, axis: int, period: float | None, lines: bool
) -> tuple[Floats, ...]:
    """The `STATISTICS`."""
    present = np.where(moments.count > 0, moments.count, np.nan)
    mean, deviation = moments.mean + 0 * present, np.sqrt(moments.scatter / present)
    of_change = changes(moments, axis, period, lines=lines)
    return mean, deviation, moments.low, moments.high, moments.count, *of_change


def fitted(
    result: xr.Dataset, obj: Labelled, model: Literal["mean", "trend"] | None = None
) -> Labelled:
    """The signal with each segment replaced by its mean, or by its line in time.

    Parameters
    ----------
    obj : Dataset or DataArray
    model : {"mean", "trend"}, optional
        By default a line if the cost was ``"trend"``, and otherwise the mean. Under the cost
        ``"circular"``, the mean of angles is their circular mean.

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
    line = _fits_lines(result) if model is None else model == "trend"
    obj, segments = matched(result, obj), limits(result).data

    def fit(arranged: _Arranged) -> xr.Variable:
        values = fitted_values(
            arranged.values, segments, arranged.times, arranged.moments, line=line
        )
        return xr.Variable(arranged.dims, values)

    return _for_each_variable(result, obj, fit, segments, _most_segments(result), line=line)


def _fits_lines(result: xr.Dataset) -> bool:
    return (settings_of(result).get("cost") or {}).get("name") == "trend"


def _for_each_variable(
    result: xr.Dataset,
    obj: Labelled,
    function: Callable[[_Arranged], xr.Variable],
    segments: Data,
    size: int,
    *,
    line: bool,
) -> Labelled:
    """Apply `function` to each numeric variable, and collect the results in an object like `obj`.

    `obj` is `matched` already. `line` says whether a line in time will be fitted, for which the
    samples' times are needed.
    """
    dim, series = cut_dim(result), series_dims(result)
    ticks = _time_axis(result, obj).ticks if line else None
    variables = {}
    for name, variable in choose_variables(obj, dim, None, None).items():
        sizes = {d: result.sizes[d] for d in series} | {dim: obj.sizes[dim]} | dict(variable.sizes)
        values = unpacked(variable).set_dims(sizes).transpose(*sizes).data
        if isinstance(segments, da.Array) and not isinstance(values, da.Array):
            values = da.from_array(values, segments.chunks + (-1,) * (values.ndim - len(series)))
        elif isinstance(ticks, da.Array) and not isinstance(values, da.Array):
            values = da.from_array(values, "auto")
        times = range(sizes[dim]) if ticks is None else _sample_times(ticks, values, len(series))
        period = period_of_variable(result, name, units_of(variable))
        if period is None:
            moments = segment_moments(values, segments, times, size)
        else:
            moments = angular_moments(values, segments, times, size, period)
        made = function(_Arranged(tuple(sizes), values, times, moments, period))
        made.attrs |= {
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


def time_unit(result: xr.Dataset, obj: Labelled) -> str:
    """The unit of time for which a slope is given."""
    axis = _time_axis(result, obj)
    if axis.ticks is None:
        return "sample"
    if axis.ticks.dtype.kind not in "biuf":
        return "second"
    return str(axis.attrs.get("units") or f"unit of {axis.name}").partition(" since ")[0]


def _time_axis(result: xr.Dataset, obj: Labelled) -> Axis:
    axis, dim = time_axis(result), cut_dim(result)
    if axis.values is None:  # it may have been dropped from the result
        return Axis.of(obj, settings_of(result).get("times") or dim, (*series_dims(result), dim))
    return axis


def _sample_times(ticks: Data, values: Data, axis: int) -> Data:
    """The times from near the start of each series. They are lazy if the values are."""
    if isinstance(values, da.Array) and not isinstance(ticks, da.Array):
        ticks = da.from_array(ticks, (*["auto"] * (ticks.ndim - 1), values.chunks[axis]))
    whole, rest = in_two_parts(ticks)
    # To look further than the first chunk, Dask would have to hold all the times in memory.
    head = whole[..., : whole.chunks[-1][0]] if isinstance(whole, da.Array) else whole
    least = np.where(np.isnan(head), np.inf, head).min(axis=-1, keepdims=True)
    return (whole - np.where(np.isinf(least), 0, least)) + rest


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
