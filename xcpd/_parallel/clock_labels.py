"""Reading the times of the breakpoints in the task that finds them.

A later task that looked them up in each series' own clock would make Dask hold the clock's chunks
until the search ended, which is the whole clock if chunks are regrouped.
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import dask.array as da
import numpy as np

from xcpd._core.ticks import from_two_parts
from xcpd._core.types import Bools, Ints
from xcpd._core.workspace import Workspace
from xcpd._engine.timing import OWN_CLOCK_COLUMNS
from xcpd._parallel import outputs
from xcpd._parallel.archive import Region
from xcpd._parallel.graph import Work
from xcpd._parallel.reading import Block

T = TypeVar("T")


@dataclass(frozen=True)
class _Timed(Generic[T]):
    answer: T
    labels: np.ndarray


@dataclass(frozen=True)
class WithClockLabels(Generic[T]):
    """Does some work on a block, and then reads the clock at the breakpoints."""

    work: Work[T]
    positions: Callable[[T], Ints]
    """Gives the ``(*series, ...)`` breakpoints in the work's answer, padded with -1."""
    column: int
    """The first of the block's columns that hold the clock."""
    dtype: np.dtype
    """The clock's own."""
    pad: Callable[[np.ndarray, Bools], np.ndarray]
    """As for `outputs.look_up`."""

    def __call__(
        self, block: Block, region: Region, values: np.ndarray | None, workspace: Workspace
    ) -> _Timed[T]:
        answer = self.work(block, region, values, workspace)
        positions = self.positions(answer)
        parts = np.full((*positions.shape, OWN_CLOCK_COLUMNS), np.nan)
        columns = slice(self.column, self.column + OWN_CLOCK_COLUMNS)
        for series, recording in block.recordings(workspace):
            listed = positions[series] >= 0
            rows, order = np.unique(positions[series][listed], return_inverse=True)
            times = [recording.read(row, row + 1)[0, columns] for row in rows.tolist()]
            parts[series][listed] = np.reshape(times, (-1, OWN_CLOCK_COLUMNS))[order]
        timed = ~np.isnan(parts[..., 0])
        whole, rest = parts[timed].T
        return _Timed(answer, self.pad(from_two_parts(whole, rest, self.dtype), timed))


def answers(blocks: da.Array) -> da.Array:
    """What the work itself returned, from the blocks that `WithClockLabels` gives."""
    return outputs.extract(blocks, "answer", operator.attrgetter("answer"), object)  # type: ignore[return-value]


def labels(blocks: da.Array, name: str, dtype: np.dtype, *sizes: int) -> da.Array:
    """The times of the breakpoints. `sizes` are those of their dimensions beyond the series."""
    return outputs.extract(blocks, name, operator.attrgetter("labels"), dtype, *sizes)  # type: ignore[return-value]
