"""The engine's entry point for one array."""

import contextlib
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from xcpd._core.arguments import require_real
from xcpd._core.clock import Dial
from xcpd._core.failure import call_reraising
from xcpd._core.recording import Recording
from xcpd._engine.constraints import Count, given_constraint
from xcpd._engine.demand import ASSUMED_COUNT, demand, machine_memory
from xcpd._engine.options import Options
from xcpd._engine.outputs import Detection
from xcpd._engine.pipeline import segment_recording
from xcpd._engine.settings import ChannelNames, Inputs, Settings
from xcpd._engine.timing import Timing


def detect_array(array: ArrayLike, times: ArrayLike | None, options: Options) -> Detection:
    kind, value = given_constraint(options)
    constraint = kind.of(value)
    values, names, index = as_series(array)
    ticks = index if times is None else _one_per_sample("times", times, len(values))
    timing = Timing()
    if ticks is not None:
        name, advice = (
            ("the index", "use .sort_index()")
            if times is None
            else ("times", "sort the samples by it")
        )
        timing = Timing.of(
            ticks, Dial.of(ticks, None, name=name, sort_with=advice), may_be_padded=True
        )
    settings = Settings.of(options, Inputs(names, timing, options.weights is not None))
    extras = timing.columns(ticks, timed=settings.timed)
    if options.weights is not None:
        extras.append(as_series(_one_per_sample("weights", options.weights, len(values)))[0])
    count = constraint.value if isinstance(constraint, Count) else ASSUMED_COUNT
    needs = demand(settings, constraint, min(count, len(values)), len(values))
    needs.require_time(options.time_limit)
    workspace = needs.workspace(machine_memory() // 2, 0)[0]
    recording = Recording.of(np.column_stack([values, *extras]) if extras else values, workspace)
    return call_reraising(segment_recording, *settings.fitted_to(recording), constraint)[0]


def as_series(array: Any) -> tuple[np.ndarray, ChannelNames, np.ndarray | None]:
    """The values as ``(samples, channels)``, the channels' names, and the times if it has any."""
    if "time" in getattr(array, "dims", ()):
        array = array.transpose("time", ...)
    columns, index = getattr(array, "columns", None), None
    if isinstance(array, pd.Series | pd.DataFrame):
        for name, dtype in pd.DataFrame(array).dtypes.items():
            require_real(dtype, f"the column {name!r}")
        if isinstance(array.index, pd.DatetimeIndex | pd.TimedeltaIndex):
            index = _one_per_sample("index", array.index, len(array))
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


def _one_per_sample(name: str, given: Any, length: int) -> np.ndarray:
    """Check the length of an argument. Times with a zone become UTC, and a mask is kept."""
    if getattr(getattr(given, "dtype", None), "tz", None) is not None:
        given = pd.DatetimeIndex(given).tz_convert(None)
    if np.shape(given) != (length,):
        raise ValueError(f"{name} has shape {np.shape(given)}, but there are {length} samples")
    return given if name == "weights" else np.asarray(given)
