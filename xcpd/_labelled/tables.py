"""Converting a result to a table, trimming its padding, and cutting a segment from its signal."""

from collections.abc import Hashable

import dask
import numpy as np
import pandas as pd
import xarray as xr

from xcpd._core import arguments
from xcpd._core.types import Ints
from xcpd._labelled.axis import Axis
from xcpd._labelled.limits import limits
from xcpd._labelled.matching import Labelled, one_with_signal
from xcpd._labelled.result import BREAKPOINT, cut_dim
from xcpd._labelled.series_times import time_axis
from xcpd._labelled.spans import Spans, spans
from xcpd._labelled.statistics import summary_of_segments, time_unit
from xcpd._parallel.steps import CHANGES

_LOWEST_SEGMENT = -(2**31)  # the least int32: in effect no limit on counting from the end
_TABULATED = ("mean", *CHANGES)


def to_dataframe(result: xr.Dataset, obj: Labelled | None = None) -> pd.DataFrame:
    """One row for each segment, complete even where the list of breakpoints was truncated.

    Parameters
    ----------
    obj : Dataset or DataArray, optional
        The signal, which a result does not hold. With it, the table also gives each channel's
        ``mean``, ``slope``, ``step_size``, ``direction`` and ``mean_change``, as `summarize`
        defines them, and the ``time_unit`` of the slopes. A step is the one that starts the
        segment. The variables of a Dataset and the labels of channels go before those names, as in
        ``acc_x_slope``.

    Returns
    -------
    pandas.DataFrame
        The columns are the series' coordinates, the ``segment`` number, its ``start`` and ``stop``
        on that series' time coordinate, their difference ``duration``, and the positions
        ``start_index`` and ``stop_index``. A stop is the time of the first sample after the
        segment, so a gap between two segments counts towards the earlier. A series stops one
        nominal step after its last sample. A series that failed has no rows.

        Labels that cannot be subtracted, such as text, have no stop at the end of the axis. Their
        duration is a time if they stand for times, and otherwise a number of samples.

    Examples
    --------
    >>> signal = xr.DataArray([0, 0, 5, 5, 5], coords={"time": [0.0, 0.5, 1.0, 1.5, 2.0]})
    >>> signal.cpd.segment(penalty=1).cpd.to_dataframe()
       segment  start  stop  duration  start_index  stop_index
    0        0    0.0   1.0       1.0            0           2
    1        1    1.0   2.5       1.5            2           5
    >>> signal.cpd.segment(penalty=1).cpd.to_dataframe(signal)[["slope", "step_size", "direction"]]
       slope  step_size  direction
    0    0.0        NaN        NaN
    1    0.0        5.0        1.0
    """
    found: xr.DataArray = spans(result)
    each, none = [one.limits for one in found.values.ravel()], [np.empty(0, np.int64)]
    owners = np.repeat(np.arange(len(each)), [len(one.labels) for one in each])
    places = dict(zip(found.dims, np.unravel_index(owners, found.shape or (1,)), strict=False))
    columns: dict[Hashable, np.ndarray] = {}
    for name in dict.fromkeys([*found.dims, *found.coords]):
        if name in found.dims and isinstance(found.indexes.get(name), pd.MultiIndex):
            continue  # its levels are coordinates too
        values = found[name].variable.to_base_variable()
        picked = values.isel({d: xr.Variable("row", places[d]) for d in values.dims})
        columns[name] = (
            picked.to_numpy() if values.ndim else np.repeat(values.to_numpy(), len(owners))
        )
    starts = np.concatenate(none + [one.edges[:-1] for one in each])
    stops = np.concatenate(none + [one.edges[1:] for one in each])
    labels = np.concatenate(none + [one.labels for one in each])
    ours: dict[str, np.ndarray | pd.Series] = {"segment": labels}
    ours |= _time_columns(list(found.values.ravel()), time_axis(result))
    ours |= {"start_index": starts, "stop_index": stops}
    if obj is not None:
        ours |= _signal_columns(result, obj, found, owners, labels)
    for name in columns.keys() & ours.keys():
        raise ValueError(f"the coordinate {name!r} clashes with the table's own column; rename it")
    return pd.DataFrame(columns | ours)


