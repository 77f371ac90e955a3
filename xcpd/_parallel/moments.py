"""Statistics of each segment, computed a chunk at a time so that any chunking needs little memory.

`values` are ``(*series, time, *channels)``. `segments` is an array over the series, and each of its
elements is an object with the `edges` and the `labels` of that series' segments.
"""

import functools
from collections.abc import Iterator
from typing import Any

import dask.array as da
import numpy as np

from xcpd._core.types import Floats, Ints
from xcpd._parallel.reading import plain
from xcpd._parallel.types import Data

FIELDS = ("count", "mean", "scatter", "min", "max", "time", "time scatter", "covariance")
"""The statistics along the last axis. "time" is the mean time of the values that are present. A
scatter is a sum of squared deviations from the mean, and "covariance" is the sum of the products
of the deviations of value and time. None of those sums is divided by the count."""
_EXTREMES = slice(FIELDS.index("min"), FIELDS.index("max") + 1)

# How many chunks' moments one task merges. It is a small round number, because each input is as
# large as the result for its series.
_MERGED_AT_ONCE = 4

Times = Data | range
"""The time of each sample: ``(time,)``, or ``(*series, time)`` with size 1 where series share it.
It is a range where the samples' numbers will do."""


def segment_moments(values: Data, segments: Data, times: Times, size: int) -> Data:
    """The `FIELDS` of each segment and channel, as ``(*series, size, *channels, len(FIELDS))``.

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
        new_axes={values.ndim: len(FIELDS)},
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
    result = np.zeros((*values.shape[:axis], size, *values.shape[axis + 1 :], len(FIELDS)))
    result[..., _EXTREMES] = np.nan
    for series, label, part in _segments_in_chunk(segments, positions):
        if label >= size:
            raise ValueError(
                f"a series has more than {size} segments, which a fresh lazy result cannot know in "
                "advance; compute or write the result first, or raise max_breakpoints"
            )
        y = values[series][part].astype(np.float64)
        present = ~np.isnan(y)
        t = _times_of(times, series, part).reshape(-1, *[1] * (y.ndim - 1))
        count = present.sum(axis=0)
        mean, time = (np.where(present, x, 0).sum(axis=0) / np.maximum(count, 1) for x in (y, t))
        dy, dt = np.where(present, y - mean, 0), np.where(present, t - time, 0)
        extremes = np.fmin.reduce(y), np.fmax.reduce(y)
        fields = count, mean, (dy * dy).sum(0), *extremes, time, (dt * dt).sum(0), (dy * dt).sum(0)
        result[series][label] = np.stack(fields, axis=-1)
    return result


def _same(chunk: Floats, **_: object) -> Floats:
    """The identity, as the first step of ``da.reduction``: each chunk already holds moments."""
    return chunk


def _merge(chunks: Floats, axis: tuple[int], size: int, **_: object) -> Floats:
    """Pool the moments of several chunks, which Dask has concatenated along `axis`.

    A pooled scatter is the sum of the scatters within the chunks and the scatter between their
    means.
    """
    parts = np.stack(np.split(chunks, chunks.shape[axis[0]] // size, axis[0]))
    count, mean, scatter, low, high, time, time_scatter, covariance = np.moveaxis(parts, -1, 0)
    total = count.sum(0)
    centre, middle = ((count * x).sum(0) / np.maximum(total, 1) for x in (mean, time))
    dy, dt = mean - centre, time - middle
    fields = (
        total,
        centre,
        (scatter + count * dy * dy).sum(0),
        np.fmin.reduce(low),
        np.fmax.reduce(high),
        middle,
        (time_scatter + count * dt * dt).sum(0),
        (covariance + count * dy * dt).sum(0),
    )
    return np.stack(fields, axis=-1)


def _fit_chunk(
    values: np.ndarray, segments: Data, times: Times, positions: Ints, moments: Data, *, line: bool
) -> Floats:
    """The `fitted_values` of one chunk."""
    values = plain(values)
    fit = np.full(values.shape, np.nan)
    for series, label, part in _segments_in_chunk(segments, positions):
        _, mean, _, _, _, time, time_scatter, covariance = np.moveaxis(
            moments[series][label], -1, 0
        )
        fit[series][part] = mean
        if line:
            t = _times_of(times, series, part).reshape(-1, *[1] * np.ndim(mean))
            fit[series][part] += (
                (t - time) * covariance / np.where(time_scatter > 0, time_scatter, 1)
            )
    return np.where(np.isnan(values), np.nan, fit)
