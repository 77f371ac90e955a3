"""Encoding a result as plain numbers and text for zarr, and decoding it again.

Nothing is inherited from the ``encoding`` of the source's variables.
"""

import datetime
import json
from collections.abc import Callable, Hashable, Mapping
from typing import Literal, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import DTypeLike, NDArray

from xcpd._core.label_kinds import as_numpy, zone_of
from xcpd._core.types import Json
from xcpd._labelled.axis import Axis, localise
from xcpd._labelled.missing_date import MissingDate
from xcpd._labelled.result import cut_dim, label_name
from xcpd._labelled.times import recorded_times
from xcpd._parallel.types import Data
from xcpd._storage.node import checked_name

T = TypeVar("T")

# The attributes from which `decode` restores a dtype, a time zone and stacked dimensions.
_DTYPE, _ZONE, _STACKED = "xcpd_dtype", "xcpd_time_zone", "xcpd_stacked"
# Takes the place of the attribute "units" where xarray must not try to decode the times.
_HIDDEN_UNITS = "xcpd_units"
_UNITS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
_EPOCH = " since 1970-01-01"
_CFTIME_UNITS = "microseconds since 1970-01-01"
_NAT = np.iinfo(np.int64).min  # the integer that NumPy uses for NaT
_TEXT = np.dtypes.StringDType()

Encoded = tuple[Data, Json]
"""The values to store, and the attributes that are needed to decode them."""


def encode(result: xr.Dataset) -> tuple[dict[str, xr.Variable], Json]:
    """Return the variables to store, and the attributes of their group."""
    sources = {label_name(name): name for name in (cut_dim(result), recorded_times(result))}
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
        # The breakpoints' labels are picked from a coordinate. If they are lazy objects, that
        # coordinate tells their type without computing them.
        like = result.variables.get(sources[name]) if name in sources else None
        data, attrs = _encode_variable(str(name), variable, like)
        attrs = _json_attributes(f"the attributes of {name!r}", variable.attrs) | attrs
        if not pd.isna(fill := attrs.pop("_FillValue", None)):
            # This means the same as _FillValue, and is stored alike in both zarr formats.
            attrs["missing_value"] = fill
        variables[str(name)] = xr.Variable(variable.dims, data, attrs, fastpath=True)
    coords = [str(name) for name in result.coords if name not in result.dims]
    attrs = {"coordinates": " ".join(coords), "xcpd_coordinates": coords, _STACKED: stacked}
    return variables, _json_attributes("the result's attributes", result.attrs) | attrs


def decode(stored: xr.Dataset) -> xr.Dataset:
    """Undo `encode`. `stored` must have been opened with ``decode_cf=False``."""
    attrs = {key: value for key, value in stored.attrs.items() if key != "coordinates"}
    variables = {name: _decode_variable(variable) for name, variable in stored.variables.items()}
    coords, stacked = attrs.pop("xcpd_coordinates"), attrs.pop(_STACKED)
    result = xr.Dataset(variables, attrs=attrs).set_coords(coords).set_index(stacked)
    # The clock of one series among several ends in padding, so it was no index when it was written.
    dim = cut_dim(result)
    indexed = dim in result.indexes and dim not in stacked
    padded = indexed and Axis.of(result, dim, (dim,)).has_missing_labels()
    return result.drop_indexes(dim) if padded else result


def _encode_variable(name: str, variable: xr.Variable, like: xr.Variable | None) -> Encoded:
    """Encode one variable's values as numbers or text.

    If the variable holds objects, their type is read from `like` if that is given, and otherwise
    from the values, of which some are computed for the purpose.
    """
    if (zone := zone_of(variable)) is not None:
        ticks, attrs = _encode_times(as_numpy(pd.array(variable.data)))
        return ticks, attrs | {_ZONE: _zone_name(zone)}
    data = variable.data if variable.chunks is not None else variable.to_numpy()
    if data.dtype.kind == "O" and not isinstance(variable.dtype, np.dtype):
        data = as_numpy(pd.array(variable.data))
    kind = data.dtype.kind
    if kind in "biuf":
        return data, {}
    if kind in "mM":
        return _encode_times(data)
    if kind in "UST":
        return data.astype(_TEXT), {} if kind == "T" else {_DTYPE: data.dtype.str}
    first = _first_present(variable if like is None else like)
    is_date = hasattr(first, "calendar") or isinstance(first, pd.Timestamp)
    if like is None and not isinstance(data, np.ndarray) and not (is_date and data.ndim > 1):
        data = data.compute()
    if isinstance(first, pd.Timestamp) and first.tz is not None:
        data, attrs = _encode_times(
            _map_chunks(data, _to_naive_utc, f"M8[{first.unit}]", first.unit)
        )
        return data, attrs | {_ZONE: _zone_name(first.tz)}
    if hasattr(first, "calendar"):
        # These are cftime dates. xarray fails to decode a missing one, so the units are hidden from
        # it wherever a date may be missing.
        complete = like is None and isinstance(data, np.ndarray) and not pd.isna(data).any()
        key = "units" if complete else _HIDDEN_UNITS
        attrs = {key: _CFTIME_UNITS, "calendar": first.calendar, _DTYPE: "cftime"}
        return _map_chunks(data, _from_cftime, np.int64, first.calendar), attrs
    known = np.ravel(data) if like is None else [first]
    if all(isinstance(item, str) for item in known):
        return data.astype(_TEXT), {_DTYPE: "object"}
    odd = next(item for item in known if not isinstance(item, str))
    raise TypeError(
        f"{name!r} holds objects such as {odd!r}, which zarr cannot store; "
        "convert it with .astype(str), or drop it"
    )


