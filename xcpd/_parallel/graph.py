"""Running a function on each block of series, now or in a Dask graph."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import dask
import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, GraphNode, List, Task, TaskRef
from dask.typing import Key

from xcpd._core.workspace import Workspace
from xcpd._parallel.archive import Archive, Chunks, Region, Source, Tile, bounds, regions, shape_of
from xcpd._parallel.plan import Layout
from xcpd._parallel.reading import Block, Feed, plain
from xcpd._parallel.shuffle import File
from xcpd._parallel.staging import Fetcher, Index, Run
from xcpd._parallel.types import Data

T = TypeVar("T")

Work = Callable[[Block, Region, np.ndarray | None, Workspace], T]
"""Takes a block, its place, and a value for each of its series."""


def block_in_memory(archive: Archive) -> Block:
    arrays = dask.compute(*(source.array for source in archive.sources)) if archive.lazy else None
    archive = archive if arrays is None else Archive.of(list(arrays), archive.names)
    feeds = [Feed(s.tiles, [plain(s.array)].__getitem__) for s in archive.sources]
    return Block(feeds, archive.shape, archive.length, archive.channels)


def run_now(work: Work[T], archive: Archive, layout: Layout, values: Data | None) -> T:
    block = block_in_memory(archive)
    if values is not None:
        values = np.broadcast_to(np.asarray(values), archive.shape)
    return work(block, tuple(slice(0, size) for size in archive.shape), values, layout.workspace)


class _Part(NamedTuple):
    """Where a block lies in one source."""

    stack: tuple[int, ...]
    within: Region


@dataclass(frozen=True)
class _Common:
    """What all tasks have in common. It is in the graph once."""

    work: Work[object]
    tiles: list[list[Tile]]
    fetchers: list[Fetcher | None]
    workspace: Workspace
    length: int
    channels: int
    run: Run | None = None
    """Where chunks are staged, each computation has its own."""

    def fetcher(self, source: int) -> Fetcher:
        fetcher = self.fetchers[source]
        assert fetcher is not None
        return fetcher

    def begun(self, job: str) -> "_Common":
        return replace(self, run=Run(job))


def run_lazily(
    work: Work[object], archive: Archive, layout: Layout, values: Data | None, staging: str | bool
) -> da.Array:
    """An array with one chunk for each block: whatever `work` returns."""
    sources = [_chunked(source, layout) for source in archive.sources]
    blocks = list(regions(layout.chunks))
    places = [[_Part(*source.locate(region)) for _, region in blocks] for source in sources]
    fetchers = [
        Fetcher(source, parts, staging) if indirect else None
        for source, parts, indirect in zip(sources, places, layout.indirect, strict=True)
    ]
    inputs = [source.array for source in sources]
    by_block = None if values is None else _in_blocks(values, archive.shape, layout.chunks)
    if by_block is not None:
        inputs.append(by_block.array)
    scratches = [fetcher.scratch for fetcher in fetchers if fetcher and fetcher.scratch]
    token = tokenize(work, inputs, layout, [scratch.name for scratch in scratches])
    name, job = f"xcpd-search-{token}", f"xcpd-job-{token}"
    for scratch in scratches:
        scratch.remove_when_unused(job)
    tiles = [source.tiles for source in sources]
    common = _Common(work, tiles, fetchers, layout.workspace, archive.length, archive.channels)
    layer: dict[Key, GraphNode] = {
        job: Task(job, common.begun, job) if scratches else DataNode(job, common)
    }

    needs = [
        _add_reading(layer, job, k, source, fetchers[k], places[k])
        for k, source in enumerate(sources)
    ]
    for number, (index, region) in enumerate(blocks):
        parts = [each[number] for each in places]
        chunks_of = List(*(each[number] for each in needs))
        value, within = None, None
        if by_block is not None:
            chunk, within = by_block.locate(region)
            value = TaskRef((by_block.array.name, *chunk))
        task = functools.partial(_run_block, index, region, parts, within)
        layer[name, *index] = Task((name, *index), task, TaskRef(job), chunks_of, value)
    graph = HighLevelGraph.from_collections(name, layer, dependencies=inputs)
    return da.Array(graph, name, layout.chunks, meta=np.empty((0,) * len(archive.shape), object))


def _in_blocks(values: Data, shape: tuple[int, ...], chunks: Chunks) -> Source:
    """A value for each series, chunked so that each block lies in one chunk.

    Lazy chunks are not split. Dask would run the searches in the order of the splitting tasks,
    which is scattered, so that a write would complete no batch until most blocks were done.
    """
    whole = np.broadcast_to(values, shape)
    if not isinstance(whole, da.Array):
        array = da.from_array(whole, chunks)
    else:
        pairs = zip(whole.chunks, chunks, strict=True)
        common = (np.intersect1d(bounds(own), bounds(wanted)) for own, wanted in pairs)
        array = whole.rechunk(tuple(tuple(np.diff(edges).tolist()) or (0,) for edges in common))
    return Source(array, shape, 0)


def _chunked(source: Source, layout: Layout) -> Source:
    """A variable in memory, among lazy ones, is cut into the blocks."""
    if source.lazy:
        return source
    sizes = zip(layout.chunks, source.series_bounds, strict=True)
    chunks = tuple((1,) if edges is None else size for size, edges in sizes)
    array = da.from_array(source.array, chunks + source.chunks[len(chunks) :])
    return Source(array, source.series_shape, source.first_channel)


def _add_reading(
    layer: dict[Key, GraphNode],
    job: str,
    k: int,
    source: Source,
    fetcher: Fetcher | None,
    parts: list[_Part],
) -> Sequence[List | TaskRef | None]:
    """For each block, its chunks of source `k`, or the task after which they are staged."""
    chunks = {
        stack: [TaskRef((source.array.name, *stack, *tile.chunk)) for tile in source.tiles]
        for stack in dict.fromkeys(part.stack for part in parts)
    }
    if fetcher is None:
        stacks = {stack: List(*each) for stack, each in chunks.items()}
        return [stacks[part.stack] for part in parts]
    if fetcher.scratch is None:
        return [None] * len(parts)

    def add(
        kind: str, index: Index, function: Callable[..., object], *arguments: object
    ) -> TaskRef:
        key: Key = (job.replace("job", f"{kind}-{k}"), *index)
        layer[key] = Task(key, function, *arguments)
        return TaskRef(key)

    writers: dict[tuple[Index, File], TaskRef] = {}
    for stack, shuffle in fetcher.shuffles.items():
        for tile, chunk in enumerate(chunks[stack]):
            stage = functools.partial(_stage, k, stack, tile)
            writers[stack, File(0, 0, tile)] = add(
                "stage", (*stack, tile), stage, TaskRef(job), chunk
            )
        for inputs, outputs in shuffle.merges():
            merge = functools.partial(_merge, k, stack, inputs, outputs)
            after = List(*(writers[stack, file] for file in inputs))
            task = add("shuffle", (*stack, *outputs[0]), merge, TaskRef(job), after)
            writers |= {(stack, file): task for file in outputs}
    groups = [(part.stack, fetcher.shuffles[part.stack].group_of(part.within)) for part in parts]
    staged = {}
    for stack, group in dict.fromkeys(groups):
        after = List(*(writers[stack, file] for file in fetcher.shuffles[stack].files_of(group)))
        staged[stack, group] = add("staged", (*stack, group), len, after)
    return [staged[group] for group in groups]


def _stage(k: int, stack: Index, tile: int, common: _Common, chunk: np.ndarray) -> None:
    common.fetcher(k).stage(stack, tile, chunk)


def _merge(
    k: int, stack: Index, inputs: list[File], outputs: list[File], common: _Common, _: object
) -> None:
    assert common.run is not None
    common.fetcher(k).merge(stack, inputs, outputs, common.workspace.folder, common.run)


def _run_block(
    index: tuple[int, ...],
    region: Region,
    parts: list[_Part],
    place_of_values: Region | None,
    common: _Common,
    chunks_of: list[list[np.ndarray]],
    values: np.ndarray | None,
) -> object:
    sources = list(zip(common.tiles, common.fetchers, parts, chunks_of, strict=True))
    feeds = [_feed(*source, common.workspace) for source in sources]
    block = Block(feeds, shape_of(region), common.length, common.channels)
    if values is not None and place_of_values:
        values = values[place_of_values]
    result = common.work(block, region, values, common.workspace)
    for _, fetcher, part, _ in sources:
        if fetcher is not None and common.run is not None:
            fetcher.release(part.stack, part.within, index, common.run)
    return result


def _feed(
    tiles: list[Tile],
    fetcher: Fetcher | None,
    part: _Part,
    chunks: list[np.ndarray],
    workspace: Workspace,
) -> Feed:
    if fetcher is None:
        return Feed(tiles, lambda k: plain(chunks[k][part.within]))
    return Feed(tiles, fetcher.reader(part.stack, part.within), workspace.resident)
