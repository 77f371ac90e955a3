"""Matching a result with the signal that it describes."""

import json
from collections.abc import Hashable, Mapping
from typing import TypeVar

import xarray as xr

from xcpd._core.arguments import suggestion
from xcpd._core.types import Json
from xcpd._labelled.axis import Axis, with_plain_coordinates
from xcpd._labelled.result import cut_dim, series_dims
from xcpd._labelled.series_times import time_axis

Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)


def settings_of(result: xr.Dataset) -> Json:
    """The settings that the result was made with."""
    cut_dim(result)  # raises a clear error if this is not a result
    return json.loads(result.attrs["xcpd_settings"])


def matched(result: xr.Dataset, obj: Labelled) -> Labelled:
    """Select the result's series from `obj`, in the result's order.

    Raises unless both have the same samples along the segmented dimension.
    """
    if not isinstance(obj, xr.Dataset | xr.DataArray):
        raise TypeError(f"expected the Dataset or DataArray that was segmented, not {type(obj)}")
    dim, obj = cut_dim(result), with_plain_coordinates(obj)
    ours, theirs = result.indexes.get(dim), obj.indexes.get(dim)
    if obj.sizes.get(dim) != result.sizes.get(dim) or not (
        ours is None or theirs is None or ours.equals(theirs)
    ):
        raise ValueError(
            f"the signal's {dim!r} is not the result's; select the same samples of both"
        )
    for name in {*series_dims(result), *settings_of(result).get("series_dims", ())} & set(obj.dims):
        if name not in result.coords or name not in obj.indexes:
            if obj.sizes[name] != result.sizes.get(name):
                raise ValueError(
                    f"{name!r} has no labels to match by, and differs in size; select the same "
                    "series of the signal and of the result"
                )
        elif name not in result.indexes or not result.indexes[name].equals(obj.indexes[name]):
            try:
                obj = obj.sel(
                    {name: result[name].values if name in result.dims else result[name].item()}
                )
            except KeyError:
                raise ValueError(f"the signal lacks some of the result's {name!r}") from None
    # A lazy clock is not compared, since that would read it.
    clock = time_axis(result)
    other = Axis.of(obj, clock.name, (*series_dims(result), dim))
    unread = clock.lazy or other.lazy or clock.name in result.indexes.keys() & obj.indexes.keys()
    if not unread and other.contradicts(clock):
        raise ValueError(
            f"the signal's {clock.name!r} is not the result's; select the same samples of both"
        )
    return obj


def one_series(
    result: xr.Dataset, selection: Mapping[str, object], dims: tuple[Hashable, ...]
) -> xr.Dataset:
    """Select by labels along `dims`, and raise unless exactly one series is left."""
    for name, label in selection.items():
        if name not in dims:
            raise ValueError(f"{name!r} does not index the series: {suggestion(name, dims)}")
        try:
            result = result.sel({name: label})
        except (KeyError, IndexError):
            raise ValueError(f"there is no series {name}={label!r}") from None
    if many := [d for d in dims if result.sizes.get(d, 1) != 1]:
        example = result[many[0]].values[:1].tolist() or [0]
        raise ValueError(f"this needs one series; choose it, as with {many[0]}={example[0]!r}")
    return result.squeeze([d for d in dims if d in result.dims])


def one_with_signal(
    result: xr.Dataset, obj: Labelled, selection: Mapping[str, object]
) -> tuple[xr.Dataset, Labelled]:
    """Select the same single series from a result and from the signal that it describes."""
    obj = with_plain_coordinates(obj)
    unlabelled = {
        d: label for d, label in selection.items() if d in obj.dims and d not in obj.indexes
    }
    result = one_series(result, selection, series_dims(result))
    obj = obj.isel(unlabelled)
    single = [
        d
        for d in settings_of(result).get("series_dims", ())
        if obj.sizes.get(d) == 1 and d not in obj.indexes
    ]
    return result, matched(result, obj.squeeze(single))
