"""The one place that holds the Numba options.

Kernels are serial and release the GIL, because Dask supplies all parallelism. ``parallel=True`` is
never used, because it can abort the process when several threads call it. Nor is ``fastmath``,
which removes tests for NaN and would optimise away the error terms of `xcpd._core.double_double`.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import TypeVar, cast

import numba
from llvmlite import ir
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import is_jitted, lower_builtin, overload, type_callable

from xcpd._core.cache import Cache
from xcpd._core.linking import CALLEE_PIPELINE, KERNEL_PIPELINE

F = TypeVar("F", bound=Callable[..., object])
T = TypeVar("T")

Lowering = Callable[[BaseContext, ir.IRBuilder, Signature, Sequence[ir.Value]], ir.Value]
"""What Numba calls a lowering function: it emits the LLVM code for one call."""

# Kernels never allocate: their callers pass every buffer. So Numba's runtime (NRT) is turned off,
# and with it reference counting, whose atomic operations take longer than evaluating a cost.
# `xcpd._core.linking` relies on kernels and callees having the same options for their arithmetic.
_OPTIONS: dict[str, object] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_KERNEL_OPTIONS = {**_OPTIONS, "pipeline_class": KERNEL_PIPELINE, "nogil": True}
_CALLEE_OPTIONS = {**_OPTIONS, "pipeline_class": CALLEE_PIPELINE}
_ALL_BUT_THE_SIGN = 2**63 - 1  # a mask for the other 63 bits of an int64
# Each unrolled channel count is compiled separately, so only small counts are: a round number.
_MOST_UNROLLED_CHANNELS = 8
_serial_numbers = itertools.count()


def kernel(function: F) -> F:
    """Compile a function that Python calls, on first use, and keep it in the disk cache."""
    dispatcher = numba.njit(forceinline=False, **_KERNEL_OPTIONS)(function)
    if is_jitted(dispatcher):
        # Numba has no public way to give a dispatcher another cache.
        dispatcher._cache = Cache(function)  # noqa: SLF001
    return cast(F, dispatcher)


def inline(function: F) -> F:
    """Compile a small function into each kernel that calls it."""
    return cast(F, numba.extending.register_jitable(forceinline=True, **_CALLEE_OPTIONS)(function))


def subroutine(function: F) -> F:
    """Compile a function that only kernels call, and that is too large to copy into each."""
    return cast(F, numba.extending.register_jitable(forceinline=False, **_CALLEE_OPTIONS)(function))


def built_in(typer: Callable[..., numba.types.Type | None], generate: Lowering) -> Callable[[F], F]:
    """Make a function an intrinsic: in kernels, each call is replaced by explicit LLVM code.

    Numba then has no Python to compile for it. `typer` takes the types of the arguments and returns
    the type of the result, and `generate` emits the code. The function's own body runs only when it
    is called from Python, as it is with the JIT off.
    """

    def register(function: F) -> F:
        type_callable(function)(lambda context: typer)
        lower_builtin(function, numba.types.VarArg(numba.types.Any))(generate)
        return function

    return register


def _mark_cold(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Sequence[ir.Value]
) -> ir.Value:
    builder.function.attributes.discard("alwaysinline")
    builder.function.attributes.add("noinline")
    builder.function.attributes.add("cold")
    return context.get_dummy_value()


@built_in(lambda: numba.types.none, _mark_cold)
def rarely() -> None:
    """Call this first in a function that seldom runs, to mark it cold and never inline it."""


def _clear_sign(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Sequence[ir.Value]
) -> ir.Value:
    index = context.cast(builder, arguments[0], signature.args[0], numba.types.int64)
    return builder.and_(index, index.type(_ALL_BUT_THE_SIGN))


@built_in(lambda index: numba.types.int64, _clear_sign)
def natural(index: int) -> int:
    """Return an index that is known to be non-negative, in a way that tells the compiler so.

    It can then omit the test for a negative index, which would count from the end of the array.
    """
    return index & _ALL_BUT_THE_SIGN


def width_of(channels: int) -> tuple[int, ...]:
    """Encode a small number of channels as the length of a tuple. With many it is empty.

    A tuple's length is part of its Numba type. The number is therefore a constant when the kernel
    is compiled, and the loop over channels can be unrolled.
    """
    return (0,) * channels if channels <= _MOST_UNROLLED_CHANNELS else ()


def specialised(choose: Callable[..., object]) -> Callable[[F], F]:
    """Choose a function's implementation at compile time, by the types of its arguments.

    `choose` takes those types and returns a function, which kernels inline in place of each call.
    """

    def register(function: F) -> F:
        options = {**_CALLEE_OPTIONS, "forceinline": True}
        overload(function, jit_options=options, strict=False)(choose)
        return function

    return register


def compile_function(function: F, what: str, *example: object) -> F:
    """Compile a user's function by calling it on `example`. `what` names it in the error."""
    compiled = function if is_jitted(function) else numba.njit(error_model="numpy")(function)
    try:
        compiled(*example)
    except numba.core.errors.NumbaError as error:
        raise TypeError(
            f"Numba cannot compile {what}; keep to numbers, arrays, math and NumPy in it"
        ) from error
    return compiled


def is_compiled(function: object) -> bool:
    return bool(is_jitted(function))


def named_apart(table_class: type[T]) -> type[T]:
    """Give a unique name to a table class that was made at run time.

    Numba links compiled functions by the names of their arguments' types, so two classes with the
    same name would run each other's kernel.
    """
    table_class.__name__ += str(next(_serial_numbers))
    return table_class
