"""What a dimension seems to be for, judging by its name and its coordinates."""

import os
from collections.abc import Hashable, Mapping

import pandas as pd
import xarray as xr

from xcpd._core.arguments import suggestion
from xcpd._labelled.times import time_coordinate

ANONYMOUS = "xcpd times"
"""The name of a coordinate that only this package sees."""
_CHANNEL_WORDS = ("axis", "axes", "xyz", "component", "components", "channel", "channels", "chan")
_MOST_CHANNELS = 16  # a longer dimension is surely one of series, whatever its name


def require_labelled(obj: object) -> xr.Dataset | xr.DataArray:
    """Refuse anything else, with advice that suits it."""
    if isinstance(obj, xr.Dataset | xr.DataArray):
        return obj
    if isinstance(obj, xr.DataTree):
        advice = "take one node with tree[path].to_dataset(), or use tree.cpd.segment()"
    elif isinstance(obj, str | os.PathLike):
        advice = "open it first, with xcpd.open_recordings or xarray.open_zarr"
    elif isinstance(obj, pd.DataFrame | pd.Series):
        advice = (
            "use xcpd.detect for one series, or convert it with .to_xarray() and pass the name of "
            "its index of times as dim="
        )
    elif isinstance(obj, Mapping | list | tuple) and _holds_labelled(obj):
        advice = "join them with xarray.concat, or put Datasets in xarray.DataTree.from_dict"
    else:
        advice = (
            "use xcpd.detect for one plain series, or name the dimensions of many, as in "
            "xarray.DataArray(array, dims=('series', 'time', 'channel'))"
        )
    raise TypeError(f"expected a Dataset or a DataArray, not {type(obj).__name__}; {advice}")


def require_dim(obj: xr.Dataset | xr.DataArray, dim: Hashable) -> None:
    if isinstance(dim, Hashable) and dim in obj.dims:
        return
    advice = f"name the one to cut with dim=: {suggestion(dim, obj.dims)}"
    if isinstance(dim, Hashable) and dim in obj.coords and obj[dim].ndim == 1:
        advice = f"it is a coordinate, so pass dim={obj[dim].dims[0]!r}, times={dim!r}"
    elif len(timed := timed_dims(obj) or list(obj.dims)) == 1:
        advice = f"did you mean {timed[0]!r}? Then pass dim={timed[0]!r}"
    raise ValueError(f"there is no dimension {dim!r}; {advice}")


def timed_dims(obj: xr.Dataset | xr.DataArray) -> list[Hashable]:
    """The dimensions that have a coordinate of dates, of durations, or with units of time."""
    return [dim for dim in obj.dims if _has_times(obj, dim)]


def looks_like_channels(obj: xr.Dataset | xr.DataArray, dim: Hashable) -> bool:
    if not 1 < obj.sizes[dim] <= _MOST_CHANNELS:
        return False
    labels = {str(label).lower() for label in obj.get_index(dim)}
    return str(dim).lower() in _CHANNEL_WORDS or labels <= {"x", "y", "z", "w"}


def _has_times(obj: xr.Dataset | xr.DataArray, dim: Hashable) -> bool:
    """Each coordinate is offered alone and under another name, so only its kind can count."""
    offers = (
        xr.Dataset(coords={ANONYMOUS: coordinate.to_base_variable()})
        for coordinate in obj.coords.variables.values()
        if coordinate.dims == (dim,)
    )
    return any(time_coordinate(offer, dim, (), None) == ANONYMOUS for offer in offers)


def _holds_labelled(items: Mapping[object, object] | list[object] | tuple[object, ...]) -> bool:
    each = items.values() if isinstance(items, Mapping) else items
    return isinstance(next(iter(each), None), xr.Dataset | xr.DataArray)
