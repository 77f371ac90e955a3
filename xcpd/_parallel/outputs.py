"""From the detections of each block to the arrays of a result."""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode
from dask.typing import Key
from numpy.typing import DTypeLike, NDArray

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


def look_up(positions: Data, ticks: Any, fill: np.ndarray) -> Data:
    """``ticks[positions]``, with `fill` for -1. The ticks are in a graph once, in chunks."""
    if not isinstance(positions, da.Array):
        return _pick(positions, [_take(positions, np.asarray(ticks), (0, len(ticks)))], fill)
    if not isinstance(ticks, da.Array):
        parts = np.split(ticks, range(_TICKS_PER_CHUNK, len(ticks), _TICKS_PER_CHUNK))
        ticks = _literals("ticks", list(map(_compact, parts)), tuple(map(len, parts)))
    spans = _literals("span", list(itertools.pairwise(bounds(ticks.chunks[0]))), ticks.chunks[0])
    axes, along = tuple(range(positions.ndim)), (positions.ndim,)
    taken = da.blockwise(
        _take,
        axes + along,
        positions,
        axes,
        ticks,
        along,
        spans,
        along,
        meta=np.empty((0,) * (len(axes) + 1), object),
        token="xcpd-take",
    )
    return da.blockwise(
        functools.partial(_pick, fill=fill),
        axes,
        positions,
        axes,
        taken,
        axes + along,
        meta=np.empty((0,) * len(axes), fill.dtype),
        token="xcpd-pick",
    )


class _Taken:
    """The labels that one chunk of ticks supplies, and the flat places at which they go."""

    def __init__(self, where: NDArray[np.intp], values: np.ndarray) -> None:
        self.where, self.values = where, values


def _take(positions: np.ndarray, ticks: np.ndarray | _Progression, span: tuple[int, int]) -> _Taken:
    where = np.flatnonzero((positions >= span[0]) & (positions < span[1]))
    return _Taken(where, ticks.take(positions.ravel()[where] - span[0]))


def _pick(positions: np.ndarray, parts: list[_Taken], fill: np.ndarray) -> np.ndarray:
    picked = np.full(positions.size, fill, fill.dtype)
    for part in parts:
        picked[part.where] = part.values
    return picked.reshape(positions.shape)
