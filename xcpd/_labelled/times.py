"""Which coordinate gives the samples their times."""

from collections.abc import Hashable
from typing import NamedTuple

import xarray as xr

from xcpd._core.arguments import suggestion
from xcpd._core.clock import Clock, Dial
from xcpd._core.sampling import Sampling
from xcpd._core.ticks import seconds_per_unit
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
    def of(
        cls,
        obj: xr.Dataset | xr.DataArray,
        dim: Hashable,
        series_dims: tuple[Hashable, ...],
        given: Hashable | None,
    ) -> "Times":
        """Choose the coordinate. If all series share it, check its order and measure its rate."""
        name = time_coordinate(obj, dim, series_dims, given)
        if name is None:
            return cls(None, None, Timing(Clock(Sampling(obstacle=f"{dim!r} has no coordinate"))))
        axis, dims = Axis.unmeasured(obj, name), obj.coords.variables[name].dims
        assert axis.ticks is not None
        ticks = axis.ticks
        if len(dims) > 1:
            ticks = xr.Variable(dims, ticks, fastpath=True).set_dims((*series_dims, dim)).data
        advice = f"use .sortby({name!r})" if len(dims) == 1 else "sort this series' samples by it"
        dial = Dial.of(
            ticks, axis.attrs.get("units"), name=f"the coordinate {name!r}", sort_with=advice
        )
        return cls(name, ticks, Timing.of(ticks, dial, may_be_padded=name not in obj.indexes))


def time_coordinate(
    obj: xr.Dataset | xr.DataArray,
    dim: Hashable,
    series_dims: tuple[Hashable, ...],
    given: Hashable | None,
) -> Hashable | None:
    """The coordinate that was given; or that of `dim`; or else the only one of times along it."""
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
    clocks = [name for name, variable in along.items() if _holds_times(variable)]
    return clocks[0] if len(clocks) == 1 else None


def _holds_times(variable: xr.Variable) -> bool:
    if variable.dtype.kind in "iuf":
        return seconds_per_unit(variable.data, variable.attrs.get("units")) is not None
    return variable.dtype.kind in "mM" or hasattr(xr.DataArray(variable), "dt")
