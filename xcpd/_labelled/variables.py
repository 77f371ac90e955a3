"""Which variables are segmented, and their values as plain numbers."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from xcpd._core.arguments import as_names, require_real, suggestion
from xcpd._engine.containers import as_series
from xcpd._engine.detect import measured
from xcpd._engine.mix_ups import warn_if_transposed
from xcpd._engine.options import Names
from xcpd._engine.quantities import is_quantity
from xcpd._labelled.valid_range import within_valid_range
from xcpd.costs import Cost

LABELS_MARK = "xcpd_labels"
"""The attribute by which segment labels are known, so that they are not taken for a channel."""
_PACKING = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned")


def choose_variables(
    obj: xr.Dataset | xr.DataArray, dim: Hashable, names: Names, weights: str | None
) -> dict[Hashable, xr.Variable]:
    """Those that are named, or else every numeric one along `dim` but the labels and `weights`."""
    if isinstance(obj, xr.DataArray):
        if names is not None:
            raise TypeError(
                "variables= chooses among the variables of a Dataset, not a DataArray; leave it "
                "out, and choose channels with .sel"
            )
        chosen = {obj.name: obj.variable}
    else:
        along = {name: v.variable for name, v in obj.data_vars.items() if dim in v.dims}
        if names is None:
            # By name, so that the order in which a store lists them cannot change a rounding.
            names = sorted(
                (
                    n
                    for n, v in along.items()
                    if v.dtype.kind in "biufc" and LABELS_MARK not in v.attrs and n != weights
                ),
                key=str,
            )
        for name in as_names(names):
            if name not in along:
                raise ValueError(
                    f"no variable {name!r} lies along {dim!r}: {suggestion(name, along)}"
                )
        chosen = {name: along[name] for name in as_names(names)}
        if not chosen:
            raise ValueError(f"there is no numeric variable along {dim!r} to segment")
    for name, variable in chosen.items():
        require_real(variable.dtype, "the array" if name is None else f"the variable {name!r}")
    return chosen


def with_covariates(
    obj: xr.Dataset | xr.DataArray,
    chosen: dict[Hashable, xr.Variable],
    cost: Cost,
    *,
    ordered: bool,
) -> dict[Hashable, xr.Variable]:
    """Add the variables and coordinates that the cost names."""
    covariates = cost.traits(len(chosen)).covariates
    named = [name for name in covariates if isinstance(name, str)]
    by_place = len(named) < len(covariates)
    if by_place and not ordered and len(chosen.keys() - named) > 1:
        raise ValueError(
            f"the cost {cost.name!r} cannot tell which of {list(chosen)} is the response; name "
            "the others with the cost's covariates=, or give segment variables=, response first"
        )
    available = {*getattr(obj, "data_vars", ()), *obj.coords}
    added = {name: obj[name].variable for name in named if name in available}
    for name, variable in added.items():
        require_real(variable.dtype, f"the covariate {name!r}")
        added[name] = variable.to_base_variable()
    return chosen | added


def labelled(array: object, dim: Hashable) -> xr.Dataset | xr.DataArray:
    """One series, as `detect` takes it, along `dim` and perhaps ``"channel"``."""
    if isinstance(array, xr.Dataset | xr.DataArray) and set(array.dims) - {"channel"} == {dim}:
        return array
    values, names, timestamps, units = series = as_series(array)
    warn_if_transposed(series)
    coords: dict[Hashable, object] = {}
    if timestamps is not None:
        measured(timestamps, len(values))  # An error must speak of the user's own container.
        time_units = {} if timestamps.units is None else {"units": timestamps.units}
        coords[dim] = (dim, timestamps.ticks, time_units)
    if all(len(aliases) == 1 for aliases in names):
        coords["channel"] = np.array([name for (name,) in names], object)
    attrs = {"units": units[0]} if len(set(units)) == 1 and units[0] else {}
    return xr.DataArray(values, coords, (dim, "channel"), attrs=attrs)


def units_of(variable: xr.Variable) -> str | None:
    """Its attribute of that name, or the units of the quantity that it holds."""
    if "units" in variable.attrs:
        return str(variable.attrs["units"])
    return str(data.units) if is_quantity(data := variable.data) else None


def unpacked(variable: xr.Variable) -> xr.Variable:
    """The values as plain numbers in their physical units, with NaN for all that are missing.

    This applies the packing and fill values that were left undecoded, and the valid range.
    """
    data, is_index = variable.data, isinstance(variable, xr.IndexVariable)
    if is_quantity(data):
        data = data.magnitude
    elif isinstance(variable.dtype, pd.api.extensions.ExtensionDtype):
        data = pd.Series(data).to_numpy(np.float64, na_value=np.nan)
    variable = xr.Variable(variable.dims, data, variable.attrs, variable.encoding)
    if packing := {key: variable.attrs[key] for key in _PACKING if key in variable.attrs}:
        packed = xr.Dataset({"xcpd values": xr.Variable(variable.dims, variable.data, packing)})
        decoded = xr.decode_cf(packed)["xcpd values"].variable
        decoded.attrs = {key: value for key, value in variable.attrs.items() if key not in packing}
        variable = decoded
    # An index has no missing labels, and its range is often that of only the first of many files.
    return variable if is_index else within_valid_range(variable)
