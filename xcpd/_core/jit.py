"""The one place that holds the Numba options, and the dispatch from a search to a cost.

Kernels are serial and release the GIL, because Dask supplies all parallelism. There is no
``parallel=True``, which aborts under threads, and no ``fastmath``, which drops NaN tests and
would simplify away the error terms of `xcpd._core.double_double`.
"""

from collections.abc import Callable
from typing import Any, Protocol, TypeVar, cast

import numba
from numba.extending import is_jitted, overload

from xcpd._core.cache import attach_cache

F = TypeVar("F", bound=Callable[..., Any])

# Kernels never allocate: their callers pass every buffer. So they can do without reference
# counting, whose atomic operations would cost more than a cost evaluation.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}


def kernel(function: F) -> F:
    """Compile a function that Python calls, on first use, and keep it in the disk cache."""
    dispatcher = numba.njit(nogil=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    if is_jitted(dispatcher):
        attach_cache(dispatcher)
    return cast(F, dispatcher)


def inline(function: F) -> F:
    """Compile a small function into each kernel that calls it."""
    return cast(F, numba.extending.register_jitable(forceinline=True, **_OPTIONS)(function))


def subroutine(function: F) -> F:
    """Compile a function that only kernels call, and that is too large to copy into each."""
    return cast(F, numba.extending.register_jitable(**_OPTIONS)(function))


class Table(Protocol):
    """A named tuple of arrays, from which a cost evaluates any segment of one signal."""

    def kernel(self, start: int, stop: int) -> float:
        """The cost of the samples between two edges, given by their numbers."""


def segment_cost(table: Table, start: int, stop: int) -> float:
    """Evaluate a table's kernel. In compiled code the table's class selects it, at no cost."""
    return table.kernel(start, stop)


@overload(segment_cost, jit_options={**_OPTIONS, "forceinline": True}, strict=False)
def _segment_cost(table: Any, start: Any, stop: Any) -> Any:
    return table.instance_class.kernel
