"""Double-double arithmetic: a number is a pair of floats, ``high + low``, with about 31 digits."""

from typing import TypeVar

from xcpd._core.jit import inline
from xcpd._core.lanes import Lanes, fused_multiply_add, like

Number = float | Lanes
Pair = tuple[float, float]
"""``(high, low)``. The functions below also work on pairs of `Lanes`."""
N = TypeVar("N", float, Lanes)

RESOLUTION = 2.0**-104
"""The relative precision of a pair: the square of float64's machine epsilon, 2⁻⁵²."""


@inline
def exact_sum(a: N, b: N) -> tuple[N, N]:
    """The rounded sum and its rounding error, by the TwoSum algorithm."""
    high = a + b
    part = high - a
    return high, (a - (high - part)) + (b - part)


@inline
def exact_product(a: N, b: N) -> tuple[N, N]:
    """The rounded product and its rounding error."""
    high = a * b
    return high, fused_multiply_add(a, b, -high)


@inline
def add(a: tuple[N, N], b: tuple[N, N]) -> tuple[N, N]:
    high, low = exact_sum(a[0], b[0])
    return high, low + (a[1] + b[1])


@inline
def subtract(a: tuple[N, N], b: tuple[N, N]) -> tuple[N, N]:
    high, low = exact_sum(a[0], -b[0])
    return exact_sum(high, low + (a[1] - b[1]))


@inline
def multiply(a: tuple[N, N], b: tuple[N, N]) -> tuple[N, N]:
    high, low = exact_product(a[0], b[0])
    return high, low + (a[0] * b[1] + a[1] * b[0])


@inline
def divide(a: tuple[N, N], b: tuple[N, N]) -> tuple[N, N]:
    first = a[0] / b[0]
    return exact_sum(first, subtract(a, multiply((first, like(first, 0.0)), b))[0] / b[0])
