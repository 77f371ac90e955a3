"""A user's own cost."""

import ctypes
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from xcpd._core import arguments
from xcpd._core.failure import finite, remember
from xcpd._core.jit import compile_function, is_compiled, named_apart
from xcpd._core.method import set_fields
from xcpd._core.signal import Signal
from xcpd._core.types import Bools, Floats, Ints
from xcpd.costs._base import Cost, Prepared, Speed, edges_of
from xcpd.costs._mahalanobis import require_all

_Callback = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int64, ctypes.c_int64)


class _Data(NamedTuple):
    rows: Ints
    data: Any


class CallbackTable(_Data):
    """Calls back into Python, so one compiled search serves every Python function."""

    def kernel(self, start: int, stop: int) -> float:
        return finite(self.data(self.rows[start], self.rows[stop]))


@functools.lru_cache(maxsize=32)
def _table_around(function: Any, *, sliced: bool) -> Any:
    class SlicingTable(_Data):
        def kernel(self, start: int, stop: int) -> float:
            return finite(function(self.data[self.rows[start] : self.rows[stop]]))

    class IndexingTable(_Data):
        def kernel(self, start: int, stop: int) -> float:
            return finite(function(self.data, self.rows[start], self.rows[stop]))

    return named_apart(SlicingTable if sliced else IndexingTable)


@dataclass(frozen=True)
class Custom(Cost):
    """Your own cost. A bare function given as ``cost=`` is short for ``Custom(function)``.

    Parameters
    ----------
    function : callable
        ``function(segment)``, of a ``(samples, channels)`` array; or with `prepare`,
        ``function(prepared, start, stop)``. It returns a finite number. One that is decorated with
        ``numba.njit`` is compiled into the search.
    prepare : callable, optional
        Turns the whole ``(samples, channels)`` series into an array or a tuple of arrays, such as
        running sums, once.
    prunable : bool, default False
        Promise that cutting a segment in two never raises its cost, down to single samples, as for
        any least loss over parameters. The exact searches then take close to n evaluations, not
        n². If the promise is false, they may miss the optimum.
    min_size : int, default 1
        The fewest samples that `function` may be given.
    n_parameters : int, optional
        Of one segment, for the named penalties. By default the number of channels.

    Examples
    --------
    >>> spread = xcpd.costs.Custom(lambda segment: len(segment) * np.ptp(segment), prunable=True)
    >>> xcpd.detect([0, 1, 0, 7, 8, 7], cost=spread, penalty=3).breakpoints
    array([3])
    """

    name = "custom"
    _never_negative = False
    function: Callable[..., float]
    prepare: Callable[[Floats], Any] | None = None
    prunable: bool = False
    min_size: int = 1
    n_parameters: int | None = None

    def __post_init__(self) -> None:
        if not (callable(self.function) and callable(self.prepare or abs)):
            raise TypeError("function and prepare must be functions")
        set_fields(self, min_size=arguments.integer("min_size", self.min_size, 1))
        if self.n_parameters is not None:
            set_fields(self, n_parameters=arguments.integer("n_parameters", self.n_parameters, 1))

    @property
    def _prunable(self) -> bool:
        return bool(self.prunable)

    @property
    def _ignores_offsets(self) -> bool:
        return False

    def _on(self, live: Bools) -> Self:
        require_all(live, "a custom cost")
        return self

    def _min_size(self, channels: int) -> int:
        return self.min_size

    def _lag(self, channels: int) -> int:
        return self.min_size

    def _parameters(self, channels: int) -> int:
        return self.n_parameters or channels

    def _speed(self, length: int, channels: int) -> Speed:
        seconds = 1e-8 if is_compiled(self.function) else 1e-5
        seconds += 1e-9 * length * channels * (self.prepare is None)
        return Speed(seconds, alternative="Custom(..., prunable=True) with prepare= and numba.njit")

    def _table_bytes(self, length: int, edges: int, channels: int) -> int:
        return 32 * length * channels + 16 * edges

    def _prepare(self, signal: Signal, reference: Signal) -> Prepared:
        piece = signal.whole()
        rows, positions = edges_of(piece)
        data = piece.values.copy() if self.prepare is None else self.prepare(piece.values.copy())
        if self.prepare is None:
            data.flags.writeable = False
        if not is_compiled(self.function):
            return Prepared(CallbackTable(rows, _Callback(self._guarded(data))), rows, positions)
        example = (data,) if self.prepare is None else (data, 0, signal.length)
        compile_function(self.function, "the cost", *example)
        table_class = _table_around(self.function, sliced=self.prepare is None)
        return Prepared(table_class(rows, data), rows, positions)

    def _guarded(self, data: Any) -> Callable[[int, int], float]:
        def call(start: int, stop: int) -> float:
            try:
                if self.prepare is None:
                    return float(np.asarray(self.function(data[start:stop])).item())
                return float(np.asarray(self.function(data, start, stop)).item())
            except BaseException as error:  # ctypes would print it and carry on
                remember(error)
                return math.nan

        return call
