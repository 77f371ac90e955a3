"""Segmenting one block of series."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np

from xcpd._core.errors import SeriesError
from xcpd._core.failure import call_reraising
from xcpd._core.gaps import Survey
from xcpd._core.recording import Recording
from xcpd._core.workspace import Workspace
from xcpd._engine import batch
from xcpd._engine.constraints import Constraint
from xcpd._engine.detections import Detections
from xcpd._engine.outputs import Detection
from xcpd._engine.pipeline import segment_recording
from xcpd._engine.settings import Settings
from xcpd._parallel.archive import Region, SeriesLabels
from xcpd._parallel.reading import Block
from xcpd._parallel.report import Report

T = TypeVar("T")

# The compiled loops take so many values at a time. That is 2 MB of float64, and the default penalty
# needs about a dozen times as much.
_SLAB_VALUES = 1 << 18


@dataclass(frozen=True)
class Job:
    """What is done to every block of an archive."""

    settings: Settings
    constraint: Constraint | type[Constraint]
    """Only its kind, if each series has its own value."""
    raises: bool
    width: int | None
    """How many breakpoints of a series are listed. None for all."""
    batched: bool
    """Whether series go through the compiled loops where they can."""
    labels: SeriesLabels

    def __call__(
        self, block: Block, region: Region, values: np.ndarray | None, workspace: Workspace
    ) -> Detections:
        outputs = self.settings.outputs
        report = Report(self.labels, region, raises=self.raises)
        parts, waiting = self._in_loops(block, values, workspace), np.ones(report.status.size, bool)
        for part in parts:
            waiting[part.numbers] = False
        numbers = np.flatnonzero(waiting).tolist()
        for number, answer in each_series(self.detect, numbers, block, values, workspace, report):
            parts.append(Detections.of_one(number, *answer, outputs))
        detections = Detections.gathered(parts, block.shape, outputs, self.settings.channels)
        counts = detections.values["n_breakpoints"].ravel()
        for number in [] if self.width is None else np.flatnonzero(counts > self.width).tolist():
            loss = f"only {self.width} of its {counts[number]} breakpoints are listed"
            report.truncate(number, f"{loss} (its labels are whole)")
        report.warn()
        detections.values["status"] = report.status
        return detections

    def detect(self, recording: Recording, value: object) -> tuple[Detection, Survey]:
        return segment_recording(*self.settings.fitted_to(recording), self.constraint_for(value))

    def constraint_for(self, value: object) -> Constraint:
        """`value` is that of one series, if each has its own."""
        if isinstance(self.constraint, Constraint):
            return self.constraint
        try:
            return self.constraint.of(value)
        except ValueError as error:
            raise SeriesError(str(error)) from None

    def _valid_constraint_for(self, value: object) -> Constraint | None:
        try:
            return self.constraint_for(value)
        except SeriesError:
            return None

    def _in_loops(
        self, block: Block, values: np.ndarray | None, workspace: Workspace
    ) -> list[Detections]:
        size = math.prod(block.shape)
        if not (self.batched and size and workspace.resident):
            return []
        constraints: Constraint | list[Constraint | None]
        if isinstance(self.constraint, Constraint):
            constraints = self.constraint
        else:
            assert values is not None
            constraints = [self._valid_constraint_for(values[i]) for i in np.ndindex(block.shape)]
        traits = self.settings.cost.traits(len(self.settings.segmented))
        columns = max(1, block.channels * (1 + traits.lags), traits.transformed_channels or 0)
        step = max(1, _SLAB_VALUES // (block.length * columns))
        slabs = (block.slab(first, min(first + step, size)) for first in range(0, size, step))
        return list(batch.segment_slabs(slabs, block.length, self.settings, constraints))


def each_series(
    function: Callable[[Recording, object], T],
    numbers: Iterable[int],
    block: Block,
    values: np.ndarray | None,
    workspace: Workspace,
    report: Report,
) -> Iterator[tuple[int, T]]:
    """Call ``function(recording, value)`` for these series. Those that fail are reported."""
    for number in numbers:
        series = tuple(map(int, np.unravel_index(number, block.shape)))
        recording = block.recording(series, workspace, partial(report.caution, number))
        try:
            answer = call_reraising(function, recording, None if values is None else values[series])
        except SeriesError as error:
            report.fail(number, error)
        else:
            yield number, answer
