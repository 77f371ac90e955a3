"""Applying a score, defined on two lists of breakpoints, to lists, results or arrays."""

import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple, TypeAlias

import dask.array as da
import numpy as np
import xarray as xr

from xcpd._core import arguments
from xcpd._core.types import Ints
from xcpd._labelled.known import as_breakpoints, boxed, list_dim
from xcpd._labelled.limits import Limits, limits
from xcpd._labelled.result import cut_dim
from xcpd._labelled.series_times import SeriesTimes, series_times, time_axis
from xcpd._parallel.types import Data

Length: TypeAlias = int | xr.DataArray | None
Score: TypeAlias = float | xr.DataArray


class Pair(NamedTuple):
    """The true and the found breakpoints of one series, and the range of its samples.

    `stop` is None if the length of the series is not known, and `times` if its clock is not.
    """

    truth: Ints
    found: Ints
    start: int
    stop: int | None
    times: SeriesTimes | None

    def slots(self, positions: Ints) -> Ints:
        """The positions, counting the samples that are lost and have no row."""
        return positions if self.times is None else self.times.slots(positions)

    def edges(self) -> tuple[Ints, Ints]:
        """The segment boundaries of each side: its breakpoints, with `start` and `stop` added."""
        if self.stop is None:
            raise TypeError("this score needs the series' length; pass n_samples")
        truth, found = (
            np.unique(np.clip([0, *b, self.stop], self.start, self.stop)) for b in self[:2]
        )
        return truth, found


def timed_side(*sides: object) -> xr.Dataset | None:
    """The result whose clock measures distances: the first that has times, or else the first."""
    results = [side for side in sides if isinstance(side, xr.Dataset)]
    timed = (result for result in results if time_axis(result).dial.unit is not None)
    return next(timed, results[0] if results else None)


def score(
    function: Callable[[Pair], float],
    truth: object,
    found: object,
    n_samples: Length = None,
    *,
    clock_of: xr.Dataset | None = None,
) -> Score:
    """Apply `function` to one series or, if either side is an archive, to each series.

    `clock_of` is the side that supplies the pairs' `times`, if the function needs them.
    """
    if not any(_is_archive(side) for side in (truth, found)):
        return _score_series(function, truth, found, n_samples, None)
    results = [side for side in (truth, found) if isinstance(side, xr.Dataset)]
    series = {dim for result in results for dim in result.segment.dims if dim != cut_dim(result)}
    sides = [_one_object_per_series(side, series if results else None) for side in (truth, found)]
    clocks = None if clock_of is None else series_times(clock_of)
    shared = clocks.item() if clocks is not None and not clocks.ndim else None
    arrays: Sequence[Any] = xr.align(
        *sides,
        xr.DataArray(np.nan if n_samples is None else n_samples),
        *([clocks] if clocks is not None and clocks.ndim else []),
        join="inner",
    )
    if not arrays[0].size and all(side.size for side in sides):
        raise ValueError("truth and found have no series in common; check their coordinates")

    def each(
        truth: object, found: object, length: float, times: SeriesTimes | None = shared
    ) -> float:
        return _score_series(function, truth, found, None if n_samples is None else length, times)

    if any(array.chunks is not None for array in arrays):
        arrays = xr.unify_chunks(
            *(array if array.chunks else array.chunk(dict(array.sizes)) for array in arrays)
        )
    scores = xr.apply_ufunc(_map_over_series, *arrays, kwargs={"each": each}, dask="allowed")
    return scores.rename(None).drop_attrs(deep=False)


def _map_over_series(*arrays: Data, each: Callable[..., float]) -> Data:
    """Call `each` on the elements of the broadcast arrays, lazily if they are Dask arrays."""
    function = np.vectorize(each, [float])
    if not any(isinstance(array, da.Array) for array in arrays):
        return function(*arrays)
    ndim = max(array.ndim for array in arrays)
    return da.map_blocks(function, *arrays, meta=np.empty((0,) * ndim))


def _score_series(
    function: Callable[[Pair], float],
    truth: object,
    found: object,
    n_samples: object,
    times: SeriesTimes | None,
) -> float:
    """Score one series. The score is NaN if the series failed on either side."""
    known = [side for side in (truth, found) if isinstance(side, Limits)]
    if any(not len(side.labels) for side in known):
        return math.nan
    start, stop = (known[0].edges[0], known[0].edges[-1]) if known else (0, None)
    length = None if n_samples is None else arguments.integer("n_samples", n_samples, 1)
    if length is not None:
        start, stop = 0, length
    true_breakpoints, found_breakpoints = (
        side.edges[1:-1] if isinstance(side, Limits) else as_breakpoints(side, length)
        for side in (truth, found)
    )
    return function(Pair(true_breakpoints, found_breakpoints, start, stop, times))


def _one_object_per_series(side: object, series_dims: set[Hashable] | None) -> xr.DataArray:
    """An array over the series, in which each element holds the breakpoints of one series."""
    if isinstance(side, xr.Dataset):
        return limits(side)
    if not isinstance(side, xr.DataArray):
        side = xr.DataArray(as_breakpoints(side, None))
    return boxed(side, side.dims[-1] if series_dims is None else list_dim(side, series_dims))


def _is_archive(side: object) -> bool:
    return isinstance(side, xr.Dataset) or (isinstance(side, xr.DataArray) and side.ndim > 1)
