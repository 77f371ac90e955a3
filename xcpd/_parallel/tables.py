"""Running an analysis on a block of series, and stacking its arrays."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xcpd._core.workspace import Workspace
from xcpd._parallel.archive import Region
from xcpd._parallel.block import Job
from xcpd._parallel.reading import Block


@dataclass(frozen=True)
class Tables:
    status: NDArray[np.int8]
    arrays: dict[tuple[int, ...], dict[str, NDArray[Any]]]
    """Of each series that did not fail."""

    def largest(self, name: str, axis: int) -> int:
        return max((arrays[name].shape[axis] for arrays in self.arrays.values()), default=0)

    def stacked(self, name: str, sizes: tuple[int, ...], fill: float) -> NDArray[Any]:
        table = np.full(self.status.shape + sizes, fill)
        for series, arrays in self.arrays.items():
            box = tuple(slice(min(pair)) for pair in zip(sizes, arrays[name].shape, strict=True))
            table[series + box] = arrays[name][box]
        return table


@dataclass(frozen=True)
class Analysis:
    job: Job
    function: Callable[..., dict[str, NDArray[Any]]]

    def __call__(
        self, block: Block, region: Region, values: NDArray[Any] | None, workspace: Workspace
    ) -> Tables:
        status, found = self.job.each(self.function, self._excess, block, region, values, workspace)
        return Tables(status, found)

    def _excess(self, arrays: dict[str, NDArray[Any]]) -> str | None:
        index, width = arrays.get("breakpoint_index"), self.job.width
        if arrays.get("truncated") or (
            index is not None and width is not None and index.shape[-1] > width
        ):
            return f"only partitions of up to {width} breakpoints are listed whole"
        return None
