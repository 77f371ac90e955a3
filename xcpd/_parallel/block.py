"""Segmenting one block of series."""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from xcpd._core.errors import MissingValueError, SeriesError, SeriesWarning, Status
from xcpd._core.failure import explained
from xcpd._core.recording import Recording
from xcpd._core.workspace import Workspace
from xcpd._engine import batch
from xcpd._engine.constraints import Constraint
from xcpd._engine.pipeline import Outcome, segment_recording
from xcpd._engine.settings import Settings
from xcpd._parallel.archive import Region
from xcpd._parallel.found import Found
from xcpd._parallel.notices import notify
from xcpd._parallel.reading import Block

T = TypeVar("T")

_SLAB_VALUES = 1 << 19
_NAMED = 3  # series in one warning


@dataclass(frozen=True)
class Job:
    settings: Settings
    constraint: Constraint | type[Constraint]
    """Only its kind, if each series has its own value."""
    raises: bool
    width: int | None
    in_batches: bool
    names: tuple[tuple[str, NDArray[Any] | None], ...]

    def __call__(
        self, block: Block, region: Region, values: NDArray[Any] | None, workspace: Workspace
    ) -> Found:
        found = self._in_batches(block, workspace)
        left = map(tuple, np.argwhere(found.n_breakpoints < 0).tolist())
        status, outcomes = self.each(
            self._segment, self._excess, block, region, values, workspace, left
        )
        owners = [np.repeat(np.arange(status.size), found.n_breakpoints.ravel().clip(0))]
        lists = {name: [values] for name, values in found.lists.items()}
        for series, (detection, survey, used) in outcomes.items():
            found.n_breakpoints[series], found.n_samples[series] = len(detection.breakpoints), used
            found.cost[series], found.penalty[series] = detection.cost, detection.penalty
            found.ends[series] = survey.stop
            owners.append(
                np.full(
                    len(detection.breakpoints),
                    np.ravel_multi_index(series, block.shape) if series else 0,
                )
            )
            for name, parts in lists.items():
                parts.append(getattr(detection, name))
            if survey.blank is not None:
                found.blank[series] = survey.blank
        order = np.argsort(np.concatenate(owners), kind="stable")
        return replace(
            found, status=status, lists={n: np.concatenate(p)[order] for n, p in lists.items()}
        )

    def _in_batches(self, block: Block, workspace: Workspace) -> Found:
        """What `batch` can do of the block. The other series have a count of -1."""
        size, none = math.prod(block.shape), np.empty(0, np.int64)
        lists: dict[str, Any] = {"breakpoints": none, "gain": np.empty(0)}
        if self.settings.evidence is not None:
            lists |= {
                "earliest": none,
                "latest": none,
                "gain_share": np.empty((0, self.settings.channels)),
            }
        counts, ends, costs, penalty = (
            np.full(size, -1),
            np.zeros(size, np.int64),
            np.zeros(size),
            math.nan,
        )
        if self.in_batches and size and workspace.resident:
            step, penalty = (
                max(1, _SLAB_VALUES // (block.length * max(1, block.channels))),
                cast(float, self.constraint.value),
            )
            slabs = (block.slab(first, min(first + step, size)) for first in range(0, size, step))
            counts, ends, costs, breakpoints, gains = batch.segment_many(
                slabs, block.length, self.settings, penalty
            )
            # Those with too many to list are done again, so that they get their warning.
            fits = counts <= (block.length if self.width is None else self.width)
            kept = np.repeat(fits, counts.clip(0))
            lists, counts = (
                {"breakpoints": breakpoints[kept], "gain": gains[kept]},
                np.where(fits, counts, -1),
            )
        done = (counts >= 0).reshape(block.shape)
        ends = np.where(done, ends.reshape(block.shape), 0)
        return Found(
            np.zeros(block.shape, np.int8), counts.reshape(block.shape), ends.copy(),
            np.where(done, costs.reshape(block.shape), math.nan), np.where(done, penalty, math.nan),
            lists, {}, ends,
        )  # fmt: skip

    def each(
        self,
        function: Callable[[Recording, Settings, Constraint], T],
        excess: Callable[[T], str | None],
        block: Block,
        region: Region,
        values: NDArray[Any] | None,
        workspace: Workspace,
        only: Iterable[tuple[int, ...]] | None = None,
    ) -> tuple[NDArray[np.int8], dict[tuple[int, ...], T]]:
        """Apply a function to each series. `excess` says what of its answer will not be listed."""
        status, answers, problems = np.zeros(block.shape, np.int8), {}, []
        for series in np.ndindex(*block.shape) if only is None else only:
            recording = block.recording(series, workspace)
            try:
                constraint = self._constraint(None if values is None else values[series])
                answers[series] = explained(function, recording, self.settings, constraint)
            except SeriesError as error:
                message = f"{name_series(self.names, region, series)}: {error}"
                if self.raises or isinstance(error, MissingValueError):
                    raise type(error)(message, error.status) from None
                status[series] = error.status
                problems.append(message)
                continue
            if (lost := excess(answers[series])) is not None:
                status[series] = Status.TRUNCATED
                problems.append(
                    f"{name_series(self.names, region, series)}: {lost}; raise max_breakpoints"
                )
        if problems:
            _warn(status, problems)
        return status, answers

    def _segment(self, recording: Recording, settings: Settings, constraint: Constraint) -> Outcome:
        return segment_recording(recording, settings, constraint)

    def _excess(self, outcome: Outcome) -> str | None:
        count = len(outcome.detection.breakpoints)
        if self.width is None or count <= self.width:
            return None
        return f"only {self.width} of its {count} breakpoints are listed (its labels are whole)"

    def _constraint(self, value: Any) -> Constraint:
        if isinstance(self.constraint, Constraint):
            return self.constraint
        try:
            return self.constraint.of(value)
        except ValueError as error:
            raise SeriesError(str(error)) from None


def name_series(
    names: tuple[tuple[str, NDArray[Any] | None], ...], region: Region, series: tuple[int, ...]
) -> str:
    parts = []
    for (dim, labels), part, i in zip(names, region, series, strict=True):
        label = part.start + i if labels is None else labels[part.start + i]
        parts.append(f"{dim}={str(label)!r}" if isinstance(label, str) else f"{dim}={label}")
    return ", ".join(parts) or "the series"


def _warn(status: NDArray[np.int8], problems: list[str]) -> None:
    tally = Counter(Status(flag).name.lower() for flag in status[status != Status.OK])
    counts = ", ".join(f"{count} {name}" for name, count in tally.items())
    more = f"; and {len(problems) - _NAMED} more" if len(problems) > _NAMED else ""
    notify(
        f"see the result's status ({counts}): {'; '.join(problems[:_NAMED])}{more}", SeriesWarning
    )
