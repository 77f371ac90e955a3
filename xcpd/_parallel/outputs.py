"""From the detections of each block to the arrays of a result."""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode
from dask.typing import Key
from numpy.typing import DTypeLike, NDArray

from xcpd._core.types import Bools
from xcpd._engine.detections import Detections
from xcpd._parallel.archive import bounds
from xcpd._parallel.types import Data

T = TypeVar("T")

_TICKS_PER_CHUNK = 1 << 21  # 16 MB of times


def extract(
    blocks: T | da.Array,
    name: str,
    function: Callable[[T], np.ndarray],
    dtype: DTypeLike,
    *sizes: int,
) -> Data:
    """Apply a function to each block. It may add dimensions of the given sizes."""
    if not isinstance(blocks, da.Array):
        return function(blocks)
    added = dict(enumerate(sizes, blocks.ndim))
    axes = tuple(range(blocks.ndim))
    meta = np.empty((0,) * (blocks.ndim + len(sizes)), dtype)
    return da.blockwise(
        function, (*axes, *added), blocks, axes, new_axes=added, meta=meta, token=f"xcpd-{name}"
    )


def labels(detections: Detections | da.Array, time_chunks: tuple[int, ...]) -> Data:
    if isinstance(detections, Detections):
        return detections.labels(0, sum(time_chunks))
    spans = _literals("span", list(itertools.pairwise(bounds(time_chunks))), time_chunks)
    axes = tuple(range(detections.ndim + 1))
    meta = np.empty((0,) * len(axes), np.int32)
    return da.blockwise(
        _labels, axes, detections, axes[:-1], spans, axes[-1:], meta=meta, token="xcpd-labels"
    )


def _labels(detections: Detections, span: tuple[int, int]) -> NDArray[np.int32]:
    return detections.labels(*span)


def _literals(name: str, chunks: Sequence[object], sizes: tuple[int, ...]) -> da.Array:
    """A Dask array whose chunks are these objects, and are said to have these sizes."""
    name = f"xcpd-{name}-{tokenize(chunks)}"
    layer: dict[Key, DataNode] = {(name, i): DataNode((name, i), c) for i, c in enumerate(chunks)}
    graph = HighLevelGraph.from_collections(name, layer)
    return da.Array(graph, name, (sizes,), meta=np.empty(0, object))


class _Progression(NamedTuple):
    """Evenly spaced labels, which need not be sent to the workers one by one."""

    first: np.ndarray
    step: np.ndarray

    def take(self, positions: np.ndarray) -> np.ndarray:
        return np.asarray(self.first + positions * self.step)


def _compact(ticks: np.ndarray) -> np.ndarray | _Progression:
    if ticks.dtype.kind in "imM" and len(ticks) > 1:
        steps = np.diff(ticks)
        if (steps == steps[0]).all():
            return _Progression(ticks[0], steps[0])
    return ticks


def look_up(
    positions: Data,
    ticks: Data,
    pad: Callable[[np.ndarray, Bools], np.ndarray],
    dtype: np.dtype,
) -> Data:
    """The ticks at some positions. The ticks are in a graph once, in chunks.

    `ticks` are ``(samples,)``, or ``(*series, samples)`` with size 1 where series share them.
    `positions` are ``(*series, ...)``. ``pad(labels, listed)`` lays out the labels that were found,
    as an array of `dtype`; `listed` says which positions had one, as -1 has not.
    """
    if not isinstance(positions, da.Array) and (isinstance(ticks, np.ndarray) or ticks.ndim == 1):
        taken = _take(positions, np.asarray(ticks), (0, ticks.shape[-1]))
        return _pick(positions, [taken], pad, ticks.dtype)
    wanted: da.Array = (
        positions if isinstance(positions, da.Array) else da.from_array(positions, -1)
    )
    lazy, axes, along = _in_chunks(ticks, wanted), tuple(range(wanted.ndim)), wanted.ndim
    # The positions are cut like the ticks, so that there is one task for each chunk of those.
    own = {axis: sizes for axis, sizes in enumerate(lazy.chunks[:-1]) if lazy.shape[axis] > 1}
    aligned = wanted.rechunk(own) if own else wanted
    spans = _literals("span", list(itertools.pairwise(bounds(lazy.chunks[-1]))), lazy.chunks[-1])
    parts = da.blockwise(
        _take,
        (*axes, along),
        *(aligned, axes),
        *(lazy, (*axes[: lazy.ndim - 1], along)),
        *(spans, (along,)),
        meta=np.empty((0,) * (len(axes) + 1), object),
        token="xcpd-take",
    )
    picked = da.blockwise(
        functools.partial(_pick, pad=pad, dtype=ticks.dtype),
        axes,
        *(aligned, axes),
        *(parts, (*axes, along)),
        meta=np.empty((0,) * len(axes), dtype),
        token="xcpd-pick",
    )
    return picked.rechunk(wanted.chunks)


def _in_chunks(ticks: Data, positions: da.Array) -> da.Array:
    if isinstance(ticks, da.Array):
        return ticks
    if ticks.ndim == 1:
        parts = np.split(ticks, range(_TICKS_PER_CHUNK, len(ticks), _TICKS_PER_CHUNK))
        return _literals("ticks", list(map(_compact, parts)), tuple(map(len, parts)))
    series = zip(positions.chunks, ticks.shape[:-1], strict=False)
    return da.from_array(ticks, (*(sizes if n > 1 else -1 for sizes, n in series), -1))


class _Taken:
    """The labels that one chunk of ticks supplies, and the flat places at which they go."""

    def __init__(self, where: NDArray[np.intp], values: np.ndarray) -> None:
        self.where, self.values = where, values


def _take(positions: np.ndarray, ticks: np.ndarray | _Progression, span: tuple[int, int]) -> _Taken:
    where = np.flatnonzero((positions >= span[0]) & (positions < span[1]))
    rows = positions.ravel()[where] - span[0]
    if isinstance(ticks, _Progression) or ticks.ndim == 1:
        return _Taken(where, ticks.take(rows))
    axes = ticks.ndim - 1
    series = np.unravel_index(where, positions.shape)[:axes]
    return _Taken(
        where, np.broadcast_to(ticks, (*positions.shape[:axes], span[1] - span[0]))[*series, rows]
    )


def _pick(
    positions: np.ndarray,
    parts: list[_Taken],
    pad: Callable[[np.ndarray, Bools], np.ndarray],
    dtype: np.dtype,
) -> np.ndarray:
    picked, listed = np.empty(positions.size, dtype), np.zeros(positions.size, bool)
    for part in parts:
        picked[part.where], listed[part.where] = part.values, True
    return pad(picked[listed], listed.reshape(positions.shape))
