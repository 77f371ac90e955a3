"""One series from a DataArray or a Dataset, read by the same rules as the series of an archive."""

import math
from collections.abc import Hashable
from dataclasses import replace

import dask
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xcpd._core.arguments import require_real
from xcpd._engine.caller import warn_caller
from xcpd._engine.containers import OneSeries
from xcpd._engine.detect import Samples, given_timestamps, given_weights, measured
from xcpd._engine.mix_ups import warn_if_transposed
from xcpd._engine.options import Options
from xcpd._engine.timestamps import Timestamps
from xcpd._engine.timing import Timing
from xcpd._labelled.axis import Axis, with_plain_coordinates
from xcpd._labelled.channels import measured_along, set_aside
from xcpd._labelled.dimensions import ANONYMOUS, looks_like_channels, timed_dims
from xcpd._labelled.roles import Roles
from xcpd._labelled.times import Times, time_coordinate
from xcpd._labelled.variables import unpacked
from xcpd._parallel.reading import plain

_SERIES_WORDS = ("recording", "series", "trial", "subject")
"""The names that this package and its manual give to dimensions of independent series."""


def labelled_samples(array: object, options: Options) -> Samples:
    """What `detect` reads, where the array, its times or its weights are xarray's."""
    times, weights = options.times, options.weights
    if not isinstance(array, xr.DataArray | xr.Dataset | xr.DataTree | xr.Variable):
        if isinstance(times, xr.DataArray):
            times = _timestamps_of(times)
        return Samples.of(array, replace(options, times=times, weights=_bare_weights(weights)))
    roles = _roles(array, options)
    values = _values(roles)
    ticks, timing = _times(roles, times)
    if isinstance(weights, xr.DataArray):
        weights = weights.squeeze(_single_dims(weights, roles.dim))
    if isinstance(weights, str) or getattr(weights, "dims", None) == (roles.dim,):
        weights = roles.weights(weights)
    series = OneSeries(values, roles.channel_names(), None)
    if ticks is None and roles.dim != "time" and "channel" not in roles.channel_dims:
        warn_if_transposed(series)
    bare_weights = given_weights(_bare_weights(weights), len(values))
    return Samples(values, series.names, ticks, timing, bare_weights, roles.channel_units())


def labelled_series(array: xr.DataArray | xr.Dataset | xr.DataTree | xr.Variable) -> OneSeries:
    """What `as_series` gives for xarray's containers."""
    roles = _roles(array, Options())
    axis, timestamps = _clock_axis(roles, None), None
    if axis.ticks is not None:
        labels, dial = np.asarray(axis.values), axis.dial
        timestamps = Timestamps(labels, axis.attrs.get("units"), dial.name, dial.sort_with)
    return OneSeries(_values(roles), roles.channel_names(), timestamps, roles.channel_units())


def _roles(array: xr.DataArray | xr.Dataset | xr.DataTree | xr.Variable, options: Options) -> Roles:
    if isinstance(array, xr.DataTree):
        raise TypeError(
            "expected one series, not a DataTree; take one node with tree[path].to_dataset(), or "
            "use tree.cpd.segment()"
        )
    if not isinstance(options.times, str):
        options = replace(options, times=None)
    obj = set_aside(xr.DataArray(array) if isinstance(array, xr.Variable) else array, options)
    obj = with_plain_coordinates(obj)  # type: ignore[type-var]
    if not obj.dims:
        raise ValueError(f"the {type(obj).__name__} has no dimension, so it is not a series")
    dim = _sample_dim(obj, options)
    obj = obj.squeeze(_single_dims(obj, dim))
    if dim in obj.xindexes and obj.xindexes.is_multi(dim):
        obj = obj.reset_index(dim)  # Unlike a result, a `Detection` needs no label for a sample.
    return Roles.of(obj, dim, replace(options, channel_dims=_channel_dims(obj, dim, options)))


