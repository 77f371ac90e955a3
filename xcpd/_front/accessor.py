"""``.cpd`` on xarray's objects. Each method is a function of the layers below."""

import importlib
import types
from typing import Any, NoReturn

import xarray as xr

from xcpd._engine.containers import OneSeries, as_series

XarrayObject = xr.DataArray | xr.Dataset | xr.DataTree | xr.Variable


@as_series.register
def _read_xarray(array: XarrayObject) -> OneSeries:
    """The engine lies below the layer that knows xarray, so it is told here how to read that."""
    from xcpd._labelled.one_series import labelled_series  # it imports Dask

    return labelled_series(array)


class _Method:
    """The function of this name in a module, with the accessor's object as its first argument.

    The module is imported when the method is first used.
    """

    def __init__(self, module: str) -> None:
        self._module = module

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(
        self, accessor: "SignalAccessor | TreeAccessor | None", owner: type | None = None
    ) -> Any:
        function = getattr(importlib.import_module(f"xcpd.{self._module}"), self._name)
        if accessor is None:
            return function
        return types.MethodType(function, accessor._obj)  # noqa: SLF001 (its own descriptor)


@xr.register_dataarray_accessor("cpd")
class SignalAccessor:
    """Change point detection along a dimension."""

    def __init__(self, obj: xr.Dataset | xr.DataArray) -> None:
        self._obj = obj

    segment = _Method("_front.api")
    plan = _Method("_front.api")
    penalty_path = _Method("_labelled.analyses")
    cost_by_count = _Method("_labelled.analyses")
    top_segmentations = _Method("_labelled.analyses")
    window_score = _Method("_labelled.analyses")


@xr.register_dataset_accessor("cpd")
class DatasetAccessor(SignalAccessor):
    """Change point detection along a dimension, and what can be done with its result."""

    to_zarr = _Method("_storage.write")
    to_dataframe = _Method("_labelled.tables")
    trim = _Method("_labelled.tables")
    cut = _Method("_labelled.tables")
    summarize = _Method("_labelled.statistics")
    fitted = _Method("_labelled.statistics")
    plot = _Method("_front.plots")
    plot_timeline = _Method("_front.plots")
    plot_path = _Method("_front.plots")


@xr.register_datatree_accessor("cpd")
class TreeAccessor:
    """Change point detection node by node, and what can be done with a tree of results."""

    def __init__(self, obj: xr.DataTree) -> None:
        self._obj = obj

    segment = _Method("_front.api")
    to_zarr = _Method("_front.trees")
    to_dataframe = _Method("_front.trees")

    def __getattr__(self, name: str) -> NoReturn:
        advice = f"; use tree[path].to_dataset().cpd.{name}" if name in dir(DatasetAccessor) else ""
        raise AttributeError(f"the .cpd of a DataTree has no {name!r}{advice}")
