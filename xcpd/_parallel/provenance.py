"""What a lazy result was computed from, as far as its task graph tells.

Dask's own key names cannot say whether two runs are the same job. They depend on the time at which
the source store was last modified, and writing a result into that store modifies it. So inputs are
identified by their values instead. A *witness* is a task that computes a digest of some of those
values.
"""

import itertools
import re
from collections.abc import Sequence

import dask.array as da
import numpy as np
from dask.blockwise import Blockwise
from dask.core import flatten
from dask.highlevelgraph import HighLevelGraph, Layer
from dask.task_spec import Alias, DataNode, GraphNode, List, Task, TaskRef
from dask.typing import Key

from xcpd._core.digest import digest
from xcpd._parallel.layers import as_delayed
from xcpd._parallel.reading import plain

ARGUMENTS = "-arguments"
"""Append this to the key of a search's witness of its signals to get that of its arguments."""
_WITNESS = "xcpd-witness-"
# The largest lazy array that is digested whole. One task holds all its chunks, so this is half of
# Dask's default chunk size.
_MOST_WITNESSED_BYTES = 1 << 26
# Only the first tasks of a layer are digested, since its tasks nearly always differ only in the
# block that they work on. This is a round number, and docs/storage.md states it as a limit.
_TASKS_COMPARED = 1000
_TOKEN = re.compile("[0-9a-f]{32}")  # the hash in the name of a Dask layer


def witness(
    key: str, arrays: Sequence[object], most_bytes: int = _MOST_WITNESSED_BYTES
) -> GraphNode:
    """A task that digests the values of the arrays.

    Of a lazy array that is larger than `most_bytes`, only the first chunk is digested.
    """
    known = digest([array for array in arrays if not isinstance(array, da.Array)])
    keys: list[Key] = []
    for array in _dask_arrays(arrays):
        first = (array.name, *[0] * array.ndim)
        keys += flatten(array.__dask_keys__()) if array.nbytes <= most_bytes else [first]
    if not keys:
        return DataNode(key, known)
    return Task(key, _digest_chunks, known, List(*map(TaskRef, keys)))


def _dask_arrays(arrays: Sequence[object]) -> list[da.Array]:
    return [array for array in arrays if isinstance(array, da.Array)]


def _digest_chunks(known: str, chunks: list[np.ndarray]) -> str:
    return digest([known, *map(plain, chunks)])


def with_witnesses(
    found: da.Array, signals: Sequence[object], arguments: Sequence[object]
) -> da.Array:
    """Add two witnesses to a search's graph: one of its signals, and one of its `arguments`.

    The arguments are those that differ between series, such as weights. The result does not depend
    on the witnesses, so they run only if a write asks for them.
    """
    key = _WITNESS + found.name
    tasks: dict[Key, GraphNode] = {
        key: witness(key, signals, most_bytes=0),
        key + ARGUMENTS: witness(key + ARGUMENTS, arguments),
    }
    graph = as_delayed(key, tasks, _dask_arrays([*signals, *arguments])).dask
    return da.Array(HighLevelGraph.merge(found.dask, graph), found.name, found.chunks, meta=found)


def witnesses(array: object) -> list[str]:
    """The key of the witness of the signals, for each search that an array was computed from."""
    layers = getattr(getattr(array, "dask", None), "layers", ())
    return [name for name in layers if str(name).startswith(_WITNESS)]


def is_staged(array: da.Array) -> bool:
    """Whether any search that the array was computed from reads staged files."""
    searches = (array.dask.layers[name.removeprefix(_WITNESS)] for name in witnesses(array))
    return any(key[0].startswith("xcpd-staged") for layer in searches for key in layer)


def edits(array: object) -> list[Layer]:
    """The layers that the user's own operations added to the graph after the searches."""
    if not isinstance(array, da.Array):
        return []
    after = [name.removeprefix(_WITNESS) for name in witnesses(array)]
    dependents = array.dask.dependents if after else {}
    for name in after:  # the list grows until it has every layer downstream of a search
        after += set(dependents.get(name, ())).difference(after)
    return [array.dask.layers[name] for name in after if not name.startswith("xcpd-")]


def digest_of_edits(array: object) -> list[str]:
    """A digest of each of the `edits`, which does not depend on Dask's key names."""
    return sorted(digest(_describe_layer(layer), _without_names) for layer in edits(array))


def _describe_layer(layer: Layer) -> object:
    """The parts of a layer that say what it computes."""
    if isinstance(layer, Blockwise):  # one template task describes all its blocks
        return layer.task, layer.indices, layer.output_indices
    return list(itertools.islice(layer.items(), _TASKS_COMPARED))


def _without_names(part: object) -> object:
    """Strip Dask's hashes from a part of a task, since they differ between runs of the same job."""
    if isinstance(part, str):
        return _TOKEN.sub("", part)
    if isinstance(part, Task):
        return part.func, part.args, part.kwargs
    if isinstance(part, DataNode):
        return (part.value,)
    if isinstance(part, TaskRef | Alias):
        return (getattr(part, "target", part.key),)
    return part
