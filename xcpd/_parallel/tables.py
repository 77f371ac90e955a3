"""Running an analysis on a block of series, and stacking its arrays."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from xcpd._core.recording import Recording
from xcpd._core.workspace import Workspace
from xcpd._engine.analyses import Arrays
from xcpd._engine.constraints import Constraint
from xcpd._engine.settings import Settings
from xcpd._parallel.archive import Region
from xcpd._parallel.block import Job, each_series
from xcpd._parallel.reading import Block
from xcpd._parallel.report import Report

SeriesAnalysis = Callable[[Recording, Settings, Constraint], Arrays]


@dataclass(frozen=True)
class Tables:
    """What an analysis gave for a block."""

    status: NDArray[np.int8]
    arrays: dict[int, Arrays]
    """By the flat index of each series that did not fail."""

    def largest(self, name: str, axis: int) -> int:
        return max((arrays[name].shape[axis] for arrays in self.arrays.values()), default=0)

    def stacked(self, name: str, sizes: tuple[int, ...], fill: float) -> np.ndarray:
        """One array of every series, each cut or padded to these sizes."""
        table = np.full((self.status.size, *sizes), fill)
        for number, arrays in self.arrays.items():
            box = tuple(slice(min(pair)) for pair in zip(sizes, arrays[name].shape, strict=True))
            table[number, ...][box] = arrays[name][box]
        return table.reshape(self.status.shape + sizes)


@dataclass(frozen=True)
class Analysis:
    job: Job
    function: SeriesAnalysis

    def __call__(
        self, block: Block, region: Region, values: np.ndarray | None, workspace: Workspace
    ) -> Tables:
        report, width = Report(self.job.labels, region, raises=self.job.raises), self.job.width
        numbers = range(report.status.size)
        tables = dict(each_series(self._analyse, numbers, block, values, workspace, report))
        for number, arrays in tables.items():
            listed = arrays["breakpoint_index"].shape[-1] if "breakpoint_index" in arrays else 0
            if arrays.get("truncated") or (width is not None and listed > width):
                loss = f"only partitions of up to {width} breakpoints are listed whole"
                report.truncate(number, loss)
        report.warn()
        return Tables(report.status, tables)

    def _analyse(self, recording: Recording, value: object) -> Arrays:
        return self.function(
            *self.job.settings.fitted_to(recording), self.job.constraint_for(value)
        )
