"""How a result is cut into stored chunks, and the tasks that write them.

Most variables of a result are *small*: they have only a few numbers for each series. A task or a
stored object for each Dask block of each of them would cost far more than the data do.

So variables with the same chunks are grouped into a *family*, which has one task for each block.
Dask fuses the operations that produce the variables into that task. The task writes the block's
labels at once. It passes the small variables on to a second task, which collects a *batch* of
blocks and writes one chunk of each small variable.
"""

import functools
import itertools
import math
import uuid
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Protocol

import dask.array as da
import numpy as np
import xarray as xr
from dask.blockwise import optimize_blockwise
from dask.delayed import Delayed
from dask.layers import ArrayBlockIdDep
from dask.task_spec import GraphNode, List, Task, TaskRef
from dask.typing import Key

from xcpd._parallel import provenance
from xcpd._parallel.layers import as_delayed
from xcpd._storage.arrays import Arrays, Chunk, Index, StoredArray, write_chunks
from xcpd._storage.node import Node, ZarrFormat

# The most values in a stored chunk of a variable that is in memory. It is a round number, which
# makes 8 MiB of int32 labels.
_CHUNK_VALUES = 1 << 21
# The most bytes in a batch, over all the small variables. They wait in memory until the batch is
# complete, and 32 MiB is a round number that keeps this modest.
_BATCH_BYTES = 1 << 25

_Cuts = frozenset[tuple[Hashable, tuple[int, ...]]]
"""The dimensions along which a variable has several chunks, each with its chunk sizes."""


class Destination(Protocol):
    """What the tasks hand their chunks to. In practice it is a `protocol.Write`."""

    def write(self, chunks: list[Chunk]) -> None: ...


@dataclass(frozen=True)
class _Family:
    """Lazy variables whose chunks are regular, and split the same dimensions in the same places."""

    variables: dict[str, xr.Variable]
    small: frozenset[str]
    """The names of the variables that lack the dimension which was segmented."""
    resumable: bool
    """Whether a resumed write keeps the chunks that it finds. That is so only for variables that
    come from a search. The others are cheap, and are always written again."""

    @functools.cached_property
    def cuts(self) -> dict[Hashable, tuple[int, ...]]:
        """The chunk sizes along each dimension. Their order defines the axes of the family."""
        return {d: sizes for v in self.variables.values() for d, sizes in v.chunksizes.items()}

    @functools.cached_property
    def batch(self) -> dict[Hashable, int]:
        """How many blocks a batch spans along each dimension.

        An interrupted write loses its unfinished batches, so large batches waste work, while small
        ones make many objects. A batch therefore has about the square root of the number of blocks,
        which keeps both the loss and the number of objects small compared with the whole.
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
        """How many blocks one stored chunk of a variable spans, along each of its axes."""
        return tuple(self.batch[d] if name in self.small else 1 for d in self.variables[name].dims)

    def axes(self, name: str) -> Index:
        """The position of each of a variable's dimensions among the axes of the family."""
        return tuple(map(list(self.cuts).index, self.variables[name].dims))

    def unfinished_batches(self, arrays: Arrays, present: set[str]) -> list[Index]:
        """The indices of the batches to write, given the keys that are already `present`."""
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
    """The stored chunks of a result's encoded variables, and the means to write them."""

    def __init__(self, variables: dict[str, xr.Variable], cut_dim: Hashable) -> None:
        self._variables = variables
        alike: dict[tuple[_Cuts, bool], dict[str, xr.Variable]] = {}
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

    def arrays(self, zarr_format: ZarrFormat) -> Arrays:
        variables = self._variables.items()
        return {
            name: StoredArray.like(v, self._chunk_shape(name), zarr_format) for name, v in variables
        }

    def _chunk_shape(self, name: str) -> Index:
        for family in self._families:
            if name in family.variables:
                sizes = family.variables[name].data.chunksize
                return tuple(size * n for size, n in zip(sizes, family.spans(name), strict=True))
        shape = tuple(max(1, size) for size in self._variables[name].shape)
        # Dask's limit is in bytes, so with a dtype of one byte it counts values.
        return tuple(
            map(max, da.core.normalize_chunks("auto", shape, _CHUNK_VALUES, np.dtype("u1")))
        )

    def write_from_memory(self, arrays: Arrays, group: Node) -> None:
        """Write the variables that are not lazy, now."""
        chunks = (
            Chunk(name, index, variable.data[arrays[name].region(index)])
            for name, variable in self._variables.items()
            if variable.chunks is None
            for index in np.ndindex(*arrays[name].grid)
        )
        write_chunks(arrays, group, chunks)

    def tasks(self, arrays: Arrays, present: set[str], destination: Delayed) -> Delayed:
        """Build the tasks that write the lazy variables.

        A batch is skipped if all its keys are `present` and its family is resumable.
        """
        token = uuid.uuid4().hex
        writes = []
        layer: dict[Key, GraphNode] = {}
        for number, family in enumerate(self._families):
            writes.append(write := _block_tasks(f"xcpd-write-{token}{number}", family, destination))
            axes = {name: family.axes(name) for name in family.small}
            for batch in family.unfinished_batches(arrays, present):
                key: Key = (f"xcpd-gather-{token}{number}", *batch)
                blocks = family.blocks_of(batch)
                parts = List(*(TaskRef((write.name, *block)) for block in blocks))
                gather = functools.partial(_write_batch, axes, batch, blocks)
                layer[key] = Task(key, gather, TaskRef(destination.key), parts)
        done = f"xcpd-written-{token}"
        layer[done] = Task(done, len, List(*map(TaskRef, layer)))
        graph = as_delayed(done, layer, [*writes, destination]).dask
        return Delayed(done, optimize_blockwise(graph, [(write.name,) for write in writes]))


def _block_tasks(name: str, family: _Family, destination: Delayed) -> da.Array:
    """An array with one `_write_block` task for each block of the family."""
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
    *chunks: np.ndarray,
) -> dict[str, np.ndarray]:
    """Write one block of the large variables, and return that of the small ones."""
    values = dict(zip(axes, chunks, strict=True))
    places = {name: tuple(block[axis] for axis in axes[name]) for name in axes.keys() - small}
    destination.write([Chunk(name, place, values[name]) for name, place in places.items()])
    return {name: np.asarray(values[name]) for name in small}


def _write_batch(
    axes: dict[str, Index],
    batch: Index,
    blocks: list[Index],
    destination: Destination,
    parts: list[dict[str, np.ndarray]],
) -> None:
    """Join the small variables of a batch's blocks, and write one chunk of each."""
    chunks = []
    for name, own in axes.items():
        places = np.array(blocks, int)[:, own] - np.array(blocks[0], int)[list(own)]
        grid = np.empty(places[-1] + 1, object)
        for place, part in zip(places, parts, strict=True):
            grid[tuple(place)] = part[name]
        chunks.append(Chunk(name, tuple(batch[axis] for axis in own), np.block(grid.tolist())))
    destination.write(chunks)
