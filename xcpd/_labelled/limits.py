"""Each series' segments, read from its labels, which are complete even if its list is not."""

from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xcpd._core.types import Ints
from xcpd._labelled.result import BREAKPOINT, cut_dim


class _Runs(NamedTuple):
    starts: Ints
    labels: Ints
    stop: int
    """After the last sample that has a label; 0 for none."""
    length: int


class Limits:
    """The segments of one series. A series that failed has none."""

    def __init__(self, edges: Ints, labels: Ints) -> None:
        self.edges = edges
        """The first sample with a label, the breakpoints, and the end of the last segment."""
        self.labels = labels


def limits(result: xr.Dataset) -> xr.DataArray:
    """A `Limits` for each series; lazy if the labels are."""
    dim = cut_dim(result)
    if "segment" not in result or dim not in result.segment.dims:
        raise ValueError(f"this needs the result's 'segment' along {dim!r}, which was dropped")
    labels = result.segment.transpose(..., dim)
    series = labels.dims[:-1]
    index = np.empty((*labels.shape[:-1], 0), np.int64)
    if BREAKPOINT in result.dims and "breakpoint_index" in result.variables:
        index = result.breakpoint_index.transpose(*series, BREAKPOINT).data
    if labels.chunks is None:
        data = _join([_runs(labels.data)], [np.asarray(index)])
    else:
        axes = tuple(range(labels.ndim))
        runs = labels.data.map_blocks(_runs, meta=np.empty((0,) * labels.ndim, object))
        index = da.asarray(index).rechunk((*labels.chunks[:-1], -1))
        data = da.blockwise(
            _join, axes[:-1], runs, axes, index, (*axes[:-1], labels.ndim),
            meta=np.empty((0,) * len(series), object),
        )  # fmt: skip
    frame = result.coords.to_dataset().drop_dims([dim, BREAKPOINT], errors="ignore")
    frame = frame.drop_dims([d for d in frame.dims if d not in series])
    return xr.DataArray(xr.Variable(series, data, fastpath=True), frame.coords)


def _runs(labels: NDArray[Any]) -> dict[tuple[int, ...], _Runs]:
    found = {}
    for series in np.ndindex(*labels.shape[:-1]):
        line = labels[series]
        changes = np.flatnonzero(np.concatenate([[len(line) > 0], line[1:] != line[:-1]]))
        present = line[changes] >= 0
        stop = np.append(changes[1:], len(line))[: len(changes)][present].max(initial=0)
        found[series] = _Runs(changes[present], line[changes[present]], int(stop), len(line))
    return found


def _join(chunks: list[dict[tuple[int, ...], _Runs]], indexes: list[Ints]) -> NDArray[Any]:
    (index,) = indexes
    joined = np.empty(index.shape[:-1], object)
    for series in np.ndindex(*joined.shape):
        parts = [chunk[series] for chunk in chunks]
        offsets = np.cumsum([0] + [part.length for part in parts[:-1]])
        starts = np.concatenate([p.starts + o for p, o in zip(parts, offsets, strict=True)])
        labels = np.concatenate([part.labels for part in parts]).astype(np.int64)
        new = np.diff(labels, prepend=-1) != 0
        starts, labels = starts[new], labels[new]
        stops = [o + p.stop for p, o in zip(parts, offsets, strict=True) if p.stop]
        # Within a gap, the listed breakpoint comes before the first sample with the new label.
        listed = 1 + np.flatnonzero(labels[1:] <= index.shape[-1])
        earlier = index[series][labels[listed] - 1]
        starts[listed] = np.where(
            (earlier > starts[listed - 1]) & (earlier < starts[listed]), earlier, starts[listed]
        )
        joined[series] = Limits(np.append(starts, stops[-1:]).astype(np.int64), labels)
    return joined
