"""Statistics of each segment, a chunk at a time, so that any chunking takes little memory.

Arrays are ``(*series, time, *channels)``. Each series' segments come as an object with `edges` and
`labels`.
"""

import functools
from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from xcpd._core.types import Floats
from xcpd._parallel.reading import plain

FIELDS = ("count", "mean", "scatter", "min", "max", "time", "time scatter", "covariance")


def segment_moments(values: Any, segments: Any, times: Any, size: int) -> Any:
    """``(*series, size, *channels, FIELDS)``."""
    axis = segments.ndim
    if not isinstance(values, da.Array):
        return _of_chunk(values, segments, times, np.arange(len(times)), size)
    axes = tuple(range(values.ndim))
    partial = da.blockwise(
        functools.partial(_of_chunk, size=size),
        (*axes, values.ndim),
        *_operands(values, segments, times),
        new_axes={values.ndim: len(FIELDS)},
        adjust_chunks={axis: size},
        meta=np.empty((0,) * (values.ndim + 1)),
    )
    return da.reduction(
        partial,
        _same,
        functools.partial(_merge, size=size),
        axis,
        keepdims=True,
        dtype=float,
        split_every=4,
        output_size=size,
        meta=partial._meta,
    )


def fitted_values(values: Any, segments: Any, times: Any, moments: Any, *, line: bool) -> Any:
    function = functools.partial(_fit_chunk, line=line)
    if not isinstance(values, da.Array):
        return function(values, segments, times, np.arange(len(times)), moments)
    axes = tuple(range(values.ndim))
    whole = (*axes[: segments.ndim], values.ndim, *axes[segments.ndim + 1 :], values.ndim + 1)
    return da.blockwise(
        function,
        axes,
        *_operands(values, segments, times),
        moments,
        whole,
        concatenate=True,
        meta=np.empty((0,) * values.ndim),
    )


def _operands(values: da.Array, segments: Any, times: Any) -> tuple[Any, ...]:
    axes, axis = tuple(range(values.ndim)), segments.ndim
    series, along = values.chunks[:axis], (values.chunks[axis],)
    segments = (
        segments.rechunk(series)
        if isinstance(segments, da.Array)
        else da.from_array(segments, series)
    )
    positions = da.arange(values.shape[axis], chunks=along)
    times = positions if isinstance(times, range) else da.asarray(times).rechunk(along)
    return values, axes, segments, axes[:axis], times, (axis,), positions, (axis,)


def _stretches(segments: Any, positions: NDArray[Any]) -> Any:
    """For each series and segment in a chunk: the series, the label, and the slice of the chunk."""
    for series in np.ndindex(*np.shape(segments)) if len(positions) else ():
        one = segments[series]
        edges = np.clip(one.edges - positions[0], 0, len(positions))
        for k in np.flatnonzero(np.diff(edges)):
            yield series, one.labels[k], slice(edges[k], edges[k + 1])


def _of_chunk(values: Any, segments: Any, times: Any, positions: Any, size: int) -> Floats:
    values, axis = plain(values), np.ndim(segments)
    result = np.zeros((*values.shape[:axis], size, *values.shape[axis + 1 :], len(FIELDS)))
    result[..., 3:5] = np.nan
    for series, label, part in _stretches(segments, positions):
        if label >= size:
            raise ValueError(
                f"a series has more than {size} segments, which a fresh lazy result cannot know in "
                "advance; compute or write the result first, or raise max_breakpoints"
            )
        y = values[series][part].astype(np.float64)
        present = ~np.isnan(y)
        t = np.asarray(times[part], np.float64).reshape(-1, *[1] * (y.ndim - 1))
        count = present.sum(axis=0)
        mean, time = (np.where(present, x, 0).sum(axis=0) / np.maximum(count, 1) for x in (y, t))
        dy, dt = np.where(present, y - mean, 0), np.where(present, t - time, 0)
        extremes = np.fmin.reduce(y), np.fmax.reduce(y)
        fields = count, mean, (dy * dy).sum(0), *extremes, time, (dt * dt).sum(0), (dy * dt).sum(0)
        result[series][label] = np.stack(fields, axis=-1)
    return result


def _same(chunk: Floats, **_: Any) -> Floats:
    return chunk


def _merge(chunks: Floats, axis: tuple[int], size: int, **_: Any) -> Floats:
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
    values: Any, segments: Any, times: Any, positions: Any, moments: Floats, *, line: bool
) -> Floats:
    values = plain(values)
    fit = np.full(values.shape, np.nan)
    for series, label, part in _stretches(segments, positions):
        _, mean, _, _, _, time, time_scatter, covariance = np.moveaxis(
            moments[series][label], -1, 0
        )
        fit[series][part] = mean
        if line:
            t = np.asarray(times[part], np.float64).reshape(-1, *[1] * np.ndim(mean))
            fit[series][part] += (
                (t - time) * covariance / np.where(time_scatter > 0, time_scatter, 1)
            )
    return np.where(np.isnan(values), np.nan, fit)
