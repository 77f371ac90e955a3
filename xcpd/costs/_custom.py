"""A user's own cost."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from xcpd._core import arguments
from xcpd._core.method import set_fields
from xcpd._core.prepared import Prepared, edges_of
from xcpd._core.signal import Signal
from xcpd._core.traits import Resources, Traits
from xcpd._core.types import Floats
from xcpd.costs import _functions
from xcpd.costs._base import Cost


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
        Promise that cutting a segment in two never raises its cost, however short the parts. That
        holds for any loss that is minimised over parameters. The exact searches then take close to
        n evaluations, not n². If the promise is false, they may miss the optimum.
    min_size : int, default 1
        The fewest samples that `function` may be given.
    n_parameters : int, optional
        How many parameters one segment has, which the named penalties need. By default it is the
        number of channels.

    Examples
    --------
    >>> spread = xcpd.costs.Custom(lambda segment: len(segment) * np.ptp(segment), prunable=True)
    >>> xcpd.detect([0, 1, 0, 7, 8, 7], cost=spread, penalty=3).breakpoints
    array([3])
    """

    name = "custom"
    function: Callable[..., float]
    prepare: Callable[[Floats], object] | None = None
    prunable: bool = False
    min_size: int = 1
    n_parameters: int | None = None

    def __post_init__(self) -> None:
        if not callable(self.function) or (self.prepare and not callable(self.prepare)):
            raise TypeError("function and prepare must be functions")
        set_fields(self, min_size=arguments.integer("min_size", self.min_size, 1))
        if self.n_parameters is not None:
            set_fields(self, n_parameters=arguments.integer("n_parameters", self.n_parameters, 1))

    def traits(self, channels: int) -> Traits:
        return Traits(
            parameters=self.n_parameters or channels,
            min_size=self.min_size,
            prunable=bool(self.prunable),
        )

    def resources(self, length: int, edges: int, channels: int) -> Resources:
        values_read = length * channels if self.prepare is None else 0
        return replace(
            super().resources(length, edges, channels),
            evaluation_seconds=_functions.call_seconds(self.function, values_read),
            alternative="Custom(..., prunable=True) with prepare= and numba.njit",
        )

    def tabulate(self, signal: Signal, reference: Signal) -> Prepared:
        piece = signal.whole()
        rows, positions = edges_of(piece)
        if self.prepare is None:
            table = _functions.table_of_segments(self.function, piece.values, rows)
        else:
            prepared = self.prepare(piece.values.copy())
            table = _functions.table_of_ranges(self.function, prepared, rows)
        return Prepared(table, rows, positions)
