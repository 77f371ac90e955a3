"""``.cpd`` on DataArrays and Datasets. Each method is a function of the layers below."""

import functools
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, TypeVar

import xarray as xr

from xcpd._labelled import analyses
from xcpd._labelled.segment import plan, segment
from xcpd._storage.write import to_zarr

P = ParamSpec("P")
R = TypeVar("R")


def _method(function: Callable[Concatenate[Any, P], R]) -> Callable[Concatenate[Any, P], R]:
    """The function, with the accessor's object as its first argument."""

    @functools.wraps(function)
    def method(self: "SignalAccessor", /, *args: P.args, **kwargs: P.kwargs) -> R:
        return function(self._obj, *args, **kwargs)

    return method


@xr.register_dataarray_accessor("cpd")  # type: ignore[no-untyped-call]
class SignalAccessor:
    """Change point detection along a dimension."""

    def __init__(self, obj: xr.Dataset | xr.DataArray) -> None:
        self._obj = obj

    segment = _method(segment)
    plan = _method(plan)
    penalty_path = _method(analyses.penalty_path)
    cost_by_count = _method(analyses.cost_by_count)
    top_segmentations = _method(analyses.top_segmentations)
    window_score = _method(analyses.window_score)


@xr.register_dataset_accessor("cpd")  # type: ignore[no-untyped-call]
class DatasetAccessor(SignalAccessor):
    """Change point detection along a dimension, and what can be done with its result."""

    to_zarr = _method(to_zarr)
