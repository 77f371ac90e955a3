"""Reading `Lanes` from arrays, and writing them.

The arrays must be two-dimensional, C-contiguous and float64. Indices are not checked against the
bounds, and a negative index does not count from the end.

A *line* is one row of a scratch array made by `lines`. It holds exactly one `Lanes` value.
"""

import ctypes
from collections.abc import Callable, Sequence

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Signature

from xcpd._core.jit import Lowering, built_in
from xcpd._core.lanes._vector import (
    INT32,
    LANES,
    VECTOR,
    WIDTH,
    Lanes,
    as_vector,
    broadcast,
    call_llvm,
)
from xcpd._core.types import Bools, Floats

_FLOAT_BYTES = 8
# The names of LLVM's masked load and store end with their vector type and their pointer type.
_MASKED_SUFFIX = f"v{WIDTH}f64.p0v{WIDTH}f64"


def lines(*counts: int) -> list[Floats]:
    """For each count, a scratch array of zeros, ``(count, WIDTH)``, aligned to cache lines."""
    spare = np.zeros((sum(counts) + 1) * WIDTH)
    address = ctypes.addressof(ctypes.c_char.from_buffer(spare.data))  # quicker than spare.ctypes
    start, arrays = -address // _FLOAT_BYTES % WIDTH, []
    for count in counts:
        arrays.append(spare[start : (start := start + count * WIDTH)].reshape(count, WIDTH))
    return arrays


def _if_supported(array: types.Array, result: types.Type) -> types.Type | None:
    """`result` if the array is of the supported kind. Else None, which is a Numba typing error."""
    return result if (array.dtype, array.ndim, array.layout) == (types.float64, 2, "C") else None


class _Access:
    """Emits the LLVM code that the loads and stores below have in common.

    It wraps one call, whose arguments are an array, a row, perhaps a column and a limit, and, for a
    store, the value.
    """

    def __init__(
        self,
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        arguments: Sequence[ir.Value],
    ) -> None:
        self._context, self.builder = context, builder
        self._arguments = list(zip(arguments, signature.args, strict=True))
        array = context.make_array(signature.args[0])(context, builder, arguments[0])
        self._data, self._columns = array.data, builder.extract_value(array.shape, 1)

    @classmethod
    def lowering(cls, generate: Callable[["_Access"], ir.Value | None]) -> Lowering:
        """Make a lowering function from `generate`, which returns None for a store."""

        def lower(
            context: BaseContext,
            builder: ir.IRBuilder,
            signature: Signature,
            arguments: Sequence[ir.Value],
        ) -> ir.Value:
            result = generate(cls(context, builder, signature, arguments))
            return result or context.get_dummy_value()

        return lower

    def index(self, place: int) -> ir.Value:
        """The call's argument number `place`, as an integer."""
        return self._context.cast(self.builder, *self._arguments[place], types.intp)

    def stored_value(self) -> ir.Value:
        """The call's last argument, as a vector."""
        return as_vector(self._context, self.builder, *self._arguments[-1])

    def element_address(self, row: ir.Value) -> ir.Value:
        """A pointer to the float in the given row and the call's column."""
        start = self.builder.mul(row, self._columns)
        return self.builder.gep(self._data, [self.builder.add(start, self.index(2))])

    def vector_address(self) -> ir.Value:
        """A pointer to the vector that starts at the call's row and column."""
        return self.builder.bitcast(self.element_address(self.index(1)), VECTOR.as_pointer())

    def line_address(self) -> ir.Value:
        """A pointer to the call's line of a scratch array."""
        return self.builder.gep(
            self.builder.bitcast(self._data, VECTOR.as_pointer()), [self.index(1)]
        )

    def lanes_before(self, stop: ir.Value) -> ir.Value:
        """A mask that is true for the lanes whose columns come before `stop`."""
        count = broadcast(self.builder, self.builder.sub(stop, self.index(2)))
        return self.builder.icmp_signed("<", ir.Constant(count.type, list(range(WIDTH))), count)


def _lower_load(access: _Access) -> ir.Value:
    mask, zeros = access.lanes_before(access.index(3)), ir.Constant(VECTOR, None)
    arguments = access.vector_address(), INT32(_FLOAT_BYTES), mask, zeros
    return call_llvm(access.builder, f"llvm.masked.load.{_MASKED_SUFFIX}", VECTOR, *arguments)


@built_in(
    lambda array, row, column, stop: _if_supported(array, LANES), _Access.lowering(_lower_load)
)
def load(array: Floats, row: int, column: int, stop: int) -> Lanes:
    """Read ``array[row, column : column + WIDTH]``, with 0 for the columns from `stop` on."""
    values = array[row, column : min(stop, column + WIDTH)]
    return np.pad(values, (0, WIDTH - len(values)))


def _lower_store(access: _Access) -> None:
    mask = access.lanes_before(access.index(3))
    arguments = access.stored_value(), access.vector_address(), INT32(_FLOAT_BYTES), mask
    call_llvm(access.builder, f"llvm.masked.store.{_MASKED_SUFFIX}", ir.VoidType(), *arguments)


@built_in(
    lambda array, row, column, stop, lanes: _if_supported(array, types.none),
    _Access.lowering(_lower_store),
)
def store(array: Floats, row: int, column: int, stop: int, lanes: Lanes) -> None:
    """Write ``array[row, column : column + WIDTH]``, except for the columns from `stop` on."""
    target = array[row, column : min(stop, column + WIDTH)]
    target[:] = lanes[: len(target)]


def _lower_load_down(access: _Access) -> ir.Value:
    builder, vector, last = access.builder, ir.Constant(VECTOR, None), access.index(3)
    for lane in range(WIDTH):
        row = builder.add(access.index(1), last.type(lane))
        row = builder.select(builder.icmp_signed("<", row, last), row, last)
        value = builder.load(access.element_address(row))
        vector = builder.insert_element(vector, value, INT32(lane))
    return vector


@built_in(
    lambda array, row, column, last: _if_supported(array, LANES), _Access.lowering(_lower_load_down)
)
def load_down(array: Floats, row: int, column: int, last: int) -> Lanes:
    """Read ``array[row : row + WIDTH, column]``, repeating row `last` in place of later rows."""
    return array[np.minimum(np.arange(row, row + WIDTH), last), column]


def _lower_get(access: _Access) -> ir.Value:
    return access.builder.load(access.line_address(), align=_FLOAT_BYTES)


@built_in(lambda scratch, line: _if_supported(scratch, LANES), _Access.lowering(_lower_get))
def get(scratch: Floats, line: int) -> Lanes:
    """Read one line of a scratch array that was made by `lines`."""
    return scratch[line].copy()


def _lower_put(access: _Access) -> None:
    access.builder.store(access.stored_value(), access.line_address(), align=_FLOAT_BYTES)


@built_in(
    lambda scratch, line, lanes: _if_supported(scratch, types.none), _Access.lowering(_lower_put)
)
def put(scratch: Floats, line: int, lanes: float | Lanes | Bools) -> None:
    """Write one line of a scratch array that was made by `lines`. A number fills every lane."""
    scratch[line] = lanes
