"""Reading a NetCDF file into a `Table`, by CF's conventions."""

import importlib.util
from collections import Counter
from collections.abc import Hashable
from pathlib import Path

import numpy as np
import xarray as xr

from xcpd._labelled.channels import auxiliary_variables
from xcpd._labelled.variables import unpacked
from xcpd._reading.errors import NoTableError, ReadingError
from xcpd._reading.frames import read_frame
from xcpd._reading.options import ReadingOptions
from xcpd._reading.table import Table, words_of
from xcpd._reading.vocabulary import CHANNEL_DIMENSIONS, CLOCK_WORDS

HDF5_SIGNATURE = b"\x89HDF"
_RATE_ATTRIBUTES = ("sampling_rate", "sample_rate", "sampling_frequency")


def read_netcdf(path: Path, signature: bytes, options: ReadingOptions) -> Table:
    has_engine = any(map(importlib.util.find_spec, ("h5netcdf", "netCDF4")))
    if signature == HDF5_SIGNATURE and not has_engine:
        raise ImportError("NetCDF-4 needs h5netcdf; install it, or xcpd[netcdf]")
    try:
        dataset = xr.load_dataset(path, decode_timedelta=False)
    except (ValueError, OSError, IndexError) as error:
        raise ReadingError(f"it cannot be read as NetCDF ({error})") from error
    dim = _time_dimension(dataset, options.time)
    series = [
        name for name in options.series or () if name in dataset.variables or name in dataset.dims
    ]
    dims = list(
        dict.fromkeys([*(d for name in series for d in dataset[name].dims if d != dim), dim])
    )
    dataset = dataset.squeeze(
        [d for d, size in dataset.sizes.items() if size == 1 and d not in dims]
    )
    left_out = _variables_left_out(dataset, dim, options)
    columns: dict[Hashable, xr.Variable] = {name: dataset[name].variable for name in series}
    for name, variable in dataset.variables.items():
        if dim in variable.dims and name not in left_out:
            columns |= _as_columns(name, dataset, dims)
    if spread := [n for n in dataset.data_vars if dim in dataset[n].dims and n not in left_out]:
        left_out |= _unread_variables(dataset, spread, dims, options)
    sizes = {d: dataset.sizes[d] for d in dims}
    flat = xr.Dataset(
        {name: ("xcpd row", v.set_dims(sizes).values.ravel()) for name, v in columns.items()}
    )
    units = {str(name): str(v.attrs["units"]) for name, v in columns.items() if "units" in v.attrs}
    table = read_frame(flat.to_dataframe().reset_index(drop=True), options, units)
    table.left_out, table.rate = left_out, _stated_rate(dataset)
    return table


def _time_dimension(dataset: xr.Dataset, time: str | None) -> Hashable:
    if time in dataset.variables and dataset[time].ndim:
        return dataset[time].dims[-1]
    for name in [*dataset.coords, *dataset.dims, *dataset.data_vars]:
        variable = dataset[name]
        if variable.ndim and (variable.dtype.kind in "mM" or words_of(str(name)) & CLOCK_WORDS):
            if variable.dtype.kind == "O" and "calendar" in variable.encoding:
                raise ReadingError(
                    f"NumPy has no dates for its calendar, {variable.encoding['calendar']!r}; "
                    "open it with xarray.open_dataset, and segment that"
                )
            return max(variable.dims, key=lambda dim: (dim == name, dataset.sizes[dim]))
    uses = Counter(dim for variable in dataset.data_vars.values() for dim in variable.dims)
    if not uses:
        raise NoTableError("it holds no variable that has a dimension")
    return max(uses, key=lambda dim: (uses[dim], dataset.sizes[dim]))


def _variables_left_out(
    dataset: xr.Dataset, dim: Hashable, options: ReadingOptions
) -> dict[str, str]:
    """The variables that describe others, unless the user named them."""
    named = {*(options.channels or ()), *(options.series or ()), options.time}
    return {
        str(name): role
        for name, role in auxiliary_variables(dataset).items()
        if dim in dataset.variables[name].dims and name not in named
    }


def _further_dims(variable: xr.DataArray, dims: list[Hashable]) -> list[Hashable]:
    return [dim for dim in variable.dims if dim not in dims]


def _are_channels(dims: list[Hashable]) -> bool:
    return all(str(dim).lower() in CHANNEL_DIMENSIONS for dim in dims)


def _as_columns(
    name: Hashable, dataset: xr.Dataset, dims: list[Hashable]
) -> dict[Hashable, xr.Variable]:
    """One column, or one for each label of a dimension such as "axis"."""
    further = _further_dims(dataset[name], dims)
    if not _are_channels(further):
        return {}
    variable, columns = dataset.variables[name], {}
    if variable.dtype.kind in "iuf":
        variable = xr.Variable(variable.dims, unpacked(variable).data, variable.attrs)
    for index in np.ndindex(*(dataset.sizes[dim] for dim in further)):
        places = dict(zip(further, index, strict=True))
        labels = [dataset[dim].values[place] for dim, place in places.items()]
        columns["_".join(map(str, [name, *labels]))] = variable.isel(places)
    return dict(columns.items())


def _unread_variables(
    dataset: xr.Dataset, names: list[Hashable], dims: list[Hashable], options: ReadingOptions
) -> dict[str, str]:
    """Those that have a further dimension. If that is all of them, it must be one of series."""
    further = {name: _further_dims(dataset[name], dims) for name in names}
    unread = {str(name): extra for name, extra in further.items() if not _are_channels(extra)}
    wanted = [name for name in options.channels or () if name in unread]
    if wanted or len(unread) == len(names):
        name = (wanted or list(unread))[0]
        raise ReadingError(
            f"{name!r} holds a series for each {' and '.join(map(repr, unread[name]))}; "
            f"pass `series={[*dims[:-1], *unread[name]]!r}`"
        )
    return {name: f"also along {extra[0]}" for name, extra in unread.items()}


def _stated_rate(dataset: xr.Dataset) -> float | None:
    rates = [dataset.attrs.get(name) for name in _RATE_ATTRIBUTES]
    return next((float(r) for r in rates if isinstance(r, float | int | np.number) and r > 0), None)
