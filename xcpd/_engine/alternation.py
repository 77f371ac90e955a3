"""Solving for a cost with parameters that are common to all segments.

Such parameters tie the segments together, so no search over a sum of costs can find the optimum
directly. As Bai and Perron do for the partial regression model, alternate between the breakpoints
and the common parameters. Neither step raises the objective. It is run from two starts, and the
better end is kept.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from xcpd._core.types import Ints
from xcpd._engine.constraints import Constraint
from xcpd._solvers.problem import Partition, Problem

_MOST_ROUNDS = 30  # a generous limit, in case rounding makes two partitions take turns


def alternate(
    problem: Problem, constraint: Constraint, solve: Callable[[Problem, Constraint], Partition]
) -> Partition:
    """`solve` is for a problem whose cost is separable."""
    source = problem.source.holding([problem.source.whole()])

    def separated(breakpoints: Ints | None) -> Problem:
        cost, signal = problem.cost.separated(source, breakpoints)
        min_size = max(problem.min_size, cost.traits(signal.channels).min_size)
        return replace(problem, cost=cost, min_size=min_size).with_source(signal)

    def descend(breakpoints: Ints) -> Partition:
        for _ in range(_MOST_ROUNDS):
            partition = solve(separated(breakpoints), constraint)
            if np.array_equal(partition.rows, breakpoints):
                break
            breakpoints = partition.rows
        return partition

    # One start is no breakpoint. The other is the best if no parameter were common.
    starts, free = [np.empty(0, np.int64)], separated(None)
    if source.length >= 2 * free.min_size:
        starts.append(solve(free, constraint.relaxed(free)).rows)
    ends = [descend(breakpoints) for breakpoints in starts]
    price = min(end.penalty * end.problem.unit for end in ends)
    if math.isnan(price):  # a count or a budget
        return min(ends, key=lambda end: (len(end.rows), end.cost))
    return min(ends, key=lambda end: end.cost * end.problem.unit + price * len(end.rows))
