"""Operators and functions of `Lanes`."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, type_callable

from xcpd._core.jit import built_in
from xcpd._core.lanes._vector import INT32, LANES, VECTOR, WIDTH, Lanes, as_vector, call_llvm


def _on_vectors(generate: Callable[..., Any]) -> Callable[..., Any]:
    """A lowering function, from one that takes an LLVM builder and vectors."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments, signature.args, strict=True)
        return generate(builder, *(as_vector(context, builder, *pair) for pair in pairs))

    return lower


def _each_lane(name: str) -> Callable[..., Any]:
    return _on_vectors(lambda builder, a: call_llvm(builder, f"llvm.{name}.v{WIDTH}f64", VECTOR, a))


def _comparison(symbol: str) -> Callable[..., Any]:
    def generate(builder: Any, a: Any, b: Any) -> Any:
        compare = builder.fcmp_unordered if symbol == "!=" else builder.fcmp_ordered
        return builder.select(
            compare(symbol, a, b), *(ir.Constant(VECTOR, [x] * WIDTH) for x in (1.0, 0.0))
        )

    return generate


def _is_true(builder: Any, condition: Any) -> Any:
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
lower_builtin(abs, LANES)(_each_lane("fabs"))


@built_in(lambda value: LANES, _on_vectors(lambda builder, value: value))
def filled(value: float) -> Lanes:
    return np.full(WIDTH, float(value))


# The next five take floats as well as `Lanes`, so that one source can be compiled for either.


def _common(*operands: Any) -> Any:
    return LANES if LANES in operands else types.float64


def _like(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    if signature.return_type == LANES:
        return as_vector(context, builder, arguments[1], signature.args[1])
    return context.cast(builder, arguments[1], signature.args[1], types.float64)


@built_in(lambda model, value: _common(model), _like)
def like(model: Any, value: float) -> Any:
    """The value in each lane, or as a float if `model` is one."""
    return filled(value) if np.ndim(model) else float(value)


def _where(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    pairs = list(zip(arguments, signature.args, strict=True))
    if signature.return_type == LANES:
        condition, a, b = (as_vector(context, builder, *pair) for pair in pairs)
        return builder.select(_is_true(builder, condition), a, b)
    a, b = (context.cast(builder, *pair, types.float64) for pair in pairs[1:])
    return builder.select(context.cast(builder, *pairs[0], types.boolean), a, b)


@built_in(lambda condition, a, b: _common(condition, a, b), _where)
def where(condition: Any, a: Any, b: Any) -> Any:
    return np.where(condition, a, b).astype(np.float64)[()]


def _anywhere(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    if signature.args[0] != LANES:
        return context.cast(builder, arguments[0], signature.args[0], types.boolean)
    bits = builder.bitcast(_is_true(builder, arguments[0]), ir.IntType(WIDTH))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


@built_in(lambda condition: types.boolean, _anywhere)
def anywhere(condition: Any) -> bool:
    return bool(np.any(condition))


def _lane(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    if signature.args[0] != LANES:
        return arguments[0]
    return builder.extract_element(arguments[0], [*arguments, INT32(WIDTH - 1)][1])


@built_in(lambda lanes, number: types.float64, _lane)
def lane(lanes: Any, number: int) -> float:
    return lanes[number] if np.ndim(lanes) else lanes


@built_in(lambda lanes: types.float64, _lane)
def last_lane(lanes: Any) -> float:
    return lane(lanes, WIDTH - 1)


@built_in(lambda lanes: LANES, _each_lane("sqrt"))
def sqrt(lanes: Lanes) -> Lanes:
    return np.sqrt(lanes)


@built_in(lambda lanes: LANES, _each_lane("log"))
def log(lanes: Lanes) -> Lanes:
    return np.log(lanes)


def _add_halves(builder: Any, vector: Any) -> Any:
    while (half := vector.type.count // 2) > 0:
        picks = [
            ir.Constant(ir.VectorType(INT32, half), list(range(k, k + half))) for k in (0, half)
        ]
        vector = builder.fadd(*(builder.shuffle_vector(vector, vector, pick) for pick in picks))
    return builder.extract_element(vector, INT32(0))


@built_in(lambda lanes: types.float64, _on_vectors(_add_halves))
def summed(lanes: Lanes) -> float:
    """The two halves are added to each other until one number is left."""
    while len(lanes) > 1:
        lanes = lanes[: len(lanes) // 2] + lanes[len(lanes) // 2 :]
    return float(lanes[0])
