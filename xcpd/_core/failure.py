"""Getting a failure of a user's function out of a compiled search."""

import math
import threading
from collections.abc import Callable
from typing import Any, TypeVar

from xcpd._core.errors import SeriesError
from xcpd._core.jit import inline

T = TypeVar("T")

_raised = threading.local()


class _Failed(Exception):
    pass


@inline
def finite(value: float) -> float:
    """A search would silently pass over a cost that is not."""
    if not math.isfinite(value):
        raise _Failed
    return value


def remember(error: BaseException) -> None:
    """For a Python function that a kernel called, which must then return NaN."""
    _raised.error = error


def explained(function: Callable[..., T], *arguments: Any) -> T:
    """Call the engine. If a user's function fails in it, raise that function's own error."""
    try:
        return function(*arguments)
    except _Failed:
        raise vars(_raised).pop("error", None) or SeriesError(
            "your cost, loss or kernel is not finite on some segment; mend it, or raise min_size"
        ) from None
