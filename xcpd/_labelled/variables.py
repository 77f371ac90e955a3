"""Which variables are segmented, and their values as plain numbers."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xcpd._core.arguments import as_names, require_real, suggestion
from xcpd._engine.detect import as_series
from xcpd._engine.options import Names
from xcpd.costs import Cost

LABELS_MARK = "xcpd_labels"
"""The attribute by which segment labels are known, so that they are not taken for a channel."""
_PACKING = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned")


def choose_variables(
    obj: xr.Dataset | xr.DataArray, dim: Hashable, names: Names, weights: str | None
) -> dict[Hashable, xr.Variable]:
    if isinstance(obj, xr.DataArray):
        if names is not None:
            raise TypeError("variables= chooses among the variables of a Dataset, not a DataArray")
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
            f"the cost {cost.name!r} cannot tell which of {list(chosen)} is the response; list "
            "them with variables=, response first, or name the covariates"
        )
    available = {*getattr(obj, "data_vars", ()), *obj.coords}
    added = {name: obj[name].variable for name in named if name in available}
    for name, variable in added.items():
        require_real(variable.dtype, f"the covariate {name!r}")
        added[name] = variable.to_base_variable()
    return chosen | added


def labelled(array: object, dim: Hashable) -> xr.DataArray:
    """One plain series, as `detect` takes it."""
    values, names, times = as_series(array)
    coords = {} if times is None else {dim: times}
    if all(names):
        coords["channel"] = np.array([name for (name,) in names], object)
    return xr.DataArray(values, coords, (dim, "channel"))


def unpacked(variable: xr.Variable) -> xr.Variable:
    """Apply the packing and fill values that were left undecoded."""
    attrs = {key: variable.attrs[key] for key in _PACKING if key in variable.attrs}
    if not attrs:
        return variable
    packed = xr.Dataset({"xcpd values": xr.Variable(variable.dims, variable.data, attrs)})
    return xr.decode_cf(packed)["xcpd values"].variable
