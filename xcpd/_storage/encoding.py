"""A result as plain numbers and text, and back. Nothing is inherited from the source's encoding."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import DTypeLike, NDArray

from xcpd._labelled.axis import localise
from xcpd._labelled.result import cut_dim, label_name
from xcpd._storage.node import checked_name

_DTYPE, _ZONE, _STACKED = "xcpd_dtype", "xcpd_time_zone", "xcpd_stacked"
_HIDDEN_UNITS = "xcpd_units"
_UNITS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
_EPOCH = " since 1970-01-01"
_NAT = np.iinfo(np.int64).min
_TEXT = np.dtypes.StringDType()

Encoded = tuple[Any, dict[str, Any]]


def encode(result: xr.Dataset) -> tuple[dict[str, xr.Variable], dict[str, Any]]:
    """The variables, and the attributes of their group."""
    dim = cut_dim(result)
    stacked = {
        str(name): list(index.names)
        for name, index in result.indexes.items()
        if isinstance(index, pd.MultiIndex) and name in result.dims
    }
    result = result.reset_index(list(stacked))
    variables: dict[str, xr.Variable] = {}
    for name, variable in result.variables.items():
        for word in (name, *variable.dims):
            checked_name(word)
        # The kind of a lazy array of objects is known from the labels that it was picked from.
        like = result.variables.get(dim) if name == label_name(dim) else None
        data, attrs = _encode(str(name), variable, like)
        attrs = _as_json(f"the attributes of {name!r}", variable.attrs) | attrs
        if not pd.isna(fill := attrs.pop("_FillValue", None)):
            attrs["missing_value"] = fill  # the same meaning, spelt alike in both zarr formats
        variables[str(name)] = xr.Variable(variable.dims, data, attrs, fastpath=True)
    coords = [str(name) for name in result.coords if name not in result.dims]
    attrs = {"coordinates": " ".join(coords), "xcpd_coordinates": coords, _STACKED: stacked}
    return variables, _as_json("the result's attributes", result.attrs) | attrs


def decode(stored: xr.Dataset) -> xr.Dataset:
    """`stored` was opened with no decoding."""
    attrs = {key: value for key, value in stored.attrs.items() if key != "coordinates"}
    variables = {name: _decode(variable) for name, variable in stored.variables.items()}
    coords, stacked = attrs.pop("xcpd_coordinates"), attrs.pop(_STACKED)
    return xr.Dataset(variables, attrs=attrs).set_coords(coords).set_index(stacked)


def _encode(name: str, variable: xr.Variable, like: xr.Variable | None) -> Encoded:
    lazy = variable.chunks is not None
    if (zone := getattr(variable.dtype, "tz", None)) is not None:
        ticks, attrs = _encode_times(pd.DatetimeIndex(variable.data).tz_convert(None).to_numpy())
        return ticks, attrs | {_ZONE: _zone_name(zone)}
    data: Any = variable.data if lazy else variable.to_numpy()
    kind = data.dtype.kind
    if kind in "biuf":
        return data, {}
    if kind in "mM":
        return _encode_times(data)
    if kind in "UST":
        return data.astype(_TEXT), {} if kind == "T" else {_DTYPE: data.dtype.str}
    if like is None and lazy:
        data = data.compute()
    known = pd.Series(np.ravel(data if like is None else like.to_numpy()[:1]), dtype=object)
    first = next(iter(known.dropna()), "")
    if like is not None and getattr(like.dtype, "tz", None) is not None:
        first = like.to_index()[0]
    if isinstance(first, pd.Timestamp) and first.tz is not None:
        data, attrs = _encode_times(_map(data, _utc, f"M8[{first.unit}]", first.unit))
        return data, attrs | {_ZONE: _zone_name(first.tz)}
    if hasattr(first, "calendar"):
        # xarray fails on a missing date in these calendars, so it must not try to decode those.
        key = "units" if like is None and not pd.isna(data).any() else _HIDDEN_UNITS
        attrs = {key: _UNITS["us"] + _EPOCH, "calendar": first.calendar, _DTYPE: "cftime"}
        return _map(data, _from_cftime, np.int64, first.calendar), attrs
    if all(isinstance(item, str) for item in known):
        return data.astype(_TEXT), {_DTYPE: "object"}
    odd = next(item for item in known if not isinstance(item, str))
    raise TypeError(
        f"{name!r} holds objects such as {odd!r}, which zarr cannot store; "
        "convert it with .astype(str), or drop it"
    )


def _encode_times(data: Any) -> Encoded:
    attrs = {"units": _UNITS[np.datetime_data(data.dtype)[0]], _DTYPE: data.dtype.name}
    if data.dtype.kind == "M":
        attrs |= {"units": attrs["units"] + _EPOCH, "calendar": "proleptic_gregorian"}
    else:
        attrs["dtype"] = data.dtype.name  # by which xarray knows a duration
    return _map(data, np.ndarray.view, np.int64, np.int64), attrs


def _decode(variable: xr.Variable) -> xr.Variable:
    attrs = {key: value for key, value in variable.attrs.items() if key != "_FillValue"}
    data, dtype, zone = variable.data, attrs.pop(_DTYPE, None), attrs.pop(_ZONE, None)
    if dtype == "cftime":
        data = _map(data, _to_cftime, object, attrs["calendar"])
    elif dtype is not None:
        times = np.dtype(dtype).kind in "mM"
        data = _map(data, np.ndarray.view, dtype, dtype) if times else data.astype(dtype)
    if dtype is not None and variable.dtype.kind == "i":
        for key in ("units", "calendar", "dtype", _HIDDEN_UNITS):
            attrs.pop(key, None)
    if zone is not None and isinstance(variable, xr.IndexVariable):
        return xr.Variable(variable.dims, pd.DatetimeIndex(data, tz="UTC").tz_convert(zone), attrs)
    data = data if zone is None else localise(data, zone)
    return xr.Variable(variable.dims, data, attrs, fastpath=True)


def _map(data: Any, function: Callable[[Any, Any], Any], dtype: DTypeLike, option: Any) -> Any:
    if isinstance(data, np.ndarray):
        return function(data, option)
    return data.map_blocks(
        lambda chunk: function(np.asarray(chunk), option), meta=np.empty((0,) * data.ndim, dtype)
    )


def _utc(stamps: NDArray[Any], unit: Any) -> NDArray[Any]:
    return (
        pd.to_datetime(stamps.ravel(), utc=True)
        .tz_convert(None)
        .as_unit(unit)
        .to_numpy()
        .reshape(stamps.shape)
    )


def _zone_name(zone: Any) -> str:
    try:
        pd.Timestamp(0, tz=str(zone))
    except (KeyError, ValueError) as error:
        raise ValueError(
            f"the time zone {zone!r} has no name to store; convert to one such as 'Europe/Paris'"
        ) from error
    return str(zone)


def _from_cftime(dates: NDArray[Any], calendar: str) -> NDArray[np.int64]:
    import cftime

    numbers, present = np.full(dates.shape, _NAT), ~pd.isna(dates)
    if np.any(present):
        numbers[present] = cftime.date2num(dates[present], _UNITS["us"] + _EPOCH, calendar)
    return numbers


def _to_cftime(numbers: NDArray[np.int64], calendar: str) -> NDArray[Any]:
    import cftime

    dates, present = np.full(numbers.shape, np.nan, object), numbers != _NAT
    if np.any(present):
        dates[present] = cftime.num2date(numbers[present], _UNITS["us"] + _EPOCH, calendar)
    return dates


def _as_json(what: str, attrs: dict[Any, Any]) -> dict[str, Any]:
    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufUT":
            return value.tolist()
        raise TypeError(f"{what} hold {value!r}, which zarr cannot store; make it text, or drop it")

    converted: dict[str, Any] = json.loads(json.dumps(attrs, default=plain))
    return converted
