"""The type of `Lanes` for Numba, and its vector for LLVM."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import models, register_model

from xcpd._core.types import Floats

WIDTH = 8
"""The floats in a cache line, and in the widest vectors of today's processors."""
Lanes = Floats
"""A NumPy array to Python, and `LANES` to Numba."""

VECTOR, INT32 = ir.VectorType(ir.DoubleType(), WIDTH), ir.IntType(32)


class _LanesType(types.Type):  # type: ignore[misc]
    pass


LANES = _LanesType("Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, VECTOR)


def repeated(builder: Any, scalar: Any) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, WIDTH), None)
    first = builder.insert_element(empty, scalar, INT32(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(INT32, WIDTH), None))


def as_vector(context: Any, builder: Any, value: Any, numba_type: Any) -> Any:
    if numba_type == LANES:
        return value
    return repeated(builder, context.cast(builder, value, numba_type, types.float64))


def call_llvm(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    """Call one of LLVM's own functions."""
    declared = builder.module.globals.get(name) or ir.Function(
        builder.module, ir.FunctionType(result, [argument.type for argument in arguments]), name
    )
    return builder.call(declared, arguments)
