"""The engine's entry point for one array."""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from xcpd._core.arguments import Span, require_real
from xcpd._core.failure import explained
from xcpd._core.recording import Recording
from xcpd._core.sampling import Sampling, elapsed, sampling_of
from xcpd._engine.demand import TIME_LIMIT, demand, machine_memory
from xcpd._engine.pipeline import Detection, segment_recording
from xcpd._engine.settings import (
    ChannelNames,
    Constraint,
    Inputs,
    Missing,
    Scale,
    Settings,
    needs_times,
)
from xcpd.costs import Cost
from xcpd.features import Feature
from xcpd.penalties import Penalty
from xcpd.searches import Search


def detect(
    array: ArrayLike,
    *,
    cost: str | Cost | Callable[..., float] = "l2",
    search: str | Search = "auto",
    penalty: float | str | Penalty | None = None,
    n_breakpoints: int | None = None,
    budget: float | None = None,
    min_size: Span | None = None,
    jump: int = 1,
    scale: Scale = None,
    features: str | Feature | None = None,
    missing: Missing = "omit",
    weights: ArrayLike | None = None,
    times: ArrayLike | None = None,
    evidence: bool | float = False,
    time_limit: Span | None = TIME_LIMIT,
) -> Detection:
    """Find the breakpoints of one series.

    Parameters
    ----------
    array : array_like
        ``(samples,)`` or ``(samples, channels)``, of any real dtype. NaN and masked values are
        missing. It is never changed. The columns of a pandas DataFrame name the channels.
    cost : str or xcpd.costs.Cost, default "l2"
        What stays the same within a segment.
    search : str or xcpd.searches.Search, default "auto"
        ``"auto"`` is the fastest exact search.
    penalty : float, str or xcpd.penalties.Penalty, optional
        The price of a breakpoint. A number is in the cost's units; a named penalty measures the
        noise itself. ``"auto"`` unless a count or a budget is given.
    n_breakpoints : int, optional
        Find exactly so many.
    budget : float, optional
        Find the fewest breakpoints whose cost is within it.
    min_size : int or duration, optional
        The fewest samples in a segment. By default the cost's own minimum, and at least 2.
    jump : int, default 1
        Breakpoints fall only on multiples of it.
    scale : {"std", "noise"}, optional
        Standardise each channel first, by its deviation or by that of its noise.
    features : str or xcpd.features.Feature, optional
        Search these in place of the samples. Breakpoints still refer to the samples.
    missing : {"omit", "interpolate", "raise"}, default "omit"
        Padding and dead channels are ignored, and other incomplete samples are left out or filled
        in. ``"raise"`` refuses any NaN.
    weights : array_like, optional
        One for each sample, which multiplies its loss. A sample of weight 0 counts as missing.
    times : array_like, optional
        One for each sample: for the cost ``"trend"``, and for durations. By default a pandas
        object's index, if that holds times.
    evidence : bool or float, default False
        Also give each channel's share of each gain, and an interval for each position: at 95%
        confidence, or at the level given.
    time_limit : duration, seconds or None, default "30min"
        Refuse to start a method that could take longer than this.

    Returns
    -------
    Detection

    Raises
    ------
    SeriesError
        If the series is empty, too short or invalid.

    Examples
    --------
    >>> noise = np.random.default_rng(0).normal(size=(300, 2))
    >>> xcpd.detect(noise + np.repeat([0, 5, 1], 100)[:, None]).breakpoints
    array([100, 200])
    """
    given = dict(locals())
    constraint = Constraint.choose(penalty, n_breakpoints, budget).checked()
    values, names, index = as_series(array)
    ticks = index if times is None else _along("times", times, len(values))
    sampling = Sampling() if ticks is None else sampling_of(ticks, "times", None)
    settings = Settings.of(given, Inputs(names, sampling, weights is not None))
    extras = [elapsed(ticks)] if needs_times(given, sampling) else []
    if weights is not None:
        extras.append(as_series(_along("weights", weights, len(values)))[0])
    count = constraint.value if constraint.kind == "n_breakpoints" else 10
    needs = demand(settings, constraint, min(count, len(values)), len(values))
    needs.require_time(time_limit)
    workspace = needs.workspace(machine_memory() // 2, 0)[0]
    recording = Recording.of(np.column_stack([values, *extras]) if extras else values, workspace)
    return explained(segment_recording, recording, settings, constraint).detection


def as_series(array: Any) -> tuple[NDArray[Any], ChannelNames, NDArray[Any] | None]:
    """The values as ``(samples, channels)``, the channels' names, and the times if it has any."""
    if "time" in getattr(array, "dims", ()):
        array = array.transpose("time", ...)
    columns, index = getattr(array, "columns", None), None
    if isinstance(array, pd.Series | pd.DataFrame):
        for name, dtype in pd.DataFrame(array).dtypes.items():
            require_real(dtype, f"the column {name!r}")
        if isinstance(array.index, pd.DatetimeIndex | pd.TimedeltaIndex):
            index = _along("index", array.index, len(array))
        array = array.to_numpy(np.float64, na_value=np.nan)
    values = np.asanyarray(array)
    if values.dtype == object and isinstance(array, list | tuple):
        with contextlib.suppress(TypeError, ValueError):  # None is a missing value
            values = (
                values if any(isinstance(v, str) for v in values.flat) else values.astype(float)
            )
    require_real(values.dtype, "the array")
    if values.ndim not in (1, 2):
        raise ValueError(
            f"the array has shape {values.shape}, but one series is (samples,) or "
            "(samples, channels); use xcpd.segment for many series"
        )
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(np.float64), np.nan)
    values = np.asarray(values if values.ndim == 2 else values[:, None])
    return values, [()] * values.shape[1] if columns is None else [(c,) for c in columns], index


def _along(name: str, given: Any, length: int) -> Any:
    if getattr(getattr(given, "dtype", None), "tz", None) is not None:
        given = pd.DatetimeIndex(given).tz_convert(None)
    if np.shape(given) != (length,):
        raise ValueError(f"{name} has shape {np.shape(given)}, but there are {length} samples")
    return given if name == "weights" else np.asarray(given)
