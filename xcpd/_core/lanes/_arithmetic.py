"""Operators and functions of `Lanes`.

Each function has two implementations. Its Python body runs when the JIT is off. In a kernel, the
lowering function given to `built_in` emits the equivalent LLVM instructions.
"""

import math
import operator
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import lower_builtin, type_callable

from xcpd._core.jit import Lowering, built_in
from xcpd._core.lanes._vector import INT32, LANES, VECTOR, WIDTH, Lanes, as_vector, call_llvm
from xcpd._core.types import Bools

Condition = float | Lanes | Bools
"""True where it is not 0. With the JIT off, a comparison of `Lanes` gives an array of booleans."""


def _on_vectors(generate: Callable[..., ir.Value]) -> Lowering:
    """Make a lowering function that calls ``generate(builder, *arguments as vectors)``."""

    def lower(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        arguments: Sequence[ir.Value],
    ) -> ir.Value:
        pairs = zip(arguments, signature.args, strict=True)
        return generate(builder, *(as_vector(context, builder, *pair) for pair in pairs))

    return lower


def _elementwise_intrinsic(name: str) -> Lowering:
    """Make a lowering function that applies an LLVM intrinsic, such as ``sqrt``, to each lane."""
    full_name = f"llvm.{name}.v{WIDTH}f64"
    return _on_vectors(lambda builder, *vectors: call_llvm(builder, full_name, VECTOR, *vectors))