def _first_present(variable: xr.Variable) -> object:
    """Its first object that is not missing, or else "". Lazy chunks are read until there is one."""
    blocks = [variable.data] if variable.chunks is None else variable.data.blocks.ravel()
    for block in blocks:
        objects = np.ravel(np.asarray(block, object))
        if (present := ~pd.isna(objects)).any():
            return objects[present.argmax()]
    return ""


def _encode_times(data: Data) -> Encoded:
    """Encode datetimes or durations as int64 counts of their own unit, with CF attributes."""
    attrs = {"units": _UNITS[np.datetime_data(data.dtype)[0]], _DTYPE: data.dtype.name}
    if data.dtype.kind == "M":
        attrs |= {"units": attrs["units"] + _EPOCH, "calendar": "proleptic_gregorian"}
    else:
        attrs["dtype"] = data.dtype.name  # xarray recognises a duration by this attribute
    return _map_chunks(data, np.ndarray.view, np.int64, np.int64), attrs


def _decode_variable(variable: xr.Variable) -> xr.Variable:
    attrs = {key: value for key, value in variable.attrs.items() if key != "_FillValue"}
    data, dtype, zone = variable.data, attrs.pop(_DTYPE, None), attrs.pop(_ZONE, None)
    if dtype == "cftime":
        data = _map_chunks(data, _to_cftime, object, attrs["calendar"])
    elif dtype is not None:
        times = np.dtype(dtype).kind in "mM"
        data = _map_chunks(data, np.ndarray.view, dtype, dtype) if times else data.astype(dtype)
    if dtype is not None and variable.dtype.kind == "i":
        for key in ("units", "calendar", "dtype", _HIDDEN_UNITS):
            attrs.pop(key, None)
    if zone is not None and isinstance(variable, xr.IndexVariable):
        return xr.Variable(variable.dims, pd.DatetimeIndex(data, tz="UTC").tz_convert(zone), attrs)
    data = data if zone is None else localise(data, zone)
    return xr.Variable(variable.dims, data, attrs, fastpath=True)


def _map_chunks(
    data: Data, function: Callable[[np.ndarray, T], np.ndarray], dtype: DTypeLike, option: T
) -> Data:
    """Apply ``function(values, option)``, which returns `dtype`, lazily if the data are lazy."""
    if isinstance(data, np.ndarray):
        return function(data, option)
    return data.map_blocks(
        lambda chunk: function(np.asarray(chunk), option), meta=np.empty((0,) * data.ndim, dtype)
    )


def _to_naive_utc(stamps: np.ndarray, unit: Literal["s", "ms", "us", "ns"]) -> np.ndarray:
    """Convert ``Timestamp`` objects with a time zone to ``datetime64`` in UTC."""
    return (
        pd.to_datetime(stamps.ravel(), utc=True)
        .tz_convert(None)
        .as_unit(unit)
        .to_numpy()
        .reshape(stamps.shape)
    )


def _zone_name(zone: datetime.tzinfo | str) -> str:
    """The name of a time zone, after checking that pandas can restore the zone from it."""
    try:
        pd.Timestamp(0, tz=str(zone))
    except (KeyError, ValueError) as error:
        raise ValueError(
            f"the time zone {zone!r} has no name to store; convert to one such as 'Europe/Paris'"
        ) from error
    return str(zone)


def _from_cftime(dates: np.ndarray, calendar: str) -> NDArray[np.int64]:
    import cftime

    numbers, present = np.full(dates.shape, _NAT), ~pd.isna(dates)
    if np.any(present):
        numbers[present] = cftime.date2num(dates[present], _CFTIME_UNITS, calendar)
    return numbers


def _to_cftime(numbers: NDArray[np.int64], calendar: str) -> np.ndarray:
    import cftime

    dates, present = np.empty(numbers.shape, object), numbers != _NAT
    dates.fill(MissingDate(cftime.num2date(0, _CFTIME_UNITS, calendar)))
    if np.any(present):
        dates[present] = cftime.num2date(numbers[present], _CFTIME_UNITS, calendar)
    return dates


def _json_attributes(what: str, attrs: Mapping[Hashable, object]) -> Json:
    """Convert attributes to plain JSON values. `what` names them in an error."""

    def plain(value: object) -> object:
        if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufUT":
            return value.tolist()
        raise TypeError(f"{what} hold {value!r}, which zarr cannot store; make it text, or drop it")

    converted: Json = json.loads(json.dumps(attrs, default=plain))
    return converted
