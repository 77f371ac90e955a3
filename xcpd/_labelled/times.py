"""Which coordinate gives the samples their times."""

import json
from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from xcpd._core.arguments import suggestion
from xcpd._core.clock import Clock
from xcpd._core.label_kinds import as_ticks
from xcpd._core.sampling import Sampling
from xcpd._core.ticks import is_missing, seconds_per_unit
from xcpd._engine.timing import Timing
from xcpd._labelled.axis import Axis
from xcpd._parallel.types import Data


class Times(NamedTuple):
    name: Hashable | None
    """The coordinate's. None if there is none."""
    ticks: Data | None
    """``(samples,)``, or ``(*series, samples)`` with size 1 along a dimension that shares them."""
    timing: Timing

    @classmethod
    def of(cls, obj: xr.Dataset | xr.DataArray, axis: Axis) -> "Times":
        """If all series share the coordinate, check its order and measure its rate."""
        if axis.ticks is None:
            name = None if axis.values is None else axis.name
            return cls(name, None, Timing(Clock(sampling_without_times(axis))))
        timing = Timing.of(axis.ticks, axis.dial, may_be_padded=axis.name not in obj.xindexes)
        return cls(axis.name, axis.ticks, timing)


def sampling_without_times(axis: Axis) -> Sampling:
    """It says why this axis cannot convert a duration."""
    if axis.values is None:
        return Sampling(obstacle=f"{axis.name!r} has no coordinate")
    return replace(axis.dial.without_times(), unit_unknown=False)


def recorded_times(result: xr.Dataset) -> Hashable:
    """The name of the coordinate that gave a result its times, or else that of its dimension."""
    settings = json.loads(result.attrs["xcpd_settings"])
    recorded = settings.get("times") or settings["dim"]  # xcpd 0.1 did not record it
    return next((name for name in result.coords if str(name) == recorded), settings["dim"])


def time_coordinate(
    obj: xr.Dataset | xr.DataArray,
    dim: Hashable,
    series_dims: tuple[Hashable, ...],
    given: Hashable | None,
) -> Hashable:
    """The coordinate that was given; or that of `dim`; or else the only one of times along it.

    Failing those it is `dim`, which then has no coordinate.
    """
    along = {
        name: variable
        for name, variable in obj.coords.variables.items()
        if dim in variable.dims and set(variable.dims) <= {*series_dims, dim}
    }
    if given is not None:
        if not isinstance(given, Hashable) or given not in along:
            raise ValueError(
                f"times must name a coordinate along {dim!r}, and perhaps the series, not "
                f"{given!r}: {suggestion(given, along)}"
            )
        return given
    if dim in along:
        return dim
    clocks = [name for name, variable in along.items() if _holds_times(name, variable)]
    return clocks[0] if len(clocks) == 1 else dim


def _holds_times(name: Hashable, variable: xr.Variable) -> bool:
    if variable.dtype.kind in "iuf":
        return seconds_per_unit(np.empty(0), variable.attrs.get("units")) is not None
    if variable.dtype.kind in "mM":
        return True
    if variable.chunks is not None:  # it is not read, so only what is said of it can tell
        said = (name, variable.attrs.get("standard_name"))
        return "calendar" in variable.encoding or "time" in said
    labels = np.ravel(variable.values)
    first = as_ticks(labels[~is_missing(labels)][:1])
    return first is not None and first.dtype.kind in "mM"
