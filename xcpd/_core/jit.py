"""The one place that holds the Numba options.

Kernels are serial and release the GIL, because Dask supplies all parallelism. There is no
``parallel=True``, which aborts under threads, and no ``fastmath``, which drops NaN tests and
would simplify away the error terms of `xcpd._core.double_double`.
"""

import itertools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import is_jitted, lower_builtin, overload, type_callable

from xcpd._core.cache import Cache
from xcpd._core.linking import PIPELINE

F = TypeVar("F", bound=Callable[..., Any])

# Kernels never allocate: their callers pass every buffer. So they can do without reference
# counting, whose atomic operations would cost more than a cost evaluation.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}
_CALLEE_OPTIONS = {**_OPTIONS, "pipeline_class": PIPELINE, "no_cfunc_wrapper": True}
_ALL_BUT_THE_SIGN = 2**63 - 1
_serial_numbers = itertools.count()


def kernel(function: F) -> F:
    """Compile a function that Python calls, on first use, and keep it in the disk cache."""
    dispatcher = numba.njit(nogil=True, no_cfunc_wrapper=True, forceinline=False, **_OPTIONS)(
        function
    )
    if is_jitted(dispatcher):
        dispatcher._cache = Cache(function)
    return cast(F, dispatcher)


def inline(function: F) -> F:
    """Compile a small function into each kernel that calls it."""
    return cast(F, numba.extending.register_jitable(forceinline=True, **_CALLEE_OPTIONS)(function))


def subroutine(function: F) -> F:
    """Compile a function that only kernels call, and that is too large to copy into each."""
    return cast(F, numba.extending.register_jitable(forceinline=False, **_CALLEE_OPTIONS)(function))


def built_in(typer: Callable[..., Any], generate: Callable[..., Any]) -> Callable[[F], F]:
    """Have kernels replace each call of a function with LLVM code, which takes no time to compile.

    `typer` takes the types of the arguments, and returns that of the result. `generate` is a
    lowering function as Numba documents them. The function's own body runs with the JIT off.
    """

    def register(function: F) -> F:
        type_callable(function)(lambda context: typer)
        lower_builtin(function, numba.types.VarArg(numba.types.Any))(generate)
        return function

    return register


def _mark_cold(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    builder.function.attributes.discard("alwaysinline")
    builder.function.attributes.add("noinline")
    builder.function.attributes.add("cold")
    return context.get_dummy_value()


@built_in(lambda: numba.types.none, _mark_cold)
def rarely() -> None:
    """Call this first in a function that is seldom needed, to keep it out of its callers."""


def _clear_sign(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    index = context.cast(builder, arguments[0], signature.args[0], numba.types.int64)
    return builder.and_(index, index.type(_ALL_BUT_THE_SIGN))


@built_in(lambda index: numba.types.int64, _clear_sign)
def natural(index: int) -> int:
    """For an index that cannot be negative: it spares the test for counting from the end."""
    return index & _ALL_BUT_THE_SIGN


def width_of(channels: int) -> tuple[int, ...]:
    """A tuple's length is part of its type, so a kernel's loop over these is unrolled."""
    return (0,) * channels if channels <= 8 else ()


def specialised(choose: Callable[..., Any]) -> Callable[[F], F]:
    """Inline in place of a function the one that `choose` returns for its arguments' types."""

    def register(function: F) -> F:
        options = {**_CALLEE_OPTIONS, "forceinline": True}
        overload(function, jit_options=options, strict=False)(choose)
        return function

    return register


def compile_function(function: Callable[..., Any], what: str, *example: Any) -> Any:
    """A user's function, compiled for arguments like these."""
    compiled = function if is_jitted(function) else numba.njit(error_model="numpy")(function)
    try:
        compiled(*example)
    except numba.core.errors.NumbaError as error:
        raise TypeError(
            f"Numba cannot compile {what}; keep to numbers, arrays, math and NumPy in it"
        ) from error
    return compiled


def is_compiled(function: Any) -> bool:
    return bool(is_jitted(function))


def named_apart(table_class: type) -> Any:
    """For a table class made at run time. Compiled code is linked by the names of its arguments'
    types, so two classes of one name would run each other's kernel."""
    table_class.__name__ += str(next(_serial_numbers))
    return table_class
