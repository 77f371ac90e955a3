"""Choosing how to get whole series to the engine within a memory limit."""

import math
import sys
from dataclasses import dataclass, field, replace
from typing import Literal

import dask
from dask.utils import format_bytes, parse_bytes

from xcpd._core import arguments
from xcpd._core.workspace import Workspace
from xcpd._engine.demand import Demand, machine_memory
from xcpd._parallel.archive import Archive, Chunks, Source

_DASK_CHUNKS_PER_TASK = 4  # the default limit: a chunk, its decoded copy, and room to work
# A chunk of labels takes at most 16 MB and an eighth of the limit, but is not cut shorter than
# 1,024 samples. These are round numbers, of the size that zarr and Dask handle well.
_LABEL_CHUNK_BYTES = 1 << 24
_LABEL_CHUNKS_IN_LIMIT = 8
_SHORTEST_LABEL_CHUNK = 1024
_LABEL_BYTES = 4


@dataclass(frozen=True)
class Plan:
    """How a job would run.

    Attributes
    ----------
    name : str
        ``"in-memory"``; ``"blocks"``, where each task takes whole series as they are chunked;
        ``"regroup"``, where it gathers its series from chunks that it shares with other tasks; or
        ``"stream"``, where the search is carried along each series in pieces.
    reading : str
        How a task gets its data: ``"direct"`` from Dask, ``"staged"`` through temporary files, or
        ``"reread"`` from the source.
    blocks : int
        The number of tasks that search.
    tasks : int
        The number of tasks that xcpd adds to the graph.
    memory : int
        The estimated peak of one task, in bytes.
    budget : int or None
        The limit that it was planned for.
    staged_bytes : int
        How much passes through temporary files.
    chunks : tuple of tuple of int
        The blocks' sizes along each series dimension.

    Examples
    --------
    >>> archive = xcpd.datasets.gait_archive(16)
    >>> plan = archive.cpd.plan(features="motion")
    >>> plan.name, plan.blocks
    ('blocks', 2)
    """

    name: Literal["in-memory", "blocks", "regroup", "stream"]
    reading: Literal["direct", "staged", "reread"]
    blocks: int
    tasks: int
    memory: int
    budget: int | None
    staged_bytes: int
    chunks: Chunks = field(repr=False)

    def __str__(self) -> str:
        budget = "" if self.budget is None else f" of {format_bytes(self.budget)} allowed"
        staged = f", staging {format_bytes(self.staged_bytes)}" if self.staged_bytes else ""
        return (
            f"{self.name} ({self.reading}{staged}): {self.blocks} block(s), {self.tasks} tasks, "
            f"about {format_bytes(self.memory)} a task{budget}"
        )


@dataclass(frozen=True)
class Layout:
    """A plan's decisions, as the graph needs them."""

    chunks: Chunks
    time_chunks: tuple[int, ...]
    """Of the labels."""
    indirect: tuple[bool, ...]
    """For each source, whether tasks fetch its chunks themselves."""
    workspace: Workspace
    memory: int


def memory_limit(memory: object, *, lazy: bool) -> int | None:
    if memory is None:
        chunk_bytes = parse_bytes(dask.config.get("array.chunk-size"))
        return _DASK_CHUNKS_PER_TASK * chunk_bytes if lazy else None
    if not isinstance(memory, str):
        return arguments.integer("memory", memory, 1)
    try:
        return arguments.integer("memory", parse_bytes(memory), 1)
    except ValueError as error:
        raise ValueError(f"memory must be a size such as '256MB', not {memory!r}") from error


def lay_out(archive: Archive, demand: Demand, output_bytes: int, memory: int | None) -> Layout:
    """`output_bytes` is what each series adds to the result, apart from its labels."""
    limit = machine_memory() // 2 if memory is None else memory
    lazy = [source for source in archive.sources if source.lazy]
    workspace, working = demand.workspace(limit, sum(source.series_bytes() for source in lazy))
    workspace = replace(workspace, folder=dask.config.get("temporary-directory", None))
    room = limit - working

    # Dask hands a task all the chunks that hold its series, if those fit. Where they do not, the
    # task fetches only its own part of each chunk, beginning with the largest sources.
    fetched = [False] * len(archive.sources)
    direct = sum(source.stack_bytes() for source in lazy)
    for i, source in sorted(enumerate(archive.sources), key=lambda s: -s[1].stack_bytes()):
        if direct > (room // 2 if any(fetched) else room) and _can_fetch(source):
            fetched[i], direct = True, direct - source.stack_bytes()
    indirect = [source for source, flag in zip(archive.sources, fetched, strict=True) if flag]
    # Decoding a chunk takes a second copy of it.
    in_passing = 2 * max((source.chunk_bytes() for source in indirect), default=0)

    per_series = output_bytes
    if workspace.resident:
        per_series += sum(source.series_bytes() for source in indirect)
    # Half is left free: freed blocks are not returned to the system at once.
    most = max(1, (room - direct) // 2 // per_series)
    chunks = _split(archive.common_chunks(), 1 if indirect and not workspace.resident else most)
    series = max(1, math.prod(map(max, chunks)))
    peak = direct + series * per_series + max(working, in_passing)
    label_bytes = min(_LABEL_CHUNK_BYTES, limit // _LABEL_CHUNKS_IN_LIMIT)
    span = max(_SHORTEST_LABEL_CHUNK, label_bytes // (_LABEL_BYTES * series))
    time_chunks = _split(((archive.length,),), span)[0]
    return Layout(chunks, time_chunks, tuple(fetched), workspace, peak)


def _can_fetch(source: Source) -> bool:
    """Chunks that are held by a cluster cannot be recomputed within a task, nor need they be."""
    distributed = sys.modules.get("distributed")
    return source.lazy and not (distributed and distributed.futures_of(source.array))


def _split(chunks: Chunks, most: int) -> Chunks:
    """Cut blocks to at most so many elements, cutting the first dimensions before the last."""
    result: list[tuple[int, ...]] = []
    for sizes in reversed(chunks):
        largest = max(1, *sizes)
        step = -(-largest // -(-largest // most))
        parts = [min(step, size - start) for size in sizes for start in range(0, size, step)]
        result.insert(0, tuple(parts) or (0,))
        most = max(1, most // step)
    return tuple(result)
