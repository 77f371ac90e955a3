"""Reading `Lanes` from arrays, and writing them.

The arrays are C-contiguous float64, with two dimensions. No index is checked, or counts from the
end.
"""

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from xcpd._core.jit import built_in
from xcpd._core.lanes._vector import (
    INT32,
    LANES,
    VECTOR,
    WIDTH,
    Lanes,
    as_vector,
    call_llvm,
    repeated,
)
from xcpd._core.types import Floats

_FLOAT_BYTES = 8
_MASKED = f"v{WIDTH}f64.p0v{WIDTH}f64"  # how LLVM names the types of a masked load or store


def lines(*counts: int) -> list[Floats]:
    """Scratch arrays for so many `Lanes` each, of zeros, with each in a cache line of its own."""
    spare = np.zeros((sum(counts) + 1) * WIDTH)
    address = ctypes.addressof(ctypes.c_char.from_buffer(spare.data))  # quicker than spare.ctypes
    start, arrays = -address // _FLOAT_BYTES % WIDTH, []
    for count in counts:
        arrays.append(spare[start : (start := start + count * WIDTH)].reshape(count, WIDTH))
    return arrays


def _typed(array: Any, result: Any) -> Any:
    """None, which Numba reports as an error, for any other kind of array."""
    return result if (array.dtype, array.ndim, array.layout) == (types.float64, 2, "C") else None


class _Access:
    """The code for a call whose arguments are an array, some indices, and perhaps a value."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        self._context, self.builder = context, builder
        self._arguments = list(zip(arguments, signature.args, strict=True))
        array = context.make_array(signature.args[0])(context, builder, arguments[0])
        self._data, self._columns = array.data, builder.extract_value(array.shape, 1)

    @classmethod
    def lowering(cls, generate: Callable[["_Access"], Any]) -> Callable[..., Any]:
        def lower(context: Any, *others: Any) -> Any:
            return generate(cls(context, *others)) or context.get_dummy_value()

        return lower

    def index(self, place: int) -> Any:
        return self._context.cast(self.builder, *self._arguments[place], types.intp)

    def value(self) -> Any:
        return as_vector(self._context, self.builder, *self._arguments[-1])

    def element(self, row: Any) -> Any:
        """The address of the call's column in a row."""
        start = self.builder.mul(row, self._columns)
        return self.builder.gep(self._data, [self.builder.add(start, self.index(2))])

    def vector(self) -> Any:
        return self.builder.bitcast(self.element(self.index(1)), VECTOR.as_pointer())

    def line(self) -> Any:
        return self.builder.gep(
            self.builder.bitcast(self._data, VECTOR.as_pointer()), [self.index(1)]
        )

    def lanes_before(self, stop: Any) -> Any:
        count = repeated(self.builder, self.builder.sub(stop, self.index(2)))
        return self.builder.icmp_signed("<", ir.Constant(count.type, list(range(WIDTH))), count)


def _load(access: _Access) -> Any:
    mask, zeros = access.lanes_before(access.index(3)), ir.Constant(VECTOR, None)
    arguments = access.vector(), INT32(_FLOAT_BYTES), mask, zeros
    return call_llvm(access.builder, f"llvm.masked.load.{_MASKED}", VECTOR, *arguments)


@built_in(lambda array, row, column, stop: _typed(array, LANES), _Access.lowering(_load))
def load(array: Floats, row: int, column: int, stop: int) -> Lanes:
    """A row's values from `column` on. The lanes for the columns from `stop` on are 0."""
    values = array[row, column : min(stop, column + WIDTH)]
    return np.pad(values, (0, WIDTH - len(values)))


def _store(access: _Access) -> None:
    mask = access.lanes_before(access.index(3))
    arguments = access.value(), access.vector(), INT32(_FLOAT_BYTES), mask
    call_llvm(access.builder, f"llvm.masked.store.{_MASKED}", ir.VoidType(), *arguments)


@built_in(
    lambda array, row, column, stop, lanes: _typed(array, types.none), _Access.lowering(_store)
)
def store(array: Floats, row: int, column: int, stop: int, lanes: Lanes) -> None:
    """The reverse of `load`. The columns from `stop` on stay as they are."""
    target = array[row, column : min(stop, column + WIDTH)]
    target[:] = lanes[: len(target)]


def _load_down(access: _Access) -> Any:
    builder, vector, last = access.builder, ir.Constant(VECTOR, None), access.index(3)
    for lane in range(WIDTH):
        row = builder.add(access.index(1), last.type(lane))
        row = builder.select(builder.icmp_signed("<", row, last), row, last)
        vector = builder.insert_element(vector, builder.load(access.element(row)), INT32(lane))
    return vector


@built_in(lambda array, row, column, last: _typed(array, LANES), _Access.lowering(_load_down))
def load_down(array: Floats, row: int, column: int, last: int) -> Lanes:
    """A column's values from `row` on. The row `last` stands in for any that follow it."""
    return array[np.minimum(np.arange(row, row + WIDTH), last), column]


def _get(access: _Access) -> Any:
    return access.builder.load(access.line(), align=_FLOAT_BYTES)


@built_in(lambda scratch, line: _typed(scratch, LANES), _Access.lowering(_get))
def get(scratch: Floats, line: int) -> Lanes:
    """From scratch that `lines` made."""
    return scratch[line].copy()


def _put(access: _Access) -> None:
    access.builder.store(access.value(), access.line(), align=_FLOAT_BYTES)


@built_in(lambda scratch, line, lanes: _typed(scratch, types.none), _Access.lowering(_put))
def put(scratch: Floats, line: int, lanes: Lanes | float) -> None:
    """Into scratch that `lines` made."""
    scratch[line] = lanes
