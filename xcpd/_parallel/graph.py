"""Running a function on each block of series, now or in a Dask graph."""

import functools
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import dask
import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, List, Task, TaskRef
from numpy.typing import NDArray

from xcpd._core.workspace import Workspace
from xcpd._parallel.archive import Archive, Region, Source, Tile, regions, shape_of
from xcpd._parallel.plan import Layout
from xcpd._parallel.reading import Block, Feed, plain
from xcpd._parallel.staging import Fetcher

Work = Callable[[Block, Region, NDArray[Any] | None, Workspace], Any]
"""Takes a block, its place, and a value for each of its series."""


def block_in_memory(archive: Archive) -> Block:
    arrays = dask.compute(*(source.array for source in archive.sources)) if archive.lazy else None
    archive = archive if arrays is None else Archive.of(list(arrays), archive.names)
    feeds = [Feed(s.tiles, [plain(s.array)].__getitem__) for s in archive.sources]
    return Block(feeds, archive.shape, archive.length, archive.channels)


def run_now(work: Work, archive: Archive, layout: Layout, values: Any) -> Any:
    block = block_in_memory(archive)
    if values is not None:
        values = np.broadcast_to(np.asarray(values), archive.shape)
    return work(block, tuple(slice(0, size) for size in archive.shape), values, layout.workspace)


class _Part(NamedTuple):
    """Where a block lies in one source."""

    stack: tuple[int, ...]
    within: Region
    readers: int


@dataclass(frozen=True)
class _Shared:
    """What all tasks have in common. It is in the graph once."""

    work: Work
    tiles: list[list[Tile]]
    fetchers: list[Fetcher | None]
    workspace: Workspace
    length: int
    channels: int


def run_lazily(
    work: Work, archive: Archive, layout: Layout, values: Any, staging: str | bool
) -> da.Array:
    """An array with one chunk for each block: whatever `work` returns."""
    sources = [_chunked(source, layout) for source in archive.sources]
    fetchers = [
        Fetcher(source, staging) if indirect else None
        for source, indirect in zip(sources, layout.indirect, strict=True)
    ]
    inputs = [source.array for source in sources]
    if values is not None:
        values = np.broadcast_to(values, archive.shape)
        values = (da.rechunk if isinstance(values, da.Array) else da.from_array)(
            values, layout.chunks
        )
        inputs.append(values)
    folders = [fetcher and fetcher.folder for fetcher in fetchers]
    token = tokenize(work, inputs, layout, folders)
    name, job = f"xcpd-search-{token}", f"xcpd-job-{token}"
    tiles = [source.tiles for source in sources]
    shared = _Shared(work, tiles, fetchers, layout.workspace, archive.length, archive.channels)
    layer: dict[Any, Any] = {job: DataNode(job, shared)}

    blocks = [(i, r, [s.locate(r) for s in sources]) for i, r in regions(layout.chunks)]
    readers = [Counter(located[k][0] for _, _, located in blocks) for k in range(len(sources))]
    needs: list[dict[tuple[int, ...], Any]] = []
    for k, source in enumerate(sources):
        needs.append({})
        for stack in readers[k]:
            indices = [stack + tile.chunk for tile in source.tiles]
            chunks = [TaskRef((source.array.name, *index)) for index in indices]
            if fetchers[k] is None:
                needs[k][stack] = List(*chunks)
            elif staging is not False:
                needs[k][stack] = _add_staging(layer, f"{k}-{token}", job, k, indices, chunks)
    for index, region, located in blocks:
        parts = [_Part(*place, readers[k][place[0]]) for k, place in enumerate(located)]
        chunks_of = List(*(needs[k].get(part.stack) for k, part in enumerate(parts)))
        value = None if values is None else TaskRef((values.name, *index))
        task = functools.partial(_run_block, index, region, parts)
        layer[name, *index] = Task((name, *index), task, TaskRef(job), chunks_of, value)
    graph = HighLevelGraph.from_collections(name, layer, dependencies=inputs)
    return da.Array(graph, name, layout.chunks, meta=np.empty((0,) * len(archive.shape), object))


def _chunked(source: Source, layout: Layout) -> Source:
    """A variable in memory, among lazy ones, is cut into the blocks."""
    if source.lazy:
        return source
    sizes = zip(layout.chunks, source.series_bounds, strict=True)
    chunks = tuple((1,) if edges is None else size for size, edges in sizes)
    array = da.from_array(source.array, chunks + source.chunks[len(chunks) :])
    return Source(array, source.series_shape, source.first_channel)


def _add_staging(
    layer: dict[Any, Any], token: str, job: str, k: int, indices: list[Any], chunks: list[TaskRef]
) -> TaskRef | None:
    """A task for each chunk of a stack, and one for its readers to wait on."""
    keys = [(f"xcpd-stage-{token}", *index) for index in indices]
    for key, index, chunk in zip(keys, indices, chunks, strict=True):
        layer[key] = Task(key, functools.partial(_stage, k, index), TaskRef(job), chunk)
    done = (f"xcpd-staged-{token}", *indices[0])
    layer[done] = Task(done, len, List(*map(TaskRef, keys)))
    return TaskRef(done)


def _stage(k: int, index: tuple[int, ...], shared: _Shared, chunk: Any) -> None:
    fetcher = shared.fetchers[k]
    assert fetcher is not None
    fetcher.stage(index, chunk)


def _run_block(
    index: tuple[int, ...],
    region: Region,
    parts: list[_Part],
    shared: _Shared,
    chunks_of: list[Any],
    values: NDArray[Any] | None,
) -> Any:
    sources = list(zip(shared.tiles, shared.fetchers, parts, chunks_of, strict=True))
    feeds = [_feed(*source, shared.workspace) for source in sources]
    block = Block(feeds, shape_of(region), shared.length, shared.channels)
    result = shared.work(block, region, values, shared.workspace)
    for _, fetcher, part, _ in sources:
        if fetcher is not None:
            fetcher.release(part.stack, index, part.readers)
    return result


def _feed(
    tiles: list[Tile], fetcher: Fetcher | None, part: _Part, chunks: Any, workspace: Workspace
) -> Feed:
    if fetcher is None:
        return Feed(tiles, lambda k: plain(chunks[k][part.within]))
    return Feed(
        tiles, lambda k: fetcher.fetch(part.stack + tiles[k].chunk, part.within), workspace.resident
    )
