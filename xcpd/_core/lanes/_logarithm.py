"""A logarithm in vector instructions. LLVM's own calls the C library once for each lane."""

import math
from collections.abc import Sequence

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Signature

from xcpd._core.jit import built_in, inline
from xcpd._core.lanes._vector import INT32, LANES, VECTOR, WIDTH, Lanes

_FRACTION_BITS = 52  # of a float64; its exponent is above them
_ROOT_OF_HALF = math.sqrt(0.5)
_LOG_OF_TWO = math.log(2)


def _lower_split(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Sequence[ir.Value]
) -> ir.Value:
    integers = ir.VectorType(ir.IntType(64), WIDTH)
    least = ir.Constant(integers, [np.array(_ROOT_OF_HALF).view(np.int64).item()] * WIDTH)
    shift = ir.Constant(integers, [_FRACTION_BITS] * WIDTH)
    bits = builder.bitcast(arguments[0], integers)
    power = builder.ashr(builder.sub(bits, least), shift)
    rest = builder.bitcast(builder.sub(bits, builder.shl(power, shift)), VECTOR)
    # Only AVX-512 can convert a vector of 64-bit integers.
    power = builder.sitofp(builder.trunc(power, ir.VectorType(INT32, WIDTH)), VECTOR)
    return context.make_tuple(builder, signature.return_type, [rest, power])


@built_in(lambda lanes: types.UniTuple(LANES, 2), _lower_split)
def _split(lanes: Lanes) -> tuple[Lanes, Lanes]:
    """A number from √½ to √2, and the power of 2 by which it must be multiplied."""
    fraction, power = np.frexp(lanes)
    small = fraction < _ROOT_OF_HALF
    return fraction * (1 + small), power - small.astype(np.float64)


@inline
def quick_log(lanes: Lanes) -> Lanes:
    """The logarithm of positive, finite, normal numbers, with a relative error under 1e-13.

    It sums the series of ``log x = 2·artanh((x - 1) / (x + 1))``, in an order (Estrin's) in which
    few operations wait for each other.
    """
    rest, power = _split(lanes)
    ratio = (rest - 1.0) / (rest + 1.0)
    square = ratio * ratio
    fourth = square * square
    early = (2 / 1 + 2 / 3 * square) + (2 / 5 + 2 / 7 * square) * fourth
    late = (2 / 9 + 2 / 11 * square) + (2 / 13 + 2 / 15 * square) * fourth
    return power * _LOG_OF_TWO + ratio * (early + late * (fourth * fourth))