def _sample_dim(obj: xr.DataArray | xr.Dataset, options: Options) -> Hashable:
    """The dimension that the labels point to. If they do not, it is a DataArray's first."""
    times = options.times
    named = obj.coords.get(times) if isinstance(times, str) else None
    if "time" in obj.dims and (named is None or "time" in named.dims):
        return "time"
    dims = [d for d in (obj.dims if named is None else named.dims) if d != "channel"]
    dims = [d for d in dims if str(d).lower() not in _SERIES_WORDS] or dims or list(obj.dims)
    if len(obj.dims) > 2 or isinstance(obj, xr.Dataset):  # A plain matrix may be a single sample.
        dims = [d for d in dims if obj.sizes[d] != 1] or dims
    if isinstance(obj, xr.Dataset):
        dims = [d for d in dims if measured_along(obj, d, options)] or dims
    timed = [d for d in dims if d in timed_dims(obj)]
    dims = timed or [d for d in dims if not looks_like_channels(obj, d)] or dims
    if isinstance(obj, xr.Dataset) and len(dims) > 1:
        raise ValueError(
            f"any of the dimensions {dims} may count the samples; name one, as with "
            f".cpd.segment({dims[0]!r})"
        )
    return dims[0]


def _single_dims(obj: xr.DataArray | xr.Dataset, dim: Hashable) -> list[Hashable]:
    """Those that can be dropped, since an archive of one recording is one series."""
    return [d for d, size in obj.sizes.items() if size == 1 and d not in (dim, "channel")]


def _channel_dims(
    obj: xr.DataArray | xr.Dataset, dim: Hashable, options: Options
) -> list[Hashable]:
    """All the other dimensions of the channels. It raises if one of them seems to count series."""
    names = measured_along(obj, dim, options) if isinstance(obj, xr.Dataset) else []
    parts = [obj] if isinstance(obj, xr.DataArray) else [obj[name] for name in names]
    parts.sort(key=lambda part: -part.ndim)
    others = list(dict.fromkeys(d for part in parts for d in part.dims if d != dim))
    doubtful = [d for d in others if d != "channel" and not looks_like_channels(obj, d)]
    if not doubtful:
        return others
    first, given = doubtful[0], "" if dim == "time" else f"{dim!r}"
    advice = f"use .cpd.segment({given}) for a result for each, or .isel({{{first!r}: 0}}) for one"
    if isinstance(obj, xr.Dataset) or obj.ndim > 2:
        raise ValueError(
            f"expected one series, but there is one for each {first!r}; {advice}. If they are "
            f"channels, give segment channel_dims={others}"
        )
    if str(first).lower() in _SERIES_WORDS:
        warn_caller(
            f"each {first!r} is taken for a channel of one series; {advice}. If you mean it, use "
            f".rename({{{first!r}: 'channel'}})"
        )
    return others


def _values(roles: Roles) -> np.ndarray:
    arrays = [plain(array) for array in dask.compute(*roles.arrays())]
    columns = [array.reshape(len(array), math.prod(array.shape[1:])) for array in arrays]
    return columns[0] if len(columns) == 1 else np.hstack(columns)


def _times(roles: Roles, given: object) -> tuple[np.ndarray | None, Timing]:
    if given is None or isinstance(given, str):
        times = Times.of(roles.obj, _clock_axis(roles, given))
        return None if times.ticks is None else np.asarray(times.ticks), times.timing
    if isinstance(given, xr.DataArray):
        array = given.squeeze(_single_dims(given, roles.dim))
        given = _timestamps_of(
            roles.matched("times", array, roles.dim) if array.dims == (roles.dim,) else array
        )
    return measured(given_timestamps(given), roles.obj.sizes[roles.dim])


def _clock_axis(roles: Roles, given: str | None) -> Axis:
    return Axis.of(roles.obj, time_coordinate(roles.obj, roles.dim, (), given), (roles.dim,))


def _timestamps_of(times: xr.DataArray) -> Timestamps:
    if times.ndim != 1:
        return Timestamps.of(times)  # It will be refused for its shape.
    holder = xr.Dataset(coords={ANONYMOUS: times.variable.to_base_variable()})
    axis = Axis.of(with_plain_coordinates(holder), ANONYMOUS, times.dims)
    return Timestamps.of(axis.values, axis.attrs.get("units"))


def _bare_weights(weights: ArrayLike | None) -> ArrayLike | None:
    if not isinstance(weights, xr.DataArray):
        return weights
    require_real(weights.dtype, "weights")
    return unpacked(weights.variable).data
