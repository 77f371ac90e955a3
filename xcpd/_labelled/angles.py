"""Which variables a result of the cost "circular" describes as angles."""

import json
import math
from collections.abc import Hashable

import xarray as xr

from xcpd._core import angles
from xcpd._labelled.matching import settings_of
from xcpd.costs import Circular


def period_of_variable(result: xr.Dataset, name: Hashable, units: str | None) -> float | None:
    """One full turn of a variable, if it was searched as an angle or its units are those of one."""
    settings = settings_of(result)
    if (cost := settings.get("cost") or {}).get("name") != Circular.name:
        return None
    searched = _searched_periods(result, cost["unit_periods"] or [cost["period"]])
    # An array with no name cannot be told from another, so it is taken for the one searched.
    if len(searched) == 1 and str(None) in (str(name), *searched):
        (name,) = searched
    if str(name) in searched and (cost["period"] or not angles.are_stated(units)):
        return searched[str(name)]
    return angles.period_of(units)


def _searched_periods(result: xr.Dataset, periods: list[float | None]) -> dict[str, float]:
    """By variable, from a period for each channel or one for all. None stands for radians."""
    channel_dims, channel, found = settings_of(result)["channel_dims"], 0, {}
    for name, layout in json.loads(result.attrs["xcpd_input"]).items():
        found[name] = periods[channel % len(periods)] or math.tau
        channel += math.prod(layout["sizes"].get(dim, 1) for dim in channel_dims)
    return found
