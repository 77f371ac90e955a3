"""Segmenting one block of series, and laying out what was found as arrays."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from xcpd._core.errors import MissingValueError, SeriesError, SeriesWarning, Status
from xcpd._core.recording import Recording
from xcpd._core.types import Floats, Ints
from xcpd._core.workspace import Workspace
from xcpd._engine.pipeline import Outcome, explained, segment_recording
from xcpd._engine.settings import Constraint, Settings
from xcpd._parallel.archive import Region
from xcpd._parallel.notices import notify
from xcpd._parallel.reading import Block

T = TypeVar("T")

_NAMED = 3  # series in one warning


@dataclass(frozen=True)
class Found:
    """All that is known of a block. It is small: every output is made from it."""

    status: NDArray[np.int8]
    n_breakpoints: Ints
    n_samples: Ints
    cost: Floats
    penalty: Floats
    lists: dict[str, NDArray[Any]]
    """By the names of `Detection`: a line for each breakpoint, of one series after another."""
    blank: dict[tuple[int, ...], NDArray[np.uint8]]
    """`Survey.blank`, by series."""

    def padded(self, name: str, width: int, fill: float) -> NDArray[Any]:
        values, counts = self.lists[name], np.maximum(self.n_breakpoints.ravel(), 0)
        series = np.repeat(np.arange(len(counts)), counts)
        place = np.arange(len(values)) - (np.cumsum(counts) - counts)[series]
        table = np.full((len(counts), width, *values.shape[1:]), fill, values.dtype)
        table[series[place < width], place[place < width]] = values[place < width]
        return table.reshape(*self.status.shape, *table.shape[1:])

    def labels(self, start: int, stop: int) -> NDArray[np.int32]:
        counts = self.n_breakpoints.ravel()
        # Every series has one more run than it has breakpoints; one that failed has a run of -1.
        runs = np.maximum(counts, 0) + 1
        firsts = np.cumsum(runs) - runs
        numbers = np.arange(runs.sum()) - np.repeat(firsts + (counts < 0), runs)
        begins = np.full(len(numbers), start)
        begins[numbers > 0] = np.clip(self.lists["breakpoints"], start, stop)
        ends = np.roll(begins, -1)
        ends[firsts + runs - 1] = stop
        labels = np.repeat(numbers.astype(np.int32), ends - begins)
        labels = labels.reshape(*self.status.shape, stop - start)
        for series, bits in self.blank.items():
            blank = np.unpackbits(bits[start // 8 : -(-stop // 8)])[start % 8 :][: stop - start]
            labels[series][blank.view(bool)] = -1
        return labels


@dataclass(frozen=True)
class Job:
    settings: Settings
    constraint: Constraint
    """Its value is None where each series has its own."""
    raises: bool
    width: int | None
    names: tuple[tuple[str, NDArray[Any] | None], ...]

    def __call__(
        self, block: Block, region: Region, values: NDArray[Any] | None, workspace: Workspace
    ) -> Found:
        status, outcomes = self.each(
            segment_recording, self._excess, block, region, values, workspace
        )
        counts, samples = np.full(block.shape, -1), np.zeros(block.shape, np.int64)
        cost, penalty = np.full(block.shape, math.nan), np.full(block.shape, math.nan)
        none, blank = np.empty(0, np.int64), {}
        lists: dict[str, list[Any]] = {"breakpoints": [none], "gain": [np.empty(0)]}
        if self.settings.evidence is not None:
            lists |= {
                "earliest": [none],
                "latest": [none],
                "gain_share": [np.empty((0, self.settings.channels))],
            }
        for series, (found, survey, used) in outcomes.items():
            counts[series], samples[series] = len(found.breakpoints), used
            cost[series], penalty[series] = found.cost, found.penalty
            for name, parts in lists.items():
                parts.append(getattr(found, name))
            if survey.blank is not None:
                blank[series] = survey.blank
        joined = {name: np.concatenate(parts) for name, parts in lists.items()}
        return Found(status, counts, samples, cost, penalty, joined, blank)

    def each(
        self,
        function: Callable[[Recording, Settings, Constraint], T],
        excess: Callable[[T], str | None],
        block: Block,
        region: Region,
        values: NDArray[Any] | None,
        workspace: Workspace,
    ) -> tuple[NDArray[np.int8], dict[tuple[int, ...], T]]:
        """Apply a function to each series. `excess` says what of its answer will not be listed."""
        status, answers, problems = np.zeros(block.shape, np.int8), {}, []
        for series, recording in block.recordings(workspace):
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

    def _excess(self, outcome: Outcome) -> str | None:
        count = len(outcome.detection.breakpoints)
        if self.width is None or count <= self.width:
            return None
        return f"only {self.width} of its {count} breakpoints are listed (its labels are whole)"

    def _constraint(self, value: Any) -> Constraint:
        if self.constraint.value is not None:
            return self.constraint
        try:
            return self.constraint._replace(value=value).checked()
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
