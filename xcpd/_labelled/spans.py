"""When each segment starts and stops, on its series' own time axis."""

import datetime
import functools
from decimal import Decimal
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from xcpd._core.ticks import MONTH_SECONDS, elapsed, is_missing
from xcpd._core.types import Ints
from xcpd._labelled.limits import Limits, limits
from xcpd._labelled.series_times import SeriesTimes, series_times

Label = Any
"""One label of an axis, which may be of any type that can be subtracted."""

_STEPS_CONSULTED = 100  # a round number: the end of a series is extrapolated from its last steps
# A step that the clock really took is preferred to the nominal one, which is an average, if they
# differ by no more than this round share. It covers the hour that summer time takes from a day.
_STEP_TOLERANCE = 0.05
_NOMINAL_DIGITS = 6  # more would only be the rounding of the average
_LEAST_STEP_IN_MICROSECONDS = 1e-3  # seconds; a shorter step is rounded to nanoseconds instead
_DAY_SECONDS = 86400
_DAY = datetime.timedelta(days=1)
_SHORTEST_MONTH_DAYS = 28


class Spans(NamedTuple):
    """The segments of one series."""

    limits: Limits
    edges: np.ndarray
    """The label at each of the limits' edges; in UTC if the axis has a zone."""
    lengths: np.ndarray | None
    """The length of each segment, if that is not the difference of the labels."""


def spans(result: xr.Dataset, *, as_ticks: bool = False) -> xr.DataArray:
    """A `Spans` for each series, in memory. With `as_ticks`, the edges are plain dates or numbers.

    A lazy clock is read a few series at a time.
    """
    found, times = limits(result).compute(), series_times(result)
    axes = [slice(None) if d in times.dims else None for d in found.dims]
    arranged = times.data[*axes, ...]
    function = functools.partial(_spans_of_block, as_ticks=as_ticks)
    if isinstance(arranged, da.Array):
        sizes = zip(arranged.chunks, arranged.shape, strict=True)
        blocks = da.from_array(found.data, [own if n > 1 else -1 for own, n in sizes], name=False)
        meta = np.empty((0,) * found.ndim, object)
        each = da.map_blocks(function, blocks, arranged, meta=meta).compute()
    else:
        each = function(found.data, arranged)
    return xr.DataArray(xr.Variable(found.dims, each, fastpath=True), found.coords)


def _spans_of_block(found: np.ndarray, times: np.ndarray, *, as_ticks: bool) -> np.ndarray:
    # Series that share a clock often end together, and need its end only once.
    measured, end = functools.cache(_measured), functools.cache(_end)

    def of_series(one: Limits, own: SeriesTimes) -> Spans:
        if not len(one.edges):
            return Spans(one, own.labels[:0], None)
        if not as_ticks and _can_subtract(own):
            return Spans(one, _at_edges(own, one.edges, end(own, one.edges[-1])), None)
        ticks = _at_edges(measured(own), one.edges, end(measured(own), one.edges[-1]))
        if as_ticks:
            return Spans(one, ticks, None)
        return Spans(one, _at_edges(own, one.edges, None), np.diff(ticks))

    each, pairs = np.empty(found.size, object), np.broadcast(found, times)
    for number, pair in enumerate(pairs):
        each[number] = of_series(*pair)
    return each.reshape(found.shape)


def _can_subtract(times: SeriesTimes) -> bool:
    if times.ticks is None or not len(times.timed):
        return False
    label = times.labels[times.timed[0]]
    return not isinstance(label, str | bytes | bool | np.bool_ | pd.Interval | datetime.time)


def _measured(times: SeriesTimes) -> SeriesTimes:
    """The same axis with its ticks for labels, or else with the samples' numbers."""
    ticks = np.arange(len(times.labels)) if times.ticks is None else times.ticks
    return SeriesTimes(ticks, ticks, times.dial, times.zone)


def _at_edges(times: SeriesTimes, edges: Ints, end: Label | None) -> np.ndarray:
    """An edge with no time of its own gets the next one. Any `end` takes the place of the last."""
    timed = times.timed
    following = edges if isinstance(timed, range) else np.searchsorted(timed, edges)
    within = following[following < len(timed)]
    labels = times.labels[within if isinstance(timed, range) else timed[within]]
    if end is None:
        return np.append(labels.astype(object), [np.nan] * (len(edges) - len(labels)))
    if labels.dtype.kind in "iu":
        labels = labels.astype(np.int64)
    starts = labels[: len(edges) - 1]
    ends = np.full(len(edges) - len(starts), end, object if labels.dtype == object else None)
    return np.concatenate([starts, ends])


