"""The tasks that write a result's chunks.

Most of a result's variables have a few numbers for each series, and scheduling a task takes longer
than making or storing those. So variables that are cut alike share a task for each block, and Dask
fuses into it the steps that make them.
"""

import functools
import uuid
from collections.abc import Callable
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr
from dask.blockwise import optimize_blockwise
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.layers import ArrayBlockIdDep
from dask.task_spec import List, Task, TaskRef

from xcpd._storage.arrays import StoredArray

Arrays = dict[str, StoredArray]


def write_chunks(
    variables: dict[str, xr.Variable], arrays: Arrays, still_to_write: Callable[[], Arrays]
) -> Delayed:
    """Write what is in memory, and return the tasks for the other missing chunks.

    Those first call `still_to_write`, and write nothing if it returns no arrays.
    """
    alike: dict[frozenset[Any], dict[str, xr.Variable]] = {}
    for name, array in arrays.items():
        variable = variables[name]
        if variable.chunks is None:
            for index in array.missing():
                array.write(index, variable.data[array.region(index)])
        elif variable.size:
            data = variable.data.rechunk(array.chunks)  # so each chunk has one writer
            cuts = zip(variable.dims, data.chunks, strict=True)
            key = frozenset((dim, sizes) for dim, sizes in cuts if len(sizes) > 1)
            alike.setdefault(key, {})[name] = xr.Variable(variable.dims, data, fastpath=True)

    token = uuid.uuid4().hex
    gate = dask.delayed(still_to_write, name=f"xcpd-gate-{token}")(
        dask_key_name=f"xcpd-begin-{token}"
    )
    writes: list[Any] = []
    keys: list[Any] = []
    for number, group in enumerate(alike.values()):
        dims = tuple(dict.fromkeys(dim for variable in group.values() for dim in variable.dims))
        axes = {name: tuple(map(dims.index, variable.dims)) for name, variable in group.items()}
        writes.append(write := _tasks(f"xcpd-write-{token}{number}", group, axes, gate))
        blocks = set()
        for name in group:
            for index in arrays[name].missing():
                place = dict(zip(axes[name], index, strict=True))
                blocks.add(tuple(place.get(axis, 0) for axis in range(len(dims))))
        keys += [(write.name, *block) for block in sorted(blocks)]
    done = f"xcpd-written-{token}"
    layer: dict[Any, Any] = {done: Task(done, len, List(*map(TaskRef, keys)))}
    graph = HighLevelGraph.from_collections(done, layer, writes)
    return Delayed(done, optimize_blockwise(graph, [(write.name,) for write in writes]))


def _tasks(
    name: str, group: dict[str, xr.Variable], axes: dict[str, tuple[int, ...]], gate: Delayed
) -> da.Array:
    """A task for each block of the group. `axes` numbers each variable's dimensions."""
    chunks: dict[int, tuple[int, ...]] = {}
    operands: list[Any] = []
    for key, variable in group.items():
        chunks |= dict(zip(axes[key], variable.data.chunks, strict=True))
        operands += [variable.data, axes[key]]
    every = tuple(range(len(chunks)))
    return da.blockwise(
        functools.partial(_write_block, axes),
        every,
        *(gate, None),
        *(ArrayBlockIdDep(tuple(chunks[axis] for axis in every)), every),
        *operands,
        name=name,
        meta=np.empty((0,) * len(every), object),
        align_arrays=False,
    )


def _write_block(
    axes: dict[str, tuple[int, ...]], arrays: Arrays, block: tuple[int, ...], *chunks: Any
) -> None:
    for (name, own), values in zip(axes.items(), chunks, strict=True) if arrays else ():
        arrays[name].write(tuple(block[axis] for axis in own), values)
