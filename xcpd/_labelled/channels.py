"""Which variables of a Dataset are channels by default, and warnings about those left out."""

from collections.abc import Hashable, Iterator

import xarray as xr

from xcpd._engine.caller import warn_caller
from xcpd._engine.mix_ups import warn_if_clock_is_searched
from xcpd._engine.options import Options
from xcpd._engine.settings import as_cost
from xcpd._labelled.dimensions import timed_dims
from xcpd._labelled.times import time_coordinate
from xcpd._labelled.variables import LABELS_MARK

_BOUNDS = ("bounds", "climatology")
_REFERENCES = (*_BOUNDS, "ancillary_variables")
"""The attributes by which, in CF, one variable names others that only describe it."""
_FLAG_ATTRIBUTES = ("flag_values", "flag_masks", "flag_meanings", "flag_method")
"""The last is not CF's, but marks the quality checks in the ARM programme's files."""
_FLAG_STANDARD_NAMES = ("status_flag", "quality_flag")
"""CF's standard names for flags end in one of these."""
_RESULT_DIM = "breakpoint"
_LONGEST_METADATA = 100
"""A longer dimension with no coordinate is taken for one of samples. It is a round number, above
the length of the usual lists of events or calibration constants."""


def set_aside(obj: xr.Dataset | xr.DataArray, options: Options) -> xr.Dataset | xr.DataArray:
    """Make coordinates of the channels that are named as the times or the weights."""
    if isinstance(obj, xr.Dataset):
        named = isinstance(options.times, str) and options.times in obj.data_vars
        return obj.set_coords(options.times) if named else obj
    labels = obj.indexes.get("channel", ()) if "channel" in obj.dims else ()
    for name in (options.times, options.weights):
        if isinstance(name, str) and name in labels and name not in obj.coords:
            column = obj.sel(channel=name).variable
            obj = obj.drop_sel(channel=name).assign_coords({name: column})
    return obj


def default_channels(dataset: xr.Dataset, dim: Hashable, options: Options) -> list[Hashable]:
    """The names of `measured_along`. It warns of other measurements, and raises if it has none."""
    names = measured_along(dataset, dim, options)
    if not names:
        others = [name for name, each in dataset.data_vars.items() if dim in each.dims]
        described = [name for name in others if dataset[name].dtype.kind in "biuf"]
        reasons = [*left_out(dataset, dim, options)]
        if described:
            reasons.append(
                f"{described} are taken for flags, bounds, labels, weights or times; to search one "
                f"all the same, select it, as with dataset[{described[0]!r}]"
            )
        raise ValueError(
            "; ".join([f"there is no numeric variable along {dim!r} to segment", *reasons])
        )
    for reason in left_out(dataset, dim, options):
        warn_caller(reason)
    covariates = as_cost(options.cost).traits(len(names)).covariates
    warn_if_clock_is_searched([name for name in names if name not in covariates])
    return names


def measured_along(dataset: xr.Dataset, dim: Hashable, options: Options) -> list[Hashable]:
    """The numeric measurements, by name, so that a store's order cannot change a rounding."""
    names = (
        name
        for name, variable in _measurements(dataset, options).items()
        if dim in variable.dims and variable.dtype.kind in "biufc" and not _is_clock(variable)
    )
    return sorted(names, key=str)


def left_out(dataset: xr.Dataset, dim: Hashable, options: Options) -> Iterator[str]:
    """Say which variables may be measurements but cannot be channels, and what to do about it."""
    variables = _measurements(dataset, options)
    along = {name: variable for name, variable in variables.items() if dim in variable.dims}
    used_dims = {d for variable in along.values() for d in variable.dims}
    clocks = [name for name, variable in along.items() if _is_clock(variable)]
    if clocks and options.times is None and not _has_clock(dataset, dim, used_dims):
        yield (
            f"{clocks[0]!r} holds times, but is left out since it is not a coordinate; pass "
            f"times={clocks[0]!r} if it is the clock. {_how_to_silence(clocks)}"
        )
    others = {n: v for n, v in along.items() if v.dtype.kind not in "biufc" and n not in clocks}
    for names, how in [
        ([n for n, v in others.items() if v.dtype.kind == "m"], ".dt.total_seconds()"),
        ([n for n, v in others.items() if v.dtype.kind != "m"], ".astype(float)"),
    ]:
        if names:
            yield (
                f"the variable(s) {names} are left out, since they do not hold numbers; if they "
                f"are measurements, convert them, as with {how}. {_how_to_silence(names)}"
            )
    elsewhere = {
        name: variable
        for name, variable in variables.items()
        if dim not in variable.dims and variable.dtype.kind in "biufc" and not _is_clock(variable)
    }
    unused_dims = (
        d for variable in elsewhere.values() for d in variable.dims if d not in used_dims
    )
    for other in dict.fromkeys(unused_dims):
        if _counts_samples(dataset, other, dim):
            names = [name for name, variable in elsewhere.items() if other in variable.dims]
            yield (
                f"the variable(s) {names} are left out, since they lie along {other!r} and not "
                f"{dim!r}; {_how_to_use(dataset, other, dim)}. {_how_to_silence(names)}"
            )


