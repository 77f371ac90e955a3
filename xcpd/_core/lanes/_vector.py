"""The Numba type of `Lanes`, and the LLVM vector type that represents it."""

from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.datamodel import DataModelManager
from numba.extending import models, register_model

from xcpd._core.types import Floats

WIDTH = 8
"""The number of float64 values in a 64-byte cache line, and in an AVX-512 register."""
Lanes = Floats
"""For annotations. In Python the value is a NumPy array; in compiled code its type is `LANES`."""

VECTOR, INT32 = ir.VectorType(ir.DoubleType(), WIDTH), ir.IntType(32)


class _LanesType(types.Type):  # type: ignore[misc]
    pass


LANES = _LanesType("Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: DataModelManager, numba_type: types.Type) -> None:
        super().__init__(manager, numba_type, VECTOR)


def broadcast(builder: ir.IRBuilder, scalar: ir.Value) -> ir.Value:
    """Emit a vector that has `scalar` in every lane."""
    empty = ir.Constant(ir.VectorType(scalar.type, WIDTH), None)
    first = builder.insert_element(empty, scalar, INT32(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(INT32, WIDTH), None))


def as_vector(
    context: BaseContext, builder: ir.IRBuilder, value: ir.Value, numba_type: types.Type
) -> ir.Value:
    """Return `Lanes` unchanged. Convert a number to float64 and broadcast it."""
    if numba_type == LANES:
        return value
    return broadcast(builder, context.cast(builder, value, numba_type, types.float64))


def call_llvm(builder: ir.IRBuilder, name: str, result: ir.Type, *arguments: ir.Value) -> ir.Value:
    """Emit a call of an LLVM intrinsic, and declare it first if the module has not yet done so."""
    declared = builder.module.globals.get(name) or ir.Function(
        builder.module, ir.FunctionType(result, [argument.type for argument in arguments]), name
    )
    return builder.call(declared, arguments)
