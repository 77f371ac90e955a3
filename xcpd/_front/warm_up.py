"""Compiling ahead of time."""

from collections.abc import Iterable
from typing import Unpack

import numpy as np
import xarray as xr

from xcpd._core import arguments
from xcpd._engine.batch import FEWEST
from xcpd._engine.options import Keywords
from xcpd._front.api import segment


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
    for count in channels if isinstance(channels, Iterable) else [channels]:
        # Values from 0 to 1 suit every cost, and the step reaches the code that follows a change.
        shape = FEWEST if isinstance(options.get("penalty"), int | float) else 1, 800
        values = np.random.default_rng(0).uniform(
            0.1, 0.3, (*shape, arguments.integer("channels", count, 1))
        )
        values[:, 300:] *= 3
        values[0, 100] = np.nan
        times = np.arange(shape[1]) * np.timedelta64(10, "ms")
        signal = xr.DataArray(values, {"time": times}, ("series", "time", "channel"))
        segment(signal, **options)
