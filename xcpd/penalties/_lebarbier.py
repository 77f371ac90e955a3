"""Lebarbier's penalty, with its constant known or found from the data."""

import math
from dataclasses import dataclass

import numpy as np

from xcpd._calibration.independent import Calibration, calibrate
from xcpd._solvers.hull import corners
from xcpd._solvers.problem import Partition, Problem
from xcpd.penalties._base import Penalty
from xcpd.searches import Search

_MOST_FOR_SLOPE = 50_000


def _shape(partition: Partition, length: int) -> float:
    segments = len(partition.rows) + 1
    return segments * (2 * math.log(length / segments) + 5)


def _minimise(calibration: Calibration, search: Search, constant: float) -> Partition:
    """The penalty is concave in the count, so the optimum is also that of its own tangent.

    Following tangents from both ends brackets it, and the corners between are compared.
    """
    problem, length = calibration.problem, calibration.problem.signal.length

    def tangent(count: int) -> float:
        return constant * (2 * math.log(length / (count + 1)) + 3)

    def settle(count: int) -> Partition:
        seen = set()
        while count not in seen:
            seen.add(count)
            found = search.with_penalty(problem, tangent(count))
            count = len(found.rows)
        return found

    ends = sorted([settle(0), settle(problem.most_breakpoints)], key=lambda p: len(p.rows))
    best = min(
        corners(search.with_penalty, problem, *ends),
        key=lambda p: p.cost + constant * _shape(p, length),
    )
    return best.priced(tangent(len(best.rows)))


@dataclass(frozen=True)
class Lebarbier(Penalty):
    """``D·(2·log(n / D) + 5)`` noise variances for each parameter, with D segments.

    A result's `penalty` is its slope at the optimum.

    Examples
    --------
    >>> xcpd.detect([0] * 13 + [5] * 17, penalty="lebarbier").breakpoints
    array([13])
    """

    name = "lebarbier"
    searches = 6

    def solve(self, problem: Problem, search: Search) -> Partition:
        found = calibrate(problem)
        return _minimise(found, search, found.unit * found.parameters)


@dataclass(frozen=True)
class Slope(Penalty):
    """The slope heuristic: `Lebarbier`'s shape, with a constant from the series' own overfitting.

    Among partitions with far too many segments, about ``n / (2·log n)``, the cost falls in
    proportion to the shape. The constant is twice that rate, and at least half of `Lebarbier`'s.
    So the true changes must be fewer.

    Examples
    --------
    >>> noise = np.random.default_rng(0).normal(size=400)
    >>> xcpd.detect(noise + np.repeat([0, 5], 200), penalty="slope").breakpoints
    array([200])
    """

    name = "slope"
    searches = 16

    def solve(self, problem: Problem, search: Search) -> Partition:
        found, length = calibrate(problem), problem.signal.length
        constant = found.unit * found.parameters
        most = min(
            length / (2 * math.log(length + 1)), problem.most_breakpoints / 2, _MOST_FOR_SLOPE
        )
        points: dict[float, float] = {}
        for penalty in constant * 12 * 0.8 ** np.arange(24):
            partition = search.with_penalty(found.problem, penalty)
            if len(partition.rows) >= most / 4:
                points[_shape(partition, length)] = partition.cost
            if len(partition.rows) >= most and len(points) > 1:
                shapes, costs = np.array(list(points.items())).T
                constant = max(-2 * np.polyfit(shapes, costs - costs[0], 1)[0], constant / 2)
                break
        # A series without noise never overfits, and keeps the constant that it came with.
        return _minimise(found, search, constant)