def _how_to_silence(names: list[Hashable]) -> str:
    return f"To silence this, use .drop_vars({names}), or give segment variables="


def _how_to_use(dataset: xr.Dataset, other: Hashable, dim: Hashable) -> str:
    alone = f"segment them by themselves with dim={other!r}"
    if not {other, dim} <= set(dataset.indexes):
        return alone
    return f"resample them with dataset.interp({{{other!r}: dataset[{dim!r}]}}), or {alone}"


def _measurements(dataset: xr.Dataset, options: Options) -> dict[Hashable, xr.Variable]:
    """The data variables, but for flags, bounds, labels, and those that the options name."""
    excluded = {*auxiliary_variables(dataset)}
    excluded |= {name for name in (options.weights, options.times) if isinstance(name, str)}
    return {name: dataset.variables[name] for name in dataset.data_vars if name not in excluded}


def auxiliary_variables(dataset: xr.Dataset) -> dict[Hashable, str]:
    """The variables that only describe others, by CF's conventions, and what each of them is."""
    variables = dataset.variables
    references = {name: _references(each, _REFERENCES) for name, each in variables.items()}
    # Two variables that name each other say nothing about which is the measurement.
    named = {
        other
        for name, others in references.items()
        for other in others
        if name not in references.get(other, ())
    }
    bounds = {name for each in variables.values() for name in _references(each, _BOUNDS)}
    return {
        name: "bounds" if name in bounds else "flags or other ancillary data"
        for name, variable in variables.items()
        if name in named or _is_flag_or_label(variable)
    }


def _references(variable: xr.Variable, keys: tuple[str, ...]) -> list[str]:
    """Decoding moves some of these attributes to the encoding. JSON may hold them as lists."""
    values = [where.get(key) for where in (variable.attrs, variable.encoding) for key in keys]
    texts = [" ".join(map(str, v)) if isinstance(v, list | tuple) else v for v in values]
    return [
        name for text in texts if isinstance(text, str) for name in text.replace(",", " ").split()
    ]


def _is_flag_or_label(variable: xr.Variable) -> bool:
    attrs = variable.encoding | variable.attrs
    standard_name = str(attrs.get("standard_name", "")).strip()
    marked = any(key in attrs for key in (*_FLAG_ATTRIBUTES, LABELS_MARK))
    return marked or standard_name.endswith(_FLAG_STANDARD_NAMES)


def _is_clock(variable: xr.Variable) -> bool:
    """Dates, decoded or not. Plain units of time prove nothing: a stride is measured in seconds."""
    attrs = variable.attrs
    if variable.dtype.kind == "O" and variable.chunks is None and variable.size:
        return hasattr(variable[(0,) * variable.ndim].to_numpy().item(), "timetuple")
    return (
        variable.dtype.kind == "M"
        or " since " in str(attrs.get("units"))
        or str(attrs.get("standard_name")) == "time"
        or str(attrs.get("axis")) == "T"
    )


def _has_clock(dataset: xr.Dataset, dim: Hashable, used_dims: set[Hashable]) -> bool:
    return time_coordinate(dataset, dim, tuple(used_dims - {dim}), None) in dataset.coords


def _counts_samples(dataset: xr.Dataset, other: Hashable, dim: Hashable) -> bool:
    """Whether another dimension seems to be the time axis of another sensor."""
    if other == _RESULT_DIM or dataset.sizes[other] < 2:
        return False
    words = str(other).lower().replace("-", "_").split("_")
    if "time" in str(other).lower() or str(dim).lower() in words or other in timed_dims(dataset):
        return True
    return other not in dataset.coords and dataset.sizes[other] > _LONGEST_METADATA
