"""Searching over the penalty.

Plot the least cost against the number of breakpoints. The optimum for a penalty is a corner of the
lower convex hull of those points, and the penalty is the slope of a tangent there.
"""

import math
from collections.abc import Callable, Iterator

from xcpd._solvers.budget import within
from xcpd._solvers.problem import Partition, Problem

PenalisedSearch = Callable[[Problem, float], Partition]

# A descent divides the penalty by at least this at each step, and after so many steps (a factor of
# 16 million) goes straight to 0. These affect only the speed.
_LEAST_DIVISOR = 4
_MOST_DESCENTS = 12


def tie(few: Partition, many: Partition) -> float:
    """The penalty at which two partitions are equally good."""
    return max(0.0, (few.cost - many.cost) / (len(many.rows) - len(few.rows)))


def corners(
    search: PenalisedSearch, problem: Problem, few: Partition, many: Partition
) -> Iterator[Partition]:
    """All corners from `few` to `many`, in order, with about two searches for each (CROPS)."""
    yield few
    pending = [many] if len(many.rows) > len(few.rows) else []
    while pending:
        if (corner := _corner_between(search, problem, few, pending[-1])) is not None:
            pending.append(corner)
        else:
            yield (few := pending.pop())


def descent(search: PenalisedSearch, problem: Problem, shares: int) -> Iterator[Partition]:
    """Optima for ever smaller penalties, from no breakpoint down to a penalty of 0.

    A search is slow when the penalty is near the noise level, so the large ones come first. Each
    penalty is at most the cost that is left to gain, divided by `shares`.
    """
    yield (optimum := problem.unbroken())
    # A sum of errors can fall to about 0. For any other cost, the least must be searched for.
    finest = None if problem.traits.scale_power else search(problem, 0.0)
    penalty = math.inf
    for _ in range(_MOST_DESCENTS):
        left_to_gain = optimum.cost - (finest.cost if finest else 0)
        penalty = min(penalty / _LEAST_DIVISOR, left_to_gain / shares)
        if penalty <= 0:
            break
        yield (optimum := search(problem, penalty))
    yield finest or search(problem, 0.0)


def corner_with_count(search: PenalisedSearch, problem: Problem, count: int) -> Partition:
    """The first corner with at least so many breakpoints, or else the last of all."""
    return _bracket(search, problem, lambda p: len(p.rows) - count, shares=2 * count + 1)[1]


def corners_around_budget(
    search: PenalisedSearch, problem: Problem, budget: float
) -> tuple[Partition, Partition]:
    """The last corner whose cost is over the budget, and the next, if there is one."""
    return _bracket(search, problem, lambda p: 1 if within(p.cost, budget) else -1, _LEAST_DIVISOR)


def _bracket(
    search: PenalisedSearch, problem: Problem, excess: Callable[[Partition], int], shares: int
) -> tuple[Partition, Partition]:
    """Neighbouring corners, between which `excess` stops being negative.

    The second is returned as soon as its excess is 0. If its excess is still negative, it is the
    partition of least cost.
    """
    optima = descent(search, problem, shares)
    few = many = next(optima)
    while excess(many) < 0 and (corner := next(optima, None)):
        few, many = many, corner
    while excess(many) > 0 and (corner := _corner_between(search, problem, few, many)):
        few, many = (corner, many) if excess(corner) < 0 else (few, corner)
    return few, many


def _corner_between(
    search: PenalisedSearch, problem: Problem, few: Partition, many: Partition
) -> Partition | None:
    if len(many.rows) <= len(few.rows) + 1:
        return None
    optimum = search(problem, tie(few, many))
    return optimum if len(few.rows) < len(optimum.rows) < len(many.rows) else None