def _end(times: SeriesTimes, stop: int) -> Label:
    """When a series stops whose last sample is the one before position `stop`.

    That is the next label, unless there is none or samples are lost before it.
    """
    timed, labels = times.timed, times.labels
    count = stop if isinstance(timed, range) else int(np.searchsorted(timed, stop))
    has_next = stop < len(labels) and not is_missing(labels[stop : stop + 1])[0]
    if has_next and times.clock.steady and np.diff(times.slots(np.array([stop - 1, stop]))) == 1:
        return labels[stop]
    if len(timed) < 2 or not count:
        return labels[timed[0]] if len(timed) else np.nan
    recent = np.asarray(timed[max(0, count - _STEPS_CONSULTED) : count])
    if times.zone is None or abs(times.step) < _DAY_SECONDS * (1 - _STEP_TOLERANCE):
        return _following(labels[recent], recent, times)
    # Days and months are those of the wall clock, whose hours are not all as long in UTC.
    dates = pd.DatetimeIndex(labels[recent], tz="UTC").tz_convert(times.zone)
    wall = _following(dates.tz_localize(None).to_numpy(), recent, times)
    local = pd.DatetimeIndex([wall]).tz_localize(times.zone, np.array([True]), "shift_forward")
    return local.tz_convert(None).to_numpy()[0]


def _following(labels: np.ndarray, positions: Ints, times: SeriesTimes) -> Label:
    """The label that is one nominal step after these, which are at `positions` of the axis."""
    assert times.ticks is not None
    step, kind = times.step, labels.dtype.kind
    if kind in "iu":
        labels = labels.astype(np.int64)
    if kind in "MO" and (date := _following_month(labels, step)) is not None:
        return date
    steps = np.diff(elapsed(labels if kind == "M" else times.ticks[positions]))
    typical = int(np.argsort(steps, kind="stable")[len(steps) // 2]) if len(steps) else None
    if typical is not None and abs(steps[typical] - step) <= _STEP_TOLERANCE * abs(step):
        return labels[-1] + (labels[typical + 1] - labels[typical])
    return labels[-1] + _as_difference(float(f"{step:.{_NOMINAL_DIGITS}g}"), labels, times.ticks)


def _as_difference(step: float, labels: np.ndarray, ticks: np.ndarray) -> Label:
    """A step in the unit of the ticks, as something that can be added to the labels."""
    last = labels[-1]
    if labels.dtype.kind in "mM":
        unit, per_second = ("us", 1e6) if abs(step) >= _LEAST_STEP_IN_MICROSECONDS else ("ns", 1e9)
        fine = np.array(round(step * per_second), f"m8[{unit}]")
        own = fine.astype(f"m8[{np.datetime_data(labels.dtype)[0]}]")
        return own if own == fine else fine
    if isinstance(last, pd.Period):
        return round(step / ((last + 1).start_time - last.start_time).total_seconds())
    if ticks.dtype.kind in "mM":
        return datetime.timedelta(seconds=step)
    if isinstance(last, Decimal):
        return Decimal(str(step))
    return round(step) if ticks.dtype.kind in "iu" and abs(step) >= 1 else step


def _following_month(labels: np.ndarray, step: float) -> Label | None:
    """The next of some dates that fall on one day of their months, or on the last. Else None."""
    months = round(step / MONTH_SECONDS)
    if not months or abs(step) < _SHORTEST_MONTH_DAYS * _DAY_SECONDS:
        return None
    dates = list(pd.DatetimeIndex(labels) if labels.dtype.kind == "M" else labels)
    if not hasattr(dates[-1], "replace"):
        return None
    for shift in (0 * _DAY, _DAY):  # a day later, the ends of months are their first days
        days, last = {(date + shift).day for date in dates}, dates[-1] + shift
        if len(days) == 1 and last.day <= _SHORTEST_MONTH_DAYS:
            year, month = divmod(12 * last.year + last.month - 1 + months, 12)
            date = last.replace(year=year, month=month + 1) - shift
            return date.to_numpy().astype(labels.dtype) if labels.dtype.kind == "M" else date
    return None
