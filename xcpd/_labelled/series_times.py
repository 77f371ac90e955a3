"""The times of each series of a result, as tables, metrics and plots need them."""

import datetime
import functools
from collections.abc import Hashable
from dataclasses import dataclass

import dask.array as da
import numpy as np
import xarray as xr

from xcpd._core.clock import Clock, Dial
from xcpd._core.label_kinds import as_ticks
from xcpd._core.ticks import elapsed, in_two_parts, is_missing
from xcpd._core.types import Floats, Ints
from xcpd._labelled.axis import Axis
from xcpd._labelled.result import cut_dim, series_dims
from xcpd._labelled.times import recorded_times

_CHUNK_LABELS = 1 << 22  # a round number, 32 MB: how many labels of whole series a task takes


@dataclass(frozen=True, eq=False)
class SeriesTimes:
    """One series' time axis, or the one that all share. It is measured when that is first needed.

    Its ends may be padding, and labels may be missing within it.
    """

    labels: np.ndarray
    """In UTC, if there is a `zone`. They are the samples' numbers if there is no coordinate."""
    ticks: np.ndarray | None
    """As `as_ticks` gives them."""
    dial: Dial
    zone: datetime.tzinfo | str | None = None

    @functools.cached_property
    def timed(self) -> Ints | range:
        """The positions of the samples that have a time."""
        missing = is_missing(self.labels if self.ticks is None else self.ticks)
        return np.flatnonzero(~missing) if missing.any() else range(len(missing))

    @functools.cached_property
    def clock(self) -> Clock:
        """As the engine measures it. Its lost rows count from the first sample with a time."""
        timed = self.timed
        if self.ticks is None or len(timed) < 2:
            return Clock(self.dial.without_times())
        ticks = self.ticks[timed[0] : timed[-1] + 1]
        if len(ticks) > len(timed):
            ticks = np.interp(np.arange(timed[0], timed[-1] + 1), timed, elapsed(self.ticks[timed]))
        try:
            return Clock.of(np.asarray(ticks), self.dial)
        except ValueError:  # xcpd 0.1 took some kinds of labels in any order
            return Clock(self.dial.without_times())

    def elapsed(self, positions: Ints) -> Floats:
        """The time from the first label, in the ticks' unit. A missing one is inferred."""
        timed = self.timed
        if self.ticks is None or not len(timed):
            return positions.astype(np.float64)
        inside = positions.clip(timed[0], timed[-1])
        if isinstance(timed, range):
            return self._read(inside) + self.step * (positions - inside)
        before = timed[np.searchsorted(timed, inside, "right") - 1]
        after = timed[np.searchsorted(timed, inside)]
        early, late = self._read(before), self._read(after)
        between = (late - early) * (inside - before) / np.maximum(after - before, 1)
        return early + between + self.step * (positions - inside)

    @property
    def step(self) -> float:
        """The nominal step, which is negative if the times descend."""
        if self.ticks is None or len(self.timed) < 2:
            return self.clock.step
        return (
            -self.clock.step
            if self.ticks[self.timed[-1]] < self.ticks[self.timed[0]]
            else self.clock.step
        )

    def slots(self, positions: Ints) -> Ints:
        """The positions that these samples would have if every lost sample had a row."""
        lost = self.clock.lost
        if not self.clock.steady or not len(lost.before):
            return positions
        losses = np.searchsorted(lost.before + self.timed[0], positions, "right")
        return positions + self._lost_so_far[losses]

    @functools.cached_property
    def _lost_so_far(self) -> Ints:
        return np.concatenate([[0], np.cumsum(self.clock.lost.counts)])

    def _read(self, positions: Ints) -> Floats:
        assert self.ticks is not None
        whole, rest = in_two_parts(self.ticks[np.append(self.timed[0], positions)])
        return np.asarray((whole[1:] - whole[0]) + (rest[1:] - rest[0]))


def time_axis(result: xr.Dataset) -> Axis:
    """The coordinate that gave a result its times."""
    return Axis.of(result, recorded_times(result), (*series_dims(result), cut_dim(result)))


def series_times(result: xr.Dataset) -> xr.DataArray:
    """A `SeriesTimes` for each series, along only those dimensions in which the clocks differ.

    It is lazy if each series has its own clock, and that is lazy.
    """
    axis, length = time_axis(result), result.sizes[cut_dim(result)]
    if axis.values is None or not axis.per_series:
        labels = np.arange(length) if axis.values is None else np.asarray(axis.values)
        ticks = labels if axis.values is None else None
        if axis.ticks is not None:
            ticks = labels if axis.ticks is axis.values else np.asarray(axis.ticks)
        return xr.DataArray(np.array(SeriesTimes(labels, ticks, axis.dial, axis.zone), object))
    own = result.variables[axis.name].dims
    dims: list[Hashable] = [d for d in series_dims(result) if d in own]
    values = axis.values[tuple(slice(None) if d in own else 0 for d in series_dims(result))]
    if isinstance(values, da.Array):
        if values.numblocks[-1] > 1:
            whole = (*["auto"] * len(dims), -1)
            values = values.rechunk(
                da.core.normalize_chunks(whole, values.shape, _CHUNK_LABELS, np.dtype("u1"))
            )
        axes, meta = tuple(range(values.ndim)), np.empty((0,) * len(dims), object)
        split = functools.partial(_split, dial=axis.dial)
        each = da.blockwise(split, axes[:-1], values, axes, meta=meta, concatenate=True)
    else:
        each = _split(values, axis.dial)
    coords = result.coords.to_dataset()
    coords = coords.drop_vars([name for name in coords.coords if name not in coords.xindexes])
    coords = coords.drop_dims([d for d in coords.dims if d not in dims])
    return xr.DataArray(xr.Variable(dims, each, fastpath=True), coords.coords)


def _split(labels: np.ndarray, dial: Dial) -> np.ndarray:
    each = np.empty(labels.shape[:-1], object)
    for series in np.ndindex(*each.shape):
        each[series] = SeriesTimes(labels[series], as_ticks(labels[series]), dial)
    return each
