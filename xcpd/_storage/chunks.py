"""How a result is cut into chunks, and the tasks that write them.

Most of a result's variables have a few numbers for each series, and a task or an object for each
block would cost far more than those. So variables that are cut alike form a *family*, with one task
for each block, into which Dask fuses the steps that make them. That task writes the labels. It
hands the small variables on to a task that writes one chunk of each for a *batch* of blocks.
"""

import functools
import itertools
import math
import uuid
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Protocol

import dask.array as da
import numpy as np
import xarray as xr
from dask.blockwise import optimize_blockwise
from dask.delayed import Delayed
from dask.layers import ArrayBlockIdDep
from dask.task_spec import List, Task, TaskRef
from numpy.typing import NDArray

from xcpd._parallel import provenance
from xcpd._parallel.layers import as_delayed
from xcpd._storage.arrays import Arrays, Chunk, Index, StoredArray, write_chunks
from xcpd._storage.node import Node

_CHUNK_VALUES = 1 << 21  # of an array that is in memory: 8 MB of labels
_BATCH_BYTES = 1 << 25  # of all the small variables together, which wait in memory


class Destination(Protocol):
    def write(self, chunks: list[Chunk]) -> None: ...


@dataclass(frozen=True)
class _Family:
    variables: dict[str, xr.Variable]
    """Lazy, with regular chunks. All are cut along the same dimensions, in the same places."""
    small: frozenset[str]
    resumable: bool
    """Only what comes from a search is. The rest is cheap, and is always written again."""

    @functools.cached_property
    def cuts(self) -> dict[Hashable, tuple[int, ...]]:
        return {d: sizes for v in self.variables.values() for d, sizes in v.chunksizes.items()}

    @functools.cached_property
    def batch(self) -> dict[Hashable, int]:
        """How many blocks a batch spans along each dimension.

        An interrupted write loses its unfinished batches. With the square root of the number of
        blocks in each, both that loss and the number of objects are small shares of the whole.
        """
        small = [self.variables[name].data for name in self.small]
        block_bytes = sum(math.prod(data.chunksize) * data.itemsize for data in small)
        blocks = math.prod(map(len, self.cuts.values()))
        left = max(1, min(math.isqrt(blocks), _BATCH_BYTES // block_bytes)) if small else 1
        spans = {}
        for dim, sizes in reversed(self.cuts.items()):
            spans[dim] = min(left, len(sizes))
            left //= spans[dim]
        return {dim: spans[dim] for dim in self.cuts}

    def spans(self, name: str) -> Index:
        """How many blocks one stored chunk of a variable spans."""
        return tuple(self.batch[d] if name in self.small else 1 for d in self.variables[name].dims)

    def axes(self, name: str) -> Index:
        return tuple(map(list(self.cuts).index, self.variables[name].dims))

    def unfinished_batches(self, arrays: Arrays, present: set[str]) -> list[Index]:
        batches, batch = set(), list(self.batch.values())
        for name in self.variables:
            axes, spans = self.axes(name), self.spans(name)
            for index, key in arrays[name].chunk_keys().items():
                if not self.resumable or f"{name}/{key}" not in present:
                    first = {a: i * span for a, i, span in zip(axes, index, spans, strict=True)}
                    batches.add(tuple(first.get(a, 0) // size for a, size in enumerate(batch)))
        return sorted(batches)

    def blocks_of(self, batch: Index) -> list[Index]:
        along = zip(batch, self.batch.values(), self.cuts.values(), strict=True)
        ranges = (range(i * span, min((i + 1) * span, len(sizes))) for i, span, sizes in along)
        return list(itertools.product(*ranges))


class Chunking:
    def __init__(self, variables: dict[str, xr.Variable], cut_dim: Hashable) -> None:
        self._variables = variables
        alike: dict[tuple[frozenset[Any], bool], dict[str, xr.Variable]] = {}
        for name, variable in variables.items():
            if variable.chunks is not None and variable.size:
                data = variable.data.rechunk(variable.data.chunksize)  # zarr's chunks are regular
                cuts = zip(variable.dims, data.chunks, strict=True)
                key = frozenset((dim, sizes) for dim, sizes in cuts if len(sizes) > 1)
                family = alike.setdefault((key, bool(provenance.witnesses(data))), {})
                family[name] = xr.Variable(variable.dims, data, fastpath=True)
        self._families = [
            _Family(each, frozenset(n for n, v in each.items() if cut_dim not in v.dims), resumable)
            for (_, resumable), each in alike.items()
        ]

    def arrays(self, zarr_format: int) -> Arrays:
        variables = self._variables.items()
        return {name: StoredArray.like(v, self._chunks(name), zarr_format) for name, v in variables}

    def _chunks(self, name: str) -> Index:
        for family in self._families:
            if name in family.variables:
                sizes = family.variables[name].data.chunksize
                return tuple(size * n for size, n in zip(sizes, family.spans(name), strict=True))
        shape = tuple(max(1, size) for size in self._variables[name].shape)
        return tuple(
            map(max, da.core.normalize_chunks("auto", shape, _CHUNK_VALUES, np.dtype("u1")))
        )

    def write_from_memory(self, arrays: Arrays, group: Node) -> None:
        chunks = (
            Chunk(name, index, variable.data[arrays[name].region(index)])
            for name, variable in self._variables.items()
            if variable.chunks is None
            for index in np.ndindex(*arrays[name].grid)
        )
        write_chunks(arrays, group, chunks)

    def tasks(self, arrays: Arrays, present: set[str], destination: Delayed) -> Delayed:
        """Write the lazy variables, but for the batches whose keys are all `present`."""
        token = uuid.uuid4().hex
        writes = []
        layer: dict[Any, Any] = {}
        for number, family in enumerate(self._families):
            writes.append(write := _block_tasks(f"xcpd-write-{token}{number}", family, destination))
            axes = {name: family.axes(name) for name in family.small}
            for batch in family.unfinished_batches(arrays, present):
                key, blocks = (f"xcpd-gather-{token}{number}", *batch), family.blocks_of(batch)
                parts = List(*(TaskRef((write.name, *block)) for block in blocks))
                gather = functools.partial(_write_batch, axes, batch, blocks)
                layer[key] = Task(key, gather, TaskRef(destination.key), parts)
        done = f"xcpd-written-{token}"
        layer[done] = Task(done, len, List(*map(TaskRef, layer)))
        graph = as_delayed(done, layer, [*writes, destination]).dask
        return Delayed(done, optimize_blockwise(graph, [(write.name,) for write in writes]))


def _block_tasks(name: str, family: _Family, destination: Delayed) -> da.Array:
    axes = {key: family.axes(key) for key in family.variables}
    every = tuple(range(len(family.cuts)))
    return da.blockwise(
        functools.partial(_write_block, axes, family.small),
        every,
        *(destination, None),
        *(ArrayBlockIdDep(tuple(family.cuts.values())), every),
        *itertools.chain(*((v.data, axes[key]) for key, v in family.variables.items())),
        name=name,
        meta=np.empty((0,) * len(every), object),
        align_arrays=False,
    )


def _write_block(
    axes: dict[str, Index],
    small: frozenset[str],
    destination: Destination,
    block: Index,
    *chunks: Any,
) -> dict[str, NDArray[Any]]:
    """It returns the small variables."""
    values = dict(zip(axes, chunks, strict=True))
    places = {name: tuple(block[axis] for axis in axes[name]) for name in axes.keys() - small}
    destination.write([Chunk(name, place, values[name]) for name, place in places.items()])
    return {name: np.asarray(values[name]) for name in small}


def _write_batch(
    axes: dict[str, Index],
    batch: Index,
    blocks: list[Index],
    destination: Destination,
    parts: list[dict[str, NDArray[Any]]],
) -> None:
    chunks = []
    for name, own in axes.items():
        places = np.array(blocks, int)[:, own] - np.array(blocks[0], int)[list(own)]
        grid = np.empty(places[-1] + 1, object)
        for place, part in zip(places, parts, strict=True):
            grid[tuple(place)] = part[name]
        chunks.append(Chunk(name, tuple(batch[axis] for axis in own), np.block(grid.tolist())))
    destination.write(chunks)
