"""The evidence for each breakpoint: which channels gain from it, and how sure its position is."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xcpd._calibration.series import calibrate
from xcpd._core.errors import SeriesError
from xcpd._core.types import Bools, Floats, Ints
from xcpd._solvers.evaluation import inner_edges, segment_costs
from xcpd._solvers.problem import Partition, Problem


class Evidence(NamedTuple):
    gain_share: Floats
    """``(breakpoints, live channels)``."""
    earliest: Ints
    latest: Ints


def weigh(partition: Partition, wanted: Bools, channels: int, level: float) -> Evidence:
    """The evidence for the `wanted` breakpoints. `level` is the confidence of the intervals."""
    problem, rows = replace(partition.problem, length_prior=None), partition.rows
    if not len(rows):
        return Evidence(np.empty((0, channels)), rows, rows)
    gains = np.column_stack(
        [_gains_of_channel(problem, rows, j, channels) for j in range(channels)]
    ).clip(0)
    with np.errstate(invalid="ignore"):
        shares = gains / gains.sum(axis=1, keepdims=True)

    calibration = calibrate(problem, robust=True, may_weigh=False)
    units = np.full(len(rows), calibration.unit * calibration.overlap)
    if problem.traits.scale_power:
        # The noise that blurs a position is that of the channels which change there.
        by_channel = (
            (calibration.deviation**problem.traits.scale_power).reshape(-1, channels).max(axis=0)
        )
        units *= np.where(np.isnan(shares), 1 / channels, shares) @ by_channel
    # On each side of the true position, the cost is a random walk that drifts upwards. The depth of
    # its lowest dip is exponential, so both sides dip by less than x units with probability
    # (1 - exp(-x / 2))². Setting that to the level gives x.
    allowed = -2 * math.log(1 - math.sqrt(level)) * units
    return Evidence(shares[wanted], *_intervals(problem, rows, wanted, allowed))


def _gains_of_channel(problem: Problem, rows: Ints, channel: int, channels: int) -> Floats:
    """The gains that the cost finds in one channel, or its features. NaN if it needs them all."""
    columns: Bools = np.arange(problem.source.channels) % channels == channel
    try:
        single = replace(problem, cost=problem.cost.select(columns))
    except SeriesError:
        return np.full(len(rows), np.nan)
    source = problem.source.mapped(lambda values: values[:, columns], int(columns.sum()))
    return single.with_source(source).partition_at(rows).gains


def _intervals(problem: Problem, cuts: Ints, wanted: Bools, allowed: Floats) -> tuple[Ints, Ints]:
    """The furthest that each breakpoint can move, alone, for a rise in cost within `allowed`."""
    table, rows, positions = problem.prepared.table, problem.rows, problem.prepared.positions
    edges = np.concatenate([[0], np.searchsorted(rows, cuts), [len(rows) - 1]])
    limits = np.empty((2, len(cuts)), np.int64)
    for i in np.flatnonzero(wanted):
        low, cut, high = edges[i : i + 3]
        inner = np.arange(*inner_edges(rows, problem.min_size, low, high))
        costs = segment_costs(table, np.full(len(inner), low), inner)
        costs += segment_costs(table, inner, np.full(len(inner), high))
        near = inner[costs <= costs[cut - inner[0]] + allowed[i]]
        # The change may be anywhere between the last edge that is ruled out and the next.
        limits[0, i] = positions[near[0] - 1] + 1 if near[0] > 1 else positions[near[0]]
        limits[1, i] = positions[near[-1]]
        if rows[near[-1] + 1] - rows[near[-1]] > 1 or problem.signal.step > 1:
            limits[1, i] = max(limits[1, i], positions[near[-1] + 1] - 1)
    return limits[0, wanted], limits[1, wanted]
