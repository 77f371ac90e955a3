"""Double-double arithmetic: a number is a pair of floats, ``high + low``, with about 31 digits."""

import math
from fractions import Fraction
from typing import TypeVar

from numba import types

from xcpd._core.jit import built_in, inline
from xcpd._core.lanes import Lanes

Number = float | Lanes
Pair = tuple[float, float]
"""``(high, low)``. `add` and `subtract` also work on pairs of `Lanes`."""
N = TypeVar("N", float, Lanes)

RESOLUTION = 2.0**-104
"""The relative precision of a pair: the square of float64's machine epsilon, 2⁻⁵²."""


@built_in(
    lambda a, b, c: types.float64(types.float64, types.float64, types.float64),
    lambda context, builder, signature, arguments: builder.fma(*arguments),
)
def _fused_multiply_add(a: float, b: float, c: float) -> float:
    """``a * b + c`` with one rounding."""
    if not math.isfinite(a * b + c):
        return math.nan
    return float(Fraction(a) * Fraction(b) + Fraction(c))


@inline
def exact_sum(a: N, b: N) -> tuple[N, N]:
    """The rounded sum and its rounding error, by the TwoSum algorithm."""
    high = a + b
    part = high - a
    return high, (a - (high - part)) + (b - part)


@inline
def exact_product(a: float, b: float) -> Pair:
    """The rounded product and its rounding error."""
    high = a * b
    return high, _fused_multiply_add(a, b, -high)


@inline
def add(a: tuple[N, N], b: tuple[N, N]) -> tuple[N, N]:
    high, low = exact_sum(a[0], b[0])
    return high, low + (a[1] + b[1])


@inline
def subtract(a: tuple[N, N], b: tuple[N, N]) -> tuple[N, N]:
    high, low = exact_sum(a[0], -b[0])
    return exact_sum(high, low + (a[1] - b[1]))


@inline
def multiply(a: Pair, b: Pair) -> Pair:
    high, low = exact_product(a[0], b[0])
    return high, low + (a[0] * b[1] + a[1] * b[0])


@inline
def divide(a: Pair, b: Pair) -> Pair:
    first = a[0] / b[0]
    return exact_sum(first, subtract(a, multiply((first, 0.0), b))[0] / b[0])
