"""Views of one series beyond its best partition. Each returns arrays by name."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from xcpd._core.recording import Recording
from xcpd._core.types import Ints
from xcpd._engine.constraints import Constraint, Count, Penalised
from xcpd._engine.outputs import FEATURE_CHOICES
from xcpd._engine.pipeline import solve
from xcpd._engine.placement import Placement
from xcpd._engine.posing import pose
from xcpd._engine.preparation import prepare
from xcpd._engine.settings import Settings
from xcpd._solvers.hull import corners, descent, tie
from xcpd._solvers.layers import Layers
from xcpd._solvers.plans import PenalisedSearch, follow
from xcpd._solvers.problem import Partition, Problem
from xcpd._solvers.top import best_partitions
from xcpd.searches import Window

Arrays = dict[str, np.ndarray]


@dataclass(frozen=True)
class OnPrepared:
    """Runs an analysis after `prepare`, and adds the choice of features if there was one."""

    analysis: Callable[[Recording, Settings, Constraint], Arrays]

    def __call__(self, recording: Recording, settings: Settings, constraint: Constraint) -> Arrays:
        recording, settings, choice = prepare(recording, settings)
        chosen = {} if choice is None else {"features": np.array(FEATURE_CHOICES.index(choice))}
        return self.analysis(recording, settings, constraint) | chosen


def _padded_breakpoints(partitions: Sequence[Partition | None], placement: Placement) -> Ints:
    """A line for each partition, padded with -1."""
    table = np.full((len(partitions), max((len(p.rows) for p in partitions if p), default=0)), -1)
    for line, partition in zip(table, partitions, strict=True):
        if partition:
            line[: len(partition.rows)] = placement.rows_at(partition.positions)
    return table


def window_score(recording: Recording, settings: Settings, constraint: Constraint) -> Arrays:
    problem, _, _, placement = pose(recording, settings)
    assert isinstance(settings.search, Window)
    edges, scores = settings.search.scores(problem)
    score = np.full(recording.stop, np.nan)
    score[placement.rows_at(problem.prepared.positions[edges])] = scores
    return {"score": score}


def cost_by_count(recording: Recording, settings: Settings, constraint: Constraint) -> Arrays:
    problem, _, _, placement = pose(recording, settings)
    assert isinstance(constraint, Count)
    layers = Layers(problem)
    partitions = [
        layers.partition(k) for k in range(min(constraint.value, problem.most_breakpoints) + 1)
    ]
    return {
        "cost": np.array([p.cost for p in partitions]),
        "breakpoint_index": _padded_breakpoints(partitions, placement),
    }


@dataclass(frozen=True)
class PenaltyPath:
    """The optima for all penalties from `low` to `high`, by their number of breakpoints."""

    low: float | None
    high: float | None
    most: int | None
    """The path is followed only up to so many breakpoints."""

    def __call__(self, recording: Recording, settings: Settings, constraint: Constraint) -> Arrays:
        most = math.inf if self.most is None else self.most
        problem, _, _, placement = pose(recording, settings)
        path = self._follow(problem, settings.search.with_penalty, most)
        # Each partition is the optimum between its ties with its two neighbours.
        ties = itertools.starmap(tie, itertools.pairwise(path))
        ranges = itertools.pairwise([self.high or math.inf, *ties, self.low or 0])
        size = int(min(most, len(path[-1].rows))) + 1
        by_count: list[Partition | None] = [None] * size
        cost, low, high = np.full((3, size), np.nan)
        for partition, (upper, lower) in zip(path, ranges, strict=True):
            if (count := len(partition.rows)) < size:
                by_count[count] = partition
                cost[count], low[count], high[count] = partition.cost, lower, upper
        return {
            "cost": cost,
            "min_penalty": low,
            "max_penalty": high,
            "breakpoint_index": _padded_breakpoints(by_count, placement),
            "truncated": np.array(self.low is not None and len(path[-1].rows) > most),
        }

    def _follow(self, problem: Problem, search: PenalisedSearch, most: float) -> list[Partition]:
        """The optima in order, up to the first with more than `most` breakpoints."""
        few = problem.unbroken() if self.high is None else search(problem, self.high)
        if self.low is not None:
            many = search(problem, self.low)
        else:
            shares = 2 * int(most) + 1
            _, many = follow(
                descent(problem.traits, shares, lambda p: len(p.rows) > most), search, problem
            )
        return follow(corners(few, many, most), search, problem)


@dataclass(frozen=True)
class TopSegmentations:
    n_best: int

    def __call__(self, recording: Recording, settings: Settings, constraint: Constraint) -> Arrays:
        problem, _, _, placement = pose(recording, settings, fills=not constraint.is_named)
        best = solve(problem, settings.search, constraint)
        if isinstance(constraint, Penalised):
            partitions = best_partitions(best.problem, self.n_best, None, best.penalty)
        else:
            partitions = best_partitions(best.problem, self.n_best, len(best.rows), 0.0)
        index = _padded_breakpoints(partitions, placement)
        _, inverse, counts = np.unique(index, return_inverse=True, return_counts=True)
        return {
            "cost": np.array([p.cost * best.problem.unit for p in partitions]),
            "penalty": np.array(best.penalty * best.problem.unit),
            "n_breakpoints": np.array([len(p.rows) for p in partitions]),
            "breakpoint_index": index,
            "frequency": np.where(
                index < 0, np.nan, counts[inverse].reshape(index.shape) / len(partitions)
            ),
        }
