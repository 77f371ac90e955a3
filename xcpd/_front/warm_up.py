"""Compiling ahead of time."""

from collections.abc import Iterable
from typing import Unpack

import numpy as np
import xarray as xr

from xcpd._core import arguments
from xcpd._engine.batch import FEWEST
from xcpd._engine.options import Keywords
from xcpd._engine.settings import as_cost
from xcpd._front.api import segment

_SAMPLES, _STEP_AT, _GAP_AT = 800, 300, 100  # each side of the step holds a few windows of 1 s


def warm_up(channels: int | Iterable[int] = (1, 3, 6), **options: Unpack[Keywords]) -> None:
    """Compile what `segment` needs for these options, and leave it in the disk cache.

    Call it while building a container image, so that workers start at once. The cache is for one
    kind of processor; see the page on clusters.

    Parameters
    ----------
    channels : int or iterable of int
        The numbers of channels to compile for. Up to 8 each has its own code; larger ones share.
    **options
        As for `segment`. Durations are taken at 100 Hz.

    Examples
    --------
    >>> xcpd.warm_up(6, features="motion")
    """
    # The loops over short series need an archive of some size, running sums, and no features.
    has_sums = as_cost(options.get("cost", "l2")).traits(1).running_sums
    series = FEWEST if has_sums and options.get("features") is None else 1
    times = np.arange(_SAMPLES) * np.timedelta64(10, "ms")
    for count in channels if isinstance(channels, Iterable) else [channels]:
        # Values between 0 and 1 suit every cost. The step and the gap reach the code for those.
        shape = series, _SAMPLES, arguments.integer("channels", count, 1)
        values = np.random.default_rng(0).uniform(0.1, 0.3, shape)
        values[:, _STEP_AT:] *= 3
        values[0, _GAP_AT] = np.nan
        segment(xr.DataArray(values, {"time": times}, ("series", "time", "channel")), **options)