def _signal_columns(
    result: xr.Dataset, obj: Labelled, found: xr.DataArray, owners: Ints, labels: Ints
) -> dict[str, np.ndarray]:
    """The columns that describe the signal. Each row has its series' flat index in `owners`."""
    segments = np.array([one.limits for one in found.values.ravel()], object).reshape(found.shape)
    summary = summary_of_segments(result, obj, segments, int(labels.max(initial=0)) + 1)
    summary = summary.sel(statistic=list(_TABULATED)).reset_coords(drop=True).compute()
    parts = summary.data_vars.items() if isinstance(summary, xr.Dataset) else [(None, summary)]
    rows = (*np.unravel_index(owners, found.shape), labels) if found.ndim else (labels,)
    columns = {}
    for name, part in parts:
        part = part.transpose(*found.dims, "segment", ..., "statistic")
        table = part.to_numpy()[rows]
        prefix: list[Hashable] = [] if name is None else [name]
        indexes = [part.get_index(d) for d in part.dims[len(rows) :]]
        entry: tuple[int, ...]
        for entry in np.ndindex(*table.shape[1:]):
            words = [index[place] for index, place in zip(indexes, entry, strict=True)]
            if (column := "_".join(map(str, prefix + words))) in columns:
                raise ValueError(f"two channels would give the column {column!r}; rename one")
            columns[column] = table[:, *entry]
    return columns | {"time_unit": np.full(len(labels), time_unit(result, obj))}


def _time_columns(each: list[Spans], axis: Axis) -> dict[str, np.ndarray | pd.Series]:
    """The columns ``start``, ``stop`` and ``duration``."""
    each = [one for one in each if len(one.edges)]
    empty = [np.empty(0, np.int64 if axis.values is None else axis.values.dtype)]
    start, stop = (
        pd.Series(np.concatenate([one.edges[part] for one in each] or empty)).infer_objects()
        for part in (slice(-1), slice(1, None))
    )
    if lengths := [one.lengths for one in each if one.lengths is not None]:
        duration = pd.Series(np.concatenate(lengths))
    else:
        duration = (stop - start).infer_objects() if each or start.dtype.kind in "iufmM" else start
    if axis.zone is not None:
        start, stop = (utc.dt.tz_localize("UTC").dt.tz_convert(axis.zone) for utc in (start, stop))
    return {"start": start, "stop": stop, "duration": duration}


def trim(result: xr.Dataset) -> xr.Dataset:
    """Shorten the ``breakpoint`` dimension to the longest list.

    This computes every variable except the ``segment`` labels, which stay lazy if they were. With a
    fresh lazy result, computing the labels later would repeat the search, so write or persist the
    result first.

    Examples
    --------
    >>> result = xcpd.datasets.gait_archive(2).cpd.segment(features="motion")
    >>> result.sizes["breakpoint"], result.cpd.trim().sizes["breakpoint"]
    (100, 4)
    """
    dim = cut_dim(result)
    small = {name: v for name, v in result.variables.items() if dim not in v.dims and v.chunks}
    trimmed = result.copy()
    for name, data in zip(small, dask.compute(*(v.data for v in small.values())), strict=True):
        # Given a bare array of objects, such as Timestamps, xarray would convert its dtype.
        variable = trimmed.variables[name]
        variable.data = xr.Variable(variable.dims, data, fastpath=True)
    used = (trimmed.breakpoint_index >= 0).any(
        [d for d in trimmed.breakpoint_index.dims if d != BREAKPOINT]
    )
    return trimmed.isel({BREAKPOINT: slice(int(used.sum()))})


def cut(result: xr.Dataset, obj: Labelled, segment: int, /, **series: object) -> Labelled:
    """One segment of one series' signal. It is lazy if the signal is.

    Parameters
    ----------
    obj : Dataset or DataArray
        What was segmented.
    segment : int
        The segment's number. -1 is the last.
    **series
        Labels that select one series. They are not needed if the result has only one.

    Examples
    --------
    >>> archive = xcpd.datasets.gait_archive(2)
    >>> turn = archive.cpd.segment(features="motion").cpd.cut(archive, 2, trial=1)
    >>> round(float(abs(turn.gyr.sel(channel="z").mean())))
    4
    """
    result, obj = one_with_signal(result, obj, series)
    found = limits(result).compute().item()
    numbers, number = found.labels.tolist(), arguments.integer("segment", segment, _LOWEST_SEGMENT)
    if not numbers:
        raise ValueError("this series has no segments; see its status")
    if (number := number if number >= 0 else numbers[-1] + 1 + number) not in numbers:
        raise ValueError(
            f"there is no segment {segment}: they go from {numbers[0]} to {numbers[-1]}"
        )
    return obj.isel({cut_dim(result): slice(*found.edges[numbers.index(number) :][:2])})
