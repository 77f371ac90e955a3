"""Statistics of each segment, computed a chunk at a time so that any chunking needs little memory.

`values` are ``(*series, time, *channels)``. `segments` is an array over the series, and each of its
elements is an object with the `edges` and the `labels` of that series' segments.
"""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import dask.array as da
import numpy as np

from xcpd._core.types import Floats, Ints
from xcpd._parallel.reading import plain
from xcpd._parallel.types import Data


class Moments(NamedTuple):
    """The statistics of some segments. An array of moments has them along its last axis.

    A scatter is a sum of squared deviations from the mean, and `covariance` is the sum of the
    products of the deviations of value and time. None of those sums is divided by the count.
    """

    count: Floats  # type: ignore[assignment]
    mean: Floats
    scatter: Floats
    low: Floats
    high: Floats
    time: Floats
    """The mean time of the values that are present."""
    time_scatter: Floats
    covariance: Floats
    first_time: Floats
    """The time of the first value that is present."""

    @classmethod
    def of(cls, array: Floats) -> "Moments":
        return cls._make(np.moveaxis(array, -1, 0))

    @property
    def slope(self) -> Floats:
        """That of the least-squares line in time, or 0 if there are not two times."""
        return self.covariance / np.where(self.time_scatter > 0, self.time_scatter, np.inf)


_FIELDS = len(Moments._fields)
_EXTREMES = [Moments._fields.index("low"), Moments._fields.index("high")]

# How many chunks' moments one task merges. It is a small round number, because each input is as
# large as the result for its series.
_MERGED_AT_ONCE = 4

Times = Data | range
"""The time of each sample: ``(time,)``, or ``(*series, time)`` with size 1 where series share it.
It is a range where the samples' numbers will do."""


def segment_moments(values: Data, segments: Data, times: Times, size: int) -> Data:
    """The `Moments` of each segment and channel, as ``(*series, size, *channels, fields)``.

    `size` is the most segments that a series can have. Missing values are skipped.
    """
    axis = segments.ndim
    if not isinstance(values, da.Array):
        return _of_chunk(values, segments, times, np.arange(values.shape[axis]), size)
    axes = tuple(range(values.ndim))
    meta = np.empty((0,) * (values.ndim + 1))
    per_chunk = da.blockwise(
        functools.partial(_of_chunk, size=size),
        (*axes, values.ndim),
        *_blockwise_operands(values, segments, times),
        new_axes={values.ndim: _FIELDS},
        adjust_chunks={axis: size},
        meta=meta,
    )
    return da.reduction(
        per_chunk,
        _same,
        functools.partial(_merge, size=size),
        axis,
        keepdims=True,
        dtype=float,
        split_every=_MERGED_AT_ONCE,
        output_size=size,
        meta=meta,
    )


def fitted_values(values: Data, segments: Data, times: Times, moments: Data, *, line: bool) -> Data:
    """Replace each value by its segment's mean or, with `line`, its least-squares line in time.

    `moments` are those that `segment_moments` returns. Missing values stay missing.
    """
    function = functools.partial(_fit_chunk, line=line)
    if not isinstance(values, da.Array):
        return function(values, segments, times, np.arange(values.shape[segments.ndim]), moments)
    axes = tuple(range(values.ndim))
    whole = (*axes[: segments.ndim], values.ndim, *axes[segments.ndim + 1 :], values.ndim + 1)
    return da.blockwise(
        function,
        axes,
        *_blockwise_operands(values, segments, times),
        moments,
        whole,
        concatenate=True,
        meta=np.empty((0,) * values.ndim),
    )


def on_moments(
    function: Callable[..., tuple[Floats, ...]], *moments: Data, fields: int, **options: object
) -> Data:
    """Call ``function(*Moments, **options)``, and stack its `fields` arrays along a last axis.

    On Dask it is called for each chunk, which holds all the segments of its series.
    """
    stacked = functools.partial(_stacked, function, **options)
    first = moments[0]
    if not isinstance(first, da.Array):
        return stacked(*moments)
    chunks, meta = (*first.chunks[:-1], (fields,)), np.empty((0,) * first.ndim)
    return da.map_blocks(stacked, *moments, chunks=chunks, meta=meta)


def _stacked(
    function: Callable[..., tuple[Floats, ...]], *moments: Any, **options: object
) -> Floats:
    return np.stack(function(*map(Moments.of, moments), **options), axis=-1)


def _blockwise_operands(values: da.Array, segments: Data, times: Times) -> tuple[object, ...]:
    """The arrays and their axes for ``da.blockwise``, all chunked like `values`.

    The arrays are the values, the segments, the times and the sample numbers.
    """
    axes, axis = tuple(range(values.ndim)), segments.ndim
    series, along = values.chunks[:axis], (values.chunks[axis],)
    segments = (
        segments.rechunk(series)
        if isinstance(segments, da.Array)
        else da.from_array(segments, series)
    )
    positions = da.arange(values.shape[axis], chunks=along)
    lazy_times = positions if isinstance(times, range) else da.asarray(times)
    sizes = zip(series, lazy_times.shape[:-1], strict=False)
    lazy_times = lazy_times.rechunk((*(own if n > 1 else -1 for own, n in sizes), *along))
    time_axes = axes[axis + 1 - lazy_times.ndim : axis + 1]
    return values, axes, segments, axes[:axis], lazy_times, time_axes, positions, (axis,)


