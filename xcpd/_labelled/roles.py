"""What each dimension is for, and the arrays that follow from it."""

import itertools
import math
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from xcpd._core import arguments
from xcpd._core.arguments import as_names, require_real, suggestion
from xcpd._engine.caller import warn_caller
from xcpd._engine.options import Options
from xcpd._engine.settings import as_cost
from xcpd._labelled.channels import default_channels, set_aside
from xcpd._labelled.dimensions import looks_like_channels, require_dim, require_labelled
from xcpd._labelled.variables import choose_variables, units_of, unpacked, with_covariates
from xcpd._parallel.archive import Archive
from xcpd._parallel.types import Data


@dataclass(frozen=True)
class Roles:
    obj: xr.Dataset | xr.DataArray
    variables: dict[Hashable, xr.Variable]
    dim: Hashable
    channel_dims: tuple[Hashable, ...]
    series_dims: tuple[Hashable, ...]

    @classmethod
    def of(cls, obj: object, dim: Hashable, options: Options) -> "Roles":
        obj = require_labelled(obj)
        require_dim(obj, dim)
        if isinstance(options.times, list | np.ndarray | pd.Index | pd.Series | xr.DataArray):
            raise TypeError(
                f"times must be the name of a coordinate; attach yours with .assign_coords("
                f"{{{dim!r}: times}}), or to a plain array with pandas.DataFrame(array, times)"
            )
        obj = set_aside(obj, options)
        channel_dims, names, cost = options.channel_dims, options.variables, as_cost(options.cost)
        if isinstance(obj, xr.Dataset) and names is None:
            names = default_channels(obj, dim, options)
        chosen = choose_variables(obj, dim, names, None)
        chosen = with_covariates(obj, chosen, cost, ordered=options.variables is not None)
        # The widest variable sets the order, since the order of a store's variables is arbitrary.
        widest = sorted(chosen.values(), key=lambda variable: -variable.ndim)
        others = list(dict.fromkeys(d for variable in widest for d in variable.dims if d != dim))
        joint = (
            as_names("channel" if "channel" in others else ())
            if channel_dims is None
            else as_names(channel_dims)
        )
        for name in joint:
            if name not in others:
                raise ValueError(f"channel_dims cannot hold {name!r}: {suggestion(name, others)}")
        series = tuple(d for d in others if d not in joint)
        for name in series if channel_dims is None else ():
            if looks_like_channels(obj, name):
                warn_caller(
                    f"each {name!r} is taken for a series of its own; pass channel_dims="
                    f"{[*joint, name]} to join them, or {list(joint)} if you mean it"
                )
        return cls(obj, chosen, dim, joint, series)

    def channel_labels(self) -> list[tuple[Hashable, ...]]:
        """For each channel, its variable's name if there is one, and its labels."""
        labels = []
        for name, variable in self.variables.items():
            indexes = [self.obj.get_index(d) for d in self.channel_dims if d in variable.dims]
            labels += list(itertools.product(*([] if name is None else [[name]]), *indexes))
        return labels

    def channel_coordinates(self, variable: xr.Variable) -> list[list[str]]:
        """The labels of one variable's channels, as text. A result does not keep them."""
        dims = [d for d in self.channel_dims if d in variable.dims]
        return [list(map(str, self.obj.get_index(d))) for d in dims]

    def channel_names(self) -> list[tuple[Hashable, ...]]:
        """What a cost may call each channel. Numbers are for their places."""
        return [tuple(x for x in labels if isinstance(x, str)) for labels in self.channel_labels()]

    def channel_units(self) -> tuple[str | None, ...]:
        """For each channel, the units of its variable."""
        units: list[str | None] = []
        for variable in self.variables.values():
            channels = math.prod(variable.sizes.get(d, 1) for d in self.channel_dims)
            units += [units_of(variable)] * channels
        return tuple(units)

    def weights(self, given: object) -> Data:
        """One for each sample, the same for all its channels."""
        if isinstance(given, str):
            available = [*getattr(self.obj, "data_vars", ()), *self.obj.coords]
            given = self.obj[arguments.choice("weights", given, available)]
        elif not isinstance(given, xr.DataArray):
            given = xr.DataArray(given, dims=[self.dim])
        require_real(given.dtype, "weights")
        given = xr.DataArray(unpacked(given.variable), given.coords)
        aligned = self.per_series("weights", given, (*self.series_dims, self.dim))
        return np.broadcast_to(aligned, (*aligned.shape[:-1], self.obj.sizes[self.dim]))

    def arrays(self) -> list[Data]:
        """The values of each variable, as ``(*series, time, *channels)``."""
        return [self._arranged(unpacked(variable)) for variable in self.variables.values()]

    def archive(self, extras: list[Data]) -> Archive:
        """`extras` are further columns, along the series and time."""
        arrays = self.arrays()
        arrays += [extra[(None,) * (len(self.series_dims) + 1 - extra.ndim)] for extra in extras]
        indexes = self.obj.indexes
        names = tuple(
            (str(d), np.asarray(indexes[d]) if d in indexes else None) for d in self.series_dims
        )
        return Archive.of(arrays, names)

    def per_series(self, name: str, given: xr.DataArray, dims: tuple[Hashable, ...]) -> Data:
        """An argument that differs between series, matched to them by their labels."""
        require_real(given.dtype, name)
        for dim in given.dims:
            if dim not in dims:
                raise ValueError(
                    f"{name} has the dimension {dim!r}, which does not index series: "
                    f"{suggestion(dim, dims)}"
                )
            given = self.matched(name, given, dim)
        return _along_dims(given.variable, dims)

    def matched(self, name: str, given: xr.DataArray, dim: Hashable) -> xr.DataArray:
        """The argument called `name`, with the input's labels along `dim`, in their order."""
        ours, theirs = self.obj.indexes.get(dim), given.indexes.get(dim)
        if ours is not None and theirs is not None and not ours.equals(theirs):
            if not (theirs.is_unique and ours.isin(theirs).all()):
                raise ValueError(f"{name} must have one value for each label of {dim!r}")
            given = given.isel({dim: theirs.get_indexer(ours)})
        if given.sizes[dim] != self.obj.sizes[dim]:
            raise ValueError(
                f"{name} has {given.sizes[dim]} values along {dim!r}, "
                f"but there are {self.obj.sizes[dim]}"
            )
        return given

    def coords(self) -> xr.Coordinates:
        """Those that a result keeps: of the series, and of the dimension that is cut."""
        kept = {*self.series_dims, self.dim}
        frame = self.obj.coords.to_dataset()
        frame = frame.drop_dims([d for d in frame.dims if d not in kept]).copy(deep=False)
        for variable in frame.variables.values():
            variable.encoding = {}
        return frame.coords

    def _arranged(self, variable: xr.Variable) -> Data:
        """Its data as ``(*series, time, *channels)``."""
        channels = tuple(d for d in self.channel_dims if d in variable.dims)
        if self.dim not in variable.dims:
            raise ValueError(f"a covariate must lie along {self.dim!r}, not only {variable.dims}")
        return _along_dims(variable, (*self.series_dims, self.dim, *channels))


def _along_dims(variable: xr.Variable, dims: tuple[Hashable, ...]) -> Data:
    """The data, with a size of 1 along the dimensions that the variable lacks."""
    data = variable.data if variable.chunks is not None else variable.to_numpy()
    axes = [variable.dims.index(d) for d in dims if d in variable.dims]
    data = data.transpose(axes) if axes != sorted(axes) else data
    if len(axes) < len(dims):
        data = data[tuple(slice(None) if d in variable.dims else None for d in dims)]
    return data
