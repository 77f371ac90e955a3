"""How the failure of a user's function gets out of a compiled search.

An exception cannot pass from a Python callback through compiled code. So the callback stores it
with `remember` and returns NaN, `finite` stops the search at that NaN, and `explained` raises the
stored exception in the caller.
"""

import math
import threading
from collections.abc import Callable
from typing import TypeVar

from xcpd._core.errors import SeriesError
from xcpd._core.jit import inline

T = TypeVar("T")

_last_failure = threading.local()


class _NotFiniteError(Exception):
    """Stops a compiled search at a cost that is NaN or infinite."""


@inline
def finite(value: float) -> float:
    """Return a cost, or raise if it is not finite: a search would silently skip that segment."""
    if not math.isfinite(value):
        raise _NotFiniteError
    return value


def remember(error: BaseException) -> None:
    """Store a Python callback's exception for `explained`. The callback must then return NaN."""
    _last_failure.error = error


def call_reraising(function: Callable[..., T], *arguments: object) -> T:
    """Call a function that evaluates costs. If a user's function fails in it, raise that error."""
    try:
        return function(*arguments)
    except _NotFiniteError:
        raise vars(_last_failure).pop("error", None) or SeriesError(
            "your cost, loss or kernel is not finite on some segment; mend it, or raise min_size"
        ) from None
