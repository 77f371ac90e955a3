"""The engine's entry point for one series."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from xcpd._core.clock import Dial
from xcpd._core.failure import call_reraising
from xcpd._core.label_kinds import calendar_of
from xcpd._core.recording import Recording
from xcpd._engine import dataframes
from xcpd._engine.constraints import Count, given_constraint
from xcpd._engine.containers import OneSeries, as_columns, as_series, column_names, unwrapped
from xcpd._engine.demand import ASSUMED_COUNT, demand, machine_memory
from xcpd._engine.mix_ups import warn_if_clock_is_searched, warn_if_transposed
from xcpd._engine.options import Options
from xcpd._engine.outputs import Detection
from xcpd._engine.pipeline import segment_recording
from xcpd._engine.quantities import is_quantity
from xcpd._engine.settings import ChannelNames, Inputs, Settings, as_cost
from xcpd._engine.timestamps import Timestamps, holds_times
from xcpd._engine.timing import Timing


class Samples(NamedTuple):
    """All that `detect` reads from its arguments."""

    values: np.ndarray
    names: ChannelNames
    ticks: np.ndarray | None
    timing: Timing
    weights: np.ndarray | None
    units: tuple[str | None, ...]

    @classmethod
    def of(cls, array: object, options: Options) -> "Samples":
        """From any container but xarray's. ``options.times`` may be `Timestamps` already."""
        bare, times = unwrapped(array), options.times
        weights: object = options.weights
        if isinstance(bare, pd.DataFrame):
            series, weights = _read_frame(bare, times, weights)
            if not as_cost(options.cost).traits(len(series.names)).covariates:
                warn_if_clock_is_searched([names[0] for names in series.names])
        else:
            series = as_series(array if is_quantity(array) else bare)
            if times is not None:
                series = series._replace(timestamps=given_timestamps(times))
        warn_if_transposed(series)
        values, names, timestamps, units = series
        ticks, timing = measured(timestamps, len(values))
        return cls(values, names, ticks, timing, given_weights(weights, len(values)), units)


def detect_samples(samples: Samples, options: Options) -> Detection:
    kind, value = given_constraint(options)
    constraint = kind.of(value)
    values, names, ticks, timing, weights, units = samples
    settings = Settings.of(options, Inputs(names, timing, weights is not None, units))
    extras = timing.columns(ticks, timed=settings.timed) + ([] if weights is None else [weights])
    count = constraint.value if isinstance(constraint, Count) else ASSUMED_COUNT
    needs = demand(settings, constraint, min(count, len(values)), len(values))
    needs.require_time(options.time_limit)
    workspace = needs.workspace(machine_memory() // 2, 0)[0]
    recording = Recording.of(np.column_stack([values, *extras]) if extras else values, workspace)
    return call_reraising(segment_recording, *settings.fitted_to(recording), constraint)[0]


def given_timestamps(times: object) -> Timestamps:
    _refuse_name("times", times)
    return times if isinstance(times, Timestamps) else Timestamps.of(times)


def measured(timestamps: Timestamps | None, length: int) -> tuple[np.ndarray | None, Timing]:
    """Check the number and the order of the times, and measure their rate."""
    if timestamps is None:
        return None, Timing()
    ticks, units, name, sort_with = timestamps
    _require_one_per_sample("times", ticks.shape, length)
    dial = Dial.of(ticks, units, name=name, sort_with=sort_with, calendar=calendar_of(ticks))
    return ticks, Timing.of(ticks, dial, may_be_padded=True)


def given_weights(weights: object, length: int) -> np.ndarray | None:
    if weights is None:
        return None
    _refuse_name("weights", weights)
    _require_one_per_sample("weights", np.shape(weights), length)  # type: ignore[call-overload]
    bare = unwrapped(weights)
    if isinstance(bare, pd.DataFrame):
        return dataframes.channel_values(bare)[:, 0]
    return as_columns(bare, "weights")[:, 0]


def _read_frame(frame: pd.DataFrame, times: object, weights: object) -> tuple[OneSeries, object]:
    """Take out the columns that are named as the times or the weights."""
    named = [name for name in (times, weights) if isinstance(name, str)]
    if isinstance(times, str):
        times = dataframes.column_timestamps(dataframes.take_column(frame, "times", times))
    elif isinstance(times, pd.Series):
        times = _matched(times, frame.index)
    if isinstance(weights, str):
        weights = dataframes.take_column(frame, "weights", weights)
    elif isinstance(weights, pd.Series):
        weights = _matched(weights, frame.index)
    if named:
        frame = frame.drop(columns=named, errors="ignore")
    if times is None:
        return as_series(frame), weights
    frame = dataframes.without_dates(frame)
    values = dataframes.channel_values(frame)
    return OneSeries(values, column_names(frame), given_timestamps(times)), weights


def _matched(given: pd.Series, index: pd.Index) -> pd.Series:
    """Match by label where both are indexed by times. Other indexes may be stale row numbers."""
    theirs = given.index
    if holds_times(index) and holds_times(theirs) and theirs.is_unique and index.isin(theirs).all():
        return given.reindex(index)
    return given


def _refuse_name(argument: str, given: object) -> None:
    if isinstance(given, str):
        raise TypeError(
            f"{argument}={given!r} is a name, but a plain array has no columns or coordinates; "
            f"give the {argument} themselves, one for each sample"
        )


def _require_one_per_sample(name: str, shape: tuple[int, ...], length: int) -> None:
    if shape != (length,):
        raise ValueError(f"{name} has shape {shape}, but there are {length} samples")
