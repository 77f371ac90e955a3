"""The steady drift of each channel, which ``min_change`` must not take for a change of level.

It cannot be read from the segments that were found. A search cuts a drift where the noise makes it
look like steps, which flattens the slope within them; and small steps that it missed look like a
slope. So the best model of steps alone is compared with the best of steps and one slope.
"""

import math
from typing import NamedTuple

import numpy as np

from xcpd._core.signal import Signal
from xcpd._core.types import Floats, Ints
from xcpd._engine.levels import (
    COUNT,
    PRODUCTS,
    ROUGHNESS,
    SQUARES,
    TIME,
    TIME_SQUARES,
    VALUE,
    WEIGHT,
    grouped,
)
from xcpd._solvers.problem import Problem
from xcpd.costs import L2
from xcpd.searches import Pelt

_EVIDENT = 25
"""A slope must gain so many noise variances, which is five standard errors. Chance all but never
gives that, so levels are plain means unless the drift is evident."""
# These are round numbers.
_CELLS, _SHORTEST_CELL = 128, 16  # besides the breakpoints, a step may be at the edges of these
_MOST_ROUNDS = 12
_LEAST_NOISE = 1e-12  # of a channel's variance; it stands for the noise of data that have none
_ONE_SEGMENT = np.zeros(1, np.int64)


def cell_edges(start: int, stop: int) -> Ints:
    """Where to cut a series, so that `drift_of` can find the steps that a search left out."""
    length = max(_SHORTEST_CELL, -(-(stop - start) // _CELLS))
    return np.arange(start + length, stop, length)


class _Steps(NamedTuple):
    """The best steps for a given slope."""

    criterion: float
    """The sum of squares and Schwarz's penalty, in noise variances."""
    slope: float
    starts: Ints


def drift_of(cells: Floats) -> float:
    """The slope of one channel, or 0 if none is evident. `cells` are ``(cells, fields)``."""
    cells = cells[cells[:, COUNT] > 0]
    count = cells[:, COUNT].sum()
    if count <= len(cells) + 1 or not 0 < (variance := _noise_variance(cells)) < math.inf:
        return 0.0

    def steps_for(slope: float) -> _Steps:
        within = cells[:, SQUARES] - slope * (
            2 * cells[:, PRODUCTS] - slope * cells[:, TIME_SQUARES]
        )
        means = (cells[:, VALUE] - cells[0, VALUE] - slope * cells[:, TIME]) / math.sqrt(variance)
        signal, penalty = Signal.of(means[:, None]), 2 * math.log(count)
        signal = signal.holding([signal.whole()._replace(weights=cells[:, [WEIGHT]].copy())])
        partition = Pelt().with_penalty(Problem(signal, L2(), min_size=1), penalty)
        criterion = within.sum() / variance + partition.cost + penalty * len(partition.rows)
        return _Steps(criterion, slope, np.append(0, partition.rows))

    def descend(starts: Ints) -> _Steps:
        for _ in range(_MOST_ROUNDS):
            steps = steps_for(_slope(grouped(cells, starts)))
            if np.array_equal(steps.starts, starts):
                break
            starts = steps.starts
        return steps

    level = steps_for(0.0)
    best = min(descend(level.starts), descend(_ONE_SEGMENT), key=lambda steps: steps.criterion)
    return best.slope if best.criterion + _EVIDENT < level.criterion else 0.0


def _slope(segments: Floats) -> float:
    """By least squares, with a level for each segment."""
    total = segments.sum(axis=0)
    return float(total[PRODUCTS] / total[TIME_SQUARES]) if total[TIME_SQUARES] else 0.0


def _noise_variance(cells: Floats) -> float:
    """The long-run variance within the cells, if the noise is AR(1)."""
    total, slope = cells.sum(axis=0), _slope(cells)
    freedom = total[COUNT] - len(cells)
    squares = max(0.0, total[SQUARES] - slope * total[PRODUCTS])
    roughness = total[ROUGHNESS] - slope * slope * total[WEIGHT] * freedom / total[COUNT]
    # For a correlation r, the first differences have 2·(1 - r) times the variance, and the long-run
    # variance is (1 + r) / (1 - r) times it.
    inflation = min(max(1.0, 4 * squares / roughness - 1), freedom) if roughness > 0 else 1.0
    least = _LEAST_NOISE * grouped(cells, _ONE_SEGMENT)[0, SQUARES]
    return float(max(inflation * squares, least) / freedom)