def _times_of(times: Times, series: tuple[int, ...], part: slice) -> Floats:
    """Those of one series, in a part of a chunk."""
    if not isinstance(times, range):
        sizes = zip(series, times.shape[:-1], strict=False)
        times = times[tuple(i if n > 1 else 0 for i, n in sizes)]
    return np.asarray(times[part], np.float64)


def _segments_in_chunk(
    segments: Data, positions: Ints
) -> Iterator[tuple[tuple[int, ...], int, slice]]:
    """Yield the series' index, the label and the slice of the chunk, for each segment in a chunk.

    `positions` are the chunk's sample numbers.
    """
    for series in np.ndindex(*np.shape(segments)) if len(positions) else ():
        one: Any = segments[series]  # NumPy's annotations do not know the elements' type
        edges = np.clip(one.edges - positions[0], 0, len(positions))
        for k in np.flatnonzero(np.diff(edges)):
            yield series, one.labels[k], slice(edges[k], edges[k + 1])


def _of_chunk(
    values: np.ndarray, segments: Data, times: Times, positions: Ints, size: int
) -> Floats:
    """The moments of the part of each segment that lies in one chunk."""
    values, axis = plain(values), np.ndim(segments)
    result = np.zeros((*values.shape[:axis], size, *values.shape[axis + 1 :], _FIELDS))
    result[..., _EXTREMES] = np.nan
    for series, label, part in _segments_in_chunk(segments, positions):
        if label >= size:
            raise ValueError(
                f"a series has more than {size} segments, which a fresh lazy result cannot know in "
                "advance; compute or write the result first, or raise max_breakpoints"
            )
        moments = _of_part(values[series][part].astype(np.float64), _times_of(times, series, part))
        result[series][label] = np.stack(moments, axis=-1)
    return result


def _of_part(values: Floats, times: Floats) -> Moments:
    """The moments of consecutive samples of one series."""
    present = ~np.isnan(values)
    count, low, high = present.sum(axis=0), np.fmin.reduce(values), np.fmax.reduce(values)
    first_time = np.where(count > 0, times[present.argmax(axis=0)], 0)
    times = times.reshape(-1, *[1] * (values.ndim - 1))

    def centred(x: Floats, origin: Floats) -> tuple[Floats, Floats]:
        # The sum is taken about one of the values, so that a large offset costs no digits.
        offsets = np.where(present, x - origin, 0)
        shift = offsets.sum(axis=0) / np.maximum(count, 1)
        return origin + shift, np.where(present, offsets - shift, 0)

    mean, dy = centred(values, np.where(np.isfinite(low), low, 0))
    time, dt = centred(times, first_time)
    scatter, time_scatter, covariance = (dy * dy).sum(0), (dt * dt).sum(0), (dy * dt).sum(0)
    return Moments(count, mean, scatter, low, high, time, time_scatter, covariance, first_time)


def _same(chunk: Floats, **_: object) -> Floats:
    """The identity, as the first step of ``da.reduction``: each chunk already holds moments."""
    return chunk


def _merge(chunks: Floats, axis: tuple[int], size: int, **_: object) -> Floats:
    """Pool the moments of several chunks, which Dask has concatenated along `axis`.

    A pooled scatter is the sum of the scatters within the chunks and the scatter between their
    means.
    """
    parts = Moments.of(np.stack(np.split(chunks, chunks.shape[axis[0]] // size, axis[0])))
    count, total = parts.count, parts.count.sum(0)
    earliest = (count > 0).argmax(axis=0)[None]

    def of_earliest(field: Floats) -> Floats:
        return np.take_along_axis(field, earliest, 0)[0]

    def centred(means: Floats) -> tuple[Floats, Floats]:
        origin = of_earliest(means)
        shift = (count * (means - origin)).sum(0) / np.maximum(total, 1)
        return origin + shift, means - origin - shift

    (mean, dy), (time, dt) = centred(parts.mean), centred(parts.time)
    pooled = Moments(
        count=total,
        mean=mean,
        scatter=(parts.scatter + count * dy * dy).sum(0),
        low=np.fmin.reduce(parts.low),
        high=np.fmax.reduce(parts.high),
        time=time,
        time_scatter=(parts.time_scatter + count * dt * dt).sum(0),
        covariance=(parts.covariance + count * dy * dt).sum(0),
        first_time=of_earliest(parts.first_time),
    )
    return np.stack(pooled, axis=-1)


def _fit_chunk(
    values: np.ndarray, segments: Data, times: Times, positions: Ints, moments: Data, *, line: bool
) -> Floats:
    """The `fitted_values` of one chunk."""
    values = plain(values)
    fit = np.full(values.shape, np.nan)
    for series, label, part in _segments_in_chunk(segments, positions):
        segment = Moments.of(moments[series][label])
        fit[series][part] = segment.mean
        if line:
            t = _times_of(times, series, part).reshape(-1, *[1] * np.ndim(segment.mean))
            fit[series][part] += (t - segment.time) * segment.slope
    return np.where(np.isnan(values), np.nan, fit)
