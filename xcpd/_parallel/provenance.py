"""What a lazy result was made from, as far as its graph tells.

Dask's own names cannot say whether two runs are the same job: they hold the time at which a store
was last changed, and writing a result into the store changes it. So inputs are known by their
values. A *witness* is a task that digests some of those.
"""

import itertools
import re
from collections.abc import Sequence
from typing import Any

import dask.array as da
from dask.blockwise import Blockwise
from dask.core import flatten
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Alias, DataNode, List, Task, TaskRef

from xcpd._core.digest import digest
from xcpd._parallel.layers import as_delayed
from xcpd._parallel.reading import plain

ARGUMENTS = "-arguments"
"""Added to the key of a search's witness of its signals, it gives that of its arguments."""
_WITNESS = "xcpd-witness-"
_MOST_WITNESSED_BYTES = 1 << 26  # half of Dask's default chunk, since one task holds them all
_TASKS_COMPARED = 1000  # of a layer, whose tasks nearly always differ only in their blocks
_TOKEN = re.compile("[0-9a-f]{32}")


def witness(key: str, arrays: Sequence[Any], most_bytes: int = _MOST_WITNESSED_BYTES) -> Any:
    """It digests each array whole or, if that is lazy and over `most_bytes`, its first chunk."""
    known = digest([array for array in arrays if not isinstance(array, da.Array)])
    keys: list[Any] = []
    for array in _lazy(arrays):
        first = (array.name, *[0] * array.ndim)
        keys += flatten(array.__dask_keys__()) if array.nbytes <= most_bytes else [first]
    if not keys:
        return DataNode(key, known)
    return Task(key, _digest_chunks, known, List(*map(TaskRef, keys)))


def _lazy(arrays: Sequence[Any]) -> list[da.Array]:
    return [array for array in arrays if isinstance(array, da.Array)]


def _digest_chunks(known: str, chunks: list[Any]) -> str:
    return digest([known, *map(plain, chunks)])


def with_witnesses(found: da.Array, signals: Sequence[Any], arguments: Sequence[Any]) -> da.Array:
    """Add to a search's graph a witness of its signals, and one of its arguments for each series.

    They run only if a write asks for them.
    """
    key = _WITNESS + found.name
    tasks = {key: witness(key, signals, 0), key + ARGUMENTS: witness(key + ARGUMENTS, arguments)}
    graph = as_delayed(key, tasks, _lazy([*signals, *arguments])).dask
    return da.Array(HighLevelGraph.merge(found.dask, graph), found.name, found.chunks, meta=found)


def witnesses(array: Any) -> list[str]:
    """The keys of the witnesses of the signals, for the searches that an array comes from."""
    layers = getattr(getattr(array, "dask", None), "layers", ())
    return [name for name in layers if str(name).startswith(_WITNESS)]


def is_staged(array: Any) -> bool:
    """Whether a search that it comes from waits for staged files."""
    searches = (array.dask.layers[name.removeprefix(_WITNESS)] for name in witnesses(array))
    return any(key[0].startswith("xcpd-staged") for layer in searches for key in layer)


def edits(array: Any) -> list[Any]:
    """The layers of the graph that the user put after the searches."""
    after = [name.removeprefix(_WITNESS) for name in witnesses(array)]
    dependents = array.dask.dependents if after else {}
    for name in after:  # it grows
        after += set(dependents.get(name, ())).difference(after)
    return [array.dask.layers[name] for name in after if not name.startswith("xcpd-")]


def digest_of_edits(array: Any) -> list[str]:
    return sorted(digest(_operation(layer), _without_names) for layer in edits(array))


def _operation(layer: Any) -> Any:
    if isinstance(layer, Blockwise):  # which need not be expanded into a task for each block
        return layer.task, layer.indices, layer.output_indices
    return list(itertools.islice(layer.items(), _TASKS_COMPARED))


def _without_names(part: Any) -> Any:
    if isinstance(part, str):
        return _TOKEN.sub("", part)
    if isinstance(part, Task):
        return part.func, part.args, part.kwargs
    if isinstance(part, DataNode):
        return (part.value,)
    if isinstance(part, TaskRef | Alias):
        return (getattr(part, "target", part.key),)
    return part
