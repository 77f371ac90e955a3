"""Tables that call a user's function, whether it is plain Python or compiled by Numba."""

import ctypes
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from xcpd._core.failure import finite, remember
from xcpd._core.jit import compile_function, is_compiled, named_apart
from xcpd._core.tables import MOST_TABLE_CLASSES, Table
from xcpd._core.types import Floats, Ints

BYTES_PER_VALUE = 32
"""A guess: room for four float64 copies of the series, for whatever the function prepares."""

# Orders of magnitude, for the warning about jobs that would take hours.
_COMPILED_CALL_SECONDS = 1e-8
_PYTHON_CALL_SECONDS = 1e-5
_SECONDS_PER_VALUE = 1e-9

_Callback = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int64, ctypes.c_int64)


class _RowsAndData(NamedTuple):
    rows: Ints
    """As `Prepared.rows`."""
    data: Any
    """The series, whatever the user's ``prepare`` returned, or the callback."""


class CallbackTable(_RowsAndData):
    """Calls back into Python, so one compiled search serves every Python function."""

    def kernel(self, start: int, stop: int) -> float:
        return finite(self.data(self.rows[start], self.rows[stop]))


def call_seconds(function: Callable[..., float], values_read: int) -> float:
    """Roughly how long one call of a user's function takes, if it reads `values_read` values."""
    overhead = _COMPILED_CALL_SECONDS if is_compiled(function) else _PYTHON_CALL_SECONDS
    return overhead + _SECONDS_PER_VALUE * values_read


def table_of_segments(function: Callable[[Floats], float], values: Floats, rows: Ints) -> Table:
    """A table that calls ``function(segment)``."""
    values = values.copy()
    values.flags.writeable = False
    if not is_compiled(function):
        return _callback_table(lambda start, stop: function(values[start:stop]), rows)
    compile_function(function, "the cost", values)
    return _compiled_table_class(function, sliced=True)(rows, values)


def table_of_ranges(function: Callable[..., float], prepared: object, rows: Ints) -> Table:
    """A table that calls ``function(prepared, start, stop)``."""
    if not is_compiled(function):
        return _callback_table(functools.partial(function, prepared), rows)
    compile_function(function, "the cost", prepared, 0, int(rows[-1]))
    return _compiled_table_class(function, sliced=False)(rows, prepared)


def _callback_table(function: Callable[[int, int], float], rows: Ints) -> Table:
    def call(start: int, stop: int) -> float:
        try:
            return float(np.asarray(function(start, stop)).item())
        except BaseException as error:  # ctypes would print it and carry on
            remember(error)
            return math.nan

    return CallbackTable(rows, _Callback(call))


@functools.lru_cache(maxsize=MOST_TABLE_CLASSES)
def _compiled_table_class(function: Callable[..., float], *, sliced: bool) -> Callable[..., Table]:
    """The table class for a Numba function that takes a segment if `sliced`, or else a range."""

    class SlicingTable(_RowsAndData):
        def kernel(self, start: int, stop: int) -> float:
            return finite(function(self.data[self.rows[start] : self.rows[stop]]))

    class IndexingTable(_RowsAndData):
        def kernel(self, start: int, stop: int) -> float:
            return finite(function(self.data, self.rows[start], self.rows[stop]))

    return named_apart(SlicingTable if sliced else IndexingTable)
