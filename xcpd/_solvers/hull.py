"""Searching over the penalty. Each search here is a plan, as `xcpd._solvers.plans` defines it.

Plot the least cost against the number of breakpoints. The optimum for a penalty is a corner of the
lower convex hull of those points, and the penalty is the slope of a tangent there.
"""

import math
from collections.abc import Callable

from xcpd._core.traits import Traits
from xcpd._solvers.budget import within
from xcpd._solvers.plans import Optimum, P, Plan

# A descent divides the penalty by at least this at each step, and after so many steps (a factor of
# 16 million) goes straight to 0. These affect only the speed.
_LEAST_DIVISOR = 4
_MOST_DESCENTS = 12


def tie(few: Optimum, many: Optimum) -> float:
    """The penalty at which two partitions are equally good."""
    return max(0.0, (few.cost - many.cost) / (len(many.rows) - len(few.rows)))


def corners(few: P, many: P, most: float = math.inf) -> Plan[P, list[P]]:
    """The corners from `few` to `many`, in order, with about two searches for each (CROPS).

    They end with the first that has over `most` breakpoints.
    """
    found, pending = [few], [many] if len(many.rows) > len(few.rows) else []
    while pending and len(found[-1].rows) <= most:
        if (corner := (yield from _corner_between(found[-1], pending[-1]))) is not None:
            pending.append(corner)
        else:
            found.append(pending.pop())
    return found


def descent(traits: Traits, shares: int, is_enough: Callable[[P], bool]) -> Plan[P, tuple[P, P]]:
    """Lower the penalty from infinity until an optimum `is_enough`, or else down to 0.

    Returns the last two optima. A search is slow when the penalty is near the noise level, so the
    large ones come first. Each is at most the cost that is left to gain, divided by `shares`.
    """
    penalty = math.inf
    if is_enough(optimum := (yield penalty)):
        return optimum, optimum
    # A sum of errors can fall to about 0. For any other cost, the least must be searched for.
    finest = None if traits.scale_power else (yield 0.0)
    for _ in range(_MOST_DESCENTS):
        left_to_gain = optimum.cost - (finest.cost if finest else 0)
        penalty = min(penalty / _LEAST_DIVISOR, left_to_gain / shares)
        if penalty <= 0:
            break
        before, optimum = optimum, (yield penalty)
        if is_enough(optimum):
            return before, optimum
    return optimum, finest or (yield 0.0)


def corner_with_count(traits: Traits, count: int) -> Plan[P, P]:
    """The first corner with at least so many breakpoints, or else the last of all."""

    def excess(optimum: P) -> int:
        return len(optimum.rows) - count

    _, many = yield from _bracket(traits, excess, shares=2 * count + 1)
    return many


def corners_around_budget(traits: Traits, budget: float) -> Plan[P, tuple[P, P]]:
    """The last corner whose cost is over the budget, and the next, if there is one."""
    return _bracket(traits, lambda p: 1 if within(p.cost, budget) else -1, _LEAST_DIVISOR)


def _bracket(traits: Traits, excess: Callable[[P], int], shares: int) -> Plan[P, tuple[P, P]]:
    """Neighbouring corners, between which `excess` stops being negative.

    The second is returned as soon as its excess is 0. If its excess is still negative, it is the
    partition of least cost.
    """

    def is_enough(optimum: P) -> bool:
        return excess(optimum) >= 0

    few, many = yield from descent(traits, shares, is_enough)
    while excess(many) > 0 and (corner := (yield from _corner_between(few, many))):
        few, many = (corner, many) if excess(corner) < 0 else (few, corner)
    return few, many


def _corner_between(few: P, many: P) -> Plan[P, P | None]:
    if len(many.rows) <= len(few.rows) + 1:
        return None
    optimum = yield tie(few, many)
    return optimum if len(few.rows) < len(optimum.rows) < len(many.rows) else None
