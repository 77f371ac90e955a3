"""The one place that holds the Numba options, and the dispatch from a search to a cost.

Kernels are serial and release the GIL, because Dask supplies all parallelism. There is no
``parallel=True``, which aborts under threads, and no ``fastmath``, which drops NaN tests and
would simplify away the error terms of `xcpd._core.double_double`.
"""

import itertools
from collections.abc import Callable
from typing import Any, Protocol, TypeVar, cast

import numba
from numba.extending import intrinsic, is_jitted, overload

from xcpd._core.cache import Cache

F = TypeVar("F", bound=Callable[..., Any])

# Kernels never allocate: their callers pass every buffer. So they can do without reference
# counting, whose atomic operations would cost more than a cost evaluation.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}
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
    return cast(F, numba.extending.register_jitable(forceinline=True, **_OPTIONS)(function))


def subroutine(function: F) -> F:
    """Compile a function that only kernels call, and that is too large to copy into each."""
    return cast(F, numba.extending.register_jitable(forceinline=False, **_OPTIONS)(function))


def rarely() -> None:
    """Call this first in a subroutine that is seldom needed, to keep it out of its callers."""


@intrinsic
def _mark_cold(context: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.function.attributes.add("noinline")
        builder.function.attributes.add("cold")
        return context.get_dummy_value()

    return numba.types.none(), generate


overload(rarely, inline="always")(lambda: lambda: _mark_cold())


@inline
def natural(index: int) -> int:
    """For an index that cannot be negative: it spares the test for counting from the end."""
    return index & 0x7FFF_FFFF_FFFF_FFFF


def width_of(channels: int) -> tuple[int, ...]:
    """A tuple's length is part of its type, so a kernel's loop over these is unrolled."""
    return (0,) * channels if channels <= 8 else ()


class Table(Protocol):
    """A named tuple of arrays, from which a cost evaluates any segment of one signal."""

    def kernel(self, start: int, stop: int) -> float:
        """The cost of the samples between two edges, given by their numbers."""


def _dispatched(method: str, fallback: Any = None) -> Callable[[F], F]:
    """Compile a call as this method of the table, inlined; or as `fallback` if it has none."""

    def register(function: F) -> F:
        def choose(table: Any, start: Any, stop: Any) -> Any:
            return getattr(table.instance_class, method, fallback)

        overload(function, jit_options={**_OPTIONS, "forceinline": True}, strict=False)(choose)
        return function

    return register


@_dispatched("kernel")
def segment_cost(table: Table, start: int, stop: int) -> float:
    return table.kernel(start, stop)


@_dispatched("growth", lambda table, start, stop: segment_cost(table, start, stop))
def least_growth(table: Table, start: int, stop: int) -> float:
    """The least by which a segment's cost rises when its end moves from `start` to `stop`."""
    return getattr(table, "growth", table.kernel)(start, stop)


@_dispatched("focus", lambda table, start, stop: None)
def focus(table: Table, start: int, stop: int) -> None:
    """Tell a table that keeps a moving window that the next segments lie within these edges."""
    if hasattr(table, "focus"):
        table.focus(start, stop)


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
