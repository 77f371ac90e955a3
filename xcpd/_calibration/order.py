"""Medians and quantiles in kernels, which cannot allocate."""

from xcpd._core.jit import natural, subroutine
from xcpd._core.types import Floats


@subroutine
def order_statistic(scratch: Floats, size: int, rank: int) -> float:
    """The value with `rank` others below it in ``scratch[:size]``, which is sorted in place.

    It is Shell's sort with Knuth's gaps, which on a few values is an insertion sort.
    """
    gap = 1
    while gap < size // 9:
        gap = 3 * gap + 1
    while gap:
        for i in range(gap, size):
            value, k = scratch[natural(i)], i
            while k >= gap and scratch[natural(k - gap)] > value:
                scratch[natural(k)] = scratch[natural(k - gap)]
                k -= gap
            scratch[natural(k)] = value
        gap //= 3
    return scratch[rank]


@subroutine
def median_around(line: Floats, centre: int, radius: int, scratch: Floats) -> float:
    """The running median. Near an end, the window moves inwards; it must fit in the line."""
    size = 2 * radius + 1
    first = max(0, min(centre - radius, len(line) - size))
    for k in range(size):
        scratch[k] = line[natural(first + k)]
    return order_statistic(scratch, size, radius)
