"""The boundaries of each series' segments, recovered from a result's ``segment`` labels.

The labels are used because they are always complete, whereas the list of breakpoints may have been
truncated at `max_breakpoints`.
"""

from typing import NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from xcpd._core.types import Ints
from xcpd._labelled.result import BREAKPOINT, cut_dim


class _Runs(NamedTuple):
    """The runs of equal labels in one chunk of one series, leaving out those labelled -1."""

    starts: Ints
    """Where each run starts, counted from the start of the chunk."""
    labels: Ints
    stop: int
    """The position after the last sample that has a label; 0 if none has."""
    length: int
    """The number of samples in the chunk."""


class Limits:
    """The segments of one series. A series that failed has none."""

    def __init__(self, edges: Ints, labels: Ints) -> None:
        self.edges = edges
        """The first sample with a label, the breakpoints, and the end of the last segment."""
        self.labels = labels
        """The number of each segment."""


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
        data = _join_runs([_find_runs(labels.data)], [np.asarray(index)])
    else:
        axes = tuple(range(labels.ndim))
        runs = labels.data.map_blocks(_find_runs, meta=np.empty((0,) * labels.ndim, object))
        index = da.asarray(index).rechunk((*labels.chunks[:-1], -1))
        index_axes, meta = (*axes[:-1], labels.ndim), np.empty((0,) * len(series), object)
        data = da.blockwise(_join_runs, axes[:-1], runs, axes, index, index_axes, meta=meta)
    frame = result.coords.to_dataset().drop_dims([dim, BREAKPOINT], errors="ignore")
    frame = frame.drop_dims([d for d in frame.dims if d not in series])
    return xr.DataArray(xr.Variable(series, data, fastpath=True), frame.coords)


def _find_runs(labels: np.ndarray) -> dict[tuple[int, ...], _Runs]:
    """Run-length encode a ``(*series, time)`` chunk of labels. The keys index the series."""
    found = {}
    for series in np.ndindex(*labels.shape[:-1]):
        line = labels[series]
        changes = np.flatnonzero(np.concatenate([[len(line) > 0], line[1:] != line[:-1]]))
        present = line[changes] >= 0
        stop = np.append(changes[1:], len(line))[: len(changes)][present].max(initial=0)
        found[series] = _Runs(changes[present], line[changes[present]], int(stop), len(line))
    return found


def _join_runs(chunks: list[dict[tuple[int, ...], _Runs]], indexes: list[Ints]) -> np.ndarray:
    """Join the runs of consecutive chunks into an array with a `Limits` for each series.

    `indexes` holds one array, the series' ``breakpoint_index``. Dask passes it in a list.
    """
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
        # Missing samples have no label, so a breakpoint in a gap lies before the first sample with
        # the new label. Take its exact position from the list, where the list has it.
        listed = 1 + np.flatnonzero(labels[1:] <= index.shape[-1])
        earlier = index[series][labels[listed] - 1]
        starts[listed] = np.where(
            (earlier > starts[listed - 1]) & (earlier < starts[listed]), earlier, starts[listed]
        )
        joined[series] = Limits(np.append(starts, stops[-1:]).astype(np.int64), labels)
    return joined