def _comparison(symbol: str) -> Callable[..., ir.Value]:
    """Compare lane by lane, giving 1.0 or 0.0. As in Python, only ``!=`` is true of a NaN."""

    def generate(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
        compare = builder.fcmp_unordered if symbol == "!=" else builder.fcmp_ordered
        return builder.select(
            compare(symbol, a, b), *(ir.Constant(VECTOR, [x] * WIDTH) for x in (1.0, 0.0))
        )

    return generate


def _is_true(builder: ir.IRBuilder, condition: ir.Value) -> ir.Value:
    return builder.fcmp_ordered("!=", condition, ir.Constant(VECTOR, None))


for _operator, _generate in {
    operator.add: ir.IRBuilder.fadd,
    operator.sub: ir.IRBuilder.fsub,
    operator.mul: ir.IRBuilder.fmul,
    operator.truediv: ir.IRBuilder.fdiv,
    operator.eq: _comparison("=="),
    operator.ne: _comparison("!="),
    operator.lt: _comparison("<"),
    operator.gt: _comparison(">"),
}.items():
    type_callable(_operator)(lambda context: lambda a, b: LANES if LANES in (a, b) else None)
    for _operands in (LANES, LANES), (LANES, types.Number), (types.Number, LANES):
        lower_builtin(_operator, *_operands)(_on_vectors(_generate))
type_callable(abs)(lambda context: lambda a: LANES if a == LANES else None)
lower_builtin(abs, LANES)(_elementwise_intrinsic("fabs"))
type_callable(operator.neg)(lambda context: lambda a: LANES if a == LANES else None)
lower_builtin(operator.neg, LANES)(_on_vectors(ir.IRBuilder.fneg))


@built_in(lambda value: LANES, _on_vectors(lambda builder, value: value))
def filled(value: float) -> Lanes:
    """`value` in every lane."""
    return np.full(WIDTH, float(value))


# `like`, `where`, `anywhere`, `lane` and `last_lane` accept floats as well as `Lanes`, so that one
# function can be compiled for either.


def _result_type(*operands: types.Type) -> types.Type:
    """`LANES` if any operand is, and float64 otherwise."""
    return LANES if LANES in operands else types.float64


def _lower_like(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Sequence[ir.Value]
) -> ir.Value:
    if signature.return_type == LANES:
        return as_vector(context, builder, arguments[1], signature.args[1])
    return context.cast(builder, arguments[1], signature.args[1], types.float64)


@built_in(lambda model, value: _result_type(model), _lower_like)
def like(model: float | Lanes, value: float) -> Any:
    """`value` with the type of `model`: in every lane if that is `Lanes`, and else as a float."""
    return filled(value) if np.ndim(model) else float(value)


def _lower_where(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Sequence[ir.Value]
) -> ir.Value:
    pairs = list(zip(arguments, signature.args, strict=True))
    if signature.return_type == LANES:
        condition, a, b = (as_vector(context, builder, *pair) for pair in pairs)
        return builder.select(_is_true(builder, condition), a, b)
    a, b = (context.cast(builder, *pair, types.float64) for pair in pairs[1:])
    return builder.select(context.cast(builder, *pairs[0], types.boolean), a, b)


@built_in(lambda condition, a, b: _result_type(condition, a, b), _lower_where)
def where(condition: Condition, a: float | Lanes, b: float | Lanes) -> Any:
    """Like `numpy.where`. The result is `Lanes` if any argument is, and a float otherwise."""
    return np.where(condition, a, b).astype(np.float64)[()]


def _lower_anywhere(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Sequence[ir.Value]
) -> ir.Value:
    if signature.args[0] != LANES:
        return context.cast(builder, arguments[0], signature.args[0], types.boolean)
    bits = builder.bitcast(_is_true(builder, arguments[0]), ir.IntType(WIDTH))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


@built_in(lambda condition: types.boolean, _lower_anywhere)
def anywhere(condition: Condition) -> bool:
    """Whether the condition holds in at least one lane."""
    return bool(np.any(condition))


def _lower_lane(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Sequence[ir.Value]
) -> ir.Value:
    if signature.args[0] != LANES:
        return arguments[0]
    number = arguments[1] if len(arguments) > 1 else INT32(WIDTH - 1)  # `last_lane` gives none
    return builder.extract_element(arguments[0], number)


@built_in(lambda lanes, number: types.float64, _lower_lane)
def lane(lanes: float | Lanes, number: int) -> float:
    """The value in one lane. A float counts as having its value in every lane."""
    return lanes[number] if isinstance(lanes, np.ndarray) else lanes


@built_in(lambda lanes: types.float64, _lower_lane)
def last_lane(lanes: float | Lanes) -> float:
    return lane(lanes, WIDTH - 1)


@built_in(lambda lanes: LANES, _elementwise_intrinsic("sqrt"))
def sqrt(lanes: Lanes) -> Lanes:
    return np.sqrt(lanes)


@built_in(lambda lanes: LANES, _elementwise_intrinsic("log"))
def log(lanes: Lanes) -> Lanes:
    return np.log(lanes)


def _lower_fused_multiply_add(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Sequence[ir.Value]
) -> ir.Value:
    if signature.return_type != LANES:
        pairs = zip(arguments, signature.args, strict=True)
        return builder.fma(*(context.cast(builder, *pair, types.float64) for pair in pairs))
    return _elementwise_intrinsic("fma")(context, builder, signature, arguments)


@built_in(lambda a, b, c: _result_type(a, b, c), _lower_fused_multiply_add)
def fused_multiply_add(a: float | Lanes, b: float | Lanes, c: float | Lanes) -> Any:
    """``a * b + c`` with one rounding. It accepts floats as well as `Lanes`."""
    if isinstance(rounded := a * b + c, np.ndarray):
        return np.array(list(map(fused_multiply_add, *np.broadcast_arrays(a, b, c))))
    if not math.isfinite(rounded):
        return math.nan
    return float(Fraction(float(a)) * Fraction(float(b)) + Fraction(float(c)))


def _add_halves(builder: ir.IRBuilder, vector: ir.Value) -> ir.Value:
    while (half := vector.type.count // 2) > 0:
        picks = [
            ir.Constant(ir.VectorType(INT32, half), list(range(k, k + half))) for k in (0, half)
        ]
        vector = builder.fadd(*(builder.shuffle_vector(vector, vector, pick) for pick in picks))
    return builder.extract_element(vector, INT32(0))


@built_in(lambda lanes: types.float64, _on_vectors(_add_halves))
def summed(lanes: Lanes) -> float:
    """The sum of the lanes, in a fixed order: the two halves are added until one number is left."""
    while len(lanes) > 1:
        lanes = lanes[: len(lanes) // 2] + lanes[len(lanes) // 2 :]
    return float(lanes[0])
