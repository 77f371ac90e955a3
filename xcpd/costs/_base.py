"""The contract of a cost."""

from collections.abc import Callable, Hashable, Sequence
from typing import Self

import numpy as np

from xcpd._core.errors import SeriesError
from xcpd._core.method import Method, refuse_unreachable
from xcpd._core.prepared import Prepared, edges_of
from xcpd._core.signal import Piece, Signal
from xcpd._core.sums import Sums, start_sums, tabulate_sums
from xcpd._core.traits import Resources, Traits
from xcpd._core.types import Bools, Floats, Ints
from xcpd.costs import _functions

_SECONDS_PER_PARAMETER = 1e-8  # the order of magnitude of one evaluation by a compiled table
_BYTES_PER_SUM = 16  # a pair of floats
EDGE_BYTES = 16
"""An edge's entries in `Prepared.rows` and `Prepared.positions`."""


class Cost(Method):
    """The base class of costs. A subclass needs only `evaluate`.

    It can do better by declaring `traits`, and by defining `sums` or `tabulate` in place of
    `evaluate`. For each job the engine calls `bind`. For each series it then calls `select` if a
    channel has no values, `transform`, and one of `sums`, `tabulate` and `evaluate`.

    Examples
    --------
    >>> class Range(xcpd.costs.Cost):
    ...     def evaluate(self, segment):
    ...         return len(segment) * np.ptp(segment)
    >>> xcpd.detect([0, 1, 0, 7, 8, 7], cost=Range(), penalty=3).breakpoints
    array([3])
    """

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        refuse_unreachable(cls, Cost, "evaluate", "sums", "tabulate")

    def evaluate(self, segment: Floats) -> float:
        """Return the cost of a read-only ``(samples, channels)`` array, as a finite number."""
        raise NotImplementedError(
            f"the cost {self.name!r} does not define evaluate. A cost of your own must define it, "
            "or tabulate, or sums together with Traits.running_sums. For the cost of one segment, "
            "use xcpd.detect(segment, cost=..., n_breakpoints=0).cost"
        )

    def traits(self, channels: int) -> Traits:
        """Say what may be assumed of this cost on so many channels, counted before `transform`.

        It may also be called before `bind`, to learn of the covariates.
        """
        return Traits(parameters=channels)

    def transform(self, signal: Signal) -> Signal:
        """Turn the samples into what the cost is a function of, such as ranks or logarithms."""
        return signal

    def sums(self, signal: Signal) -> Sums:
        """Say which running sums of the transformed signal give the cost of any segment.

        It is called only if `Traits.running_sums` is set. A segment then takes constant time, and a
        search needs only a piece of the series in memory at once.
        """
        raise NotImplementedError(f"the cost {self.name!r} declares running sums, but has no sums")

    def tabulate(self, signal: Signal, reference: Signal) -> Prepared:
        """Build the table from which a compiled search evaluates any segment of `signal`.

        `signal` is `reference`, or some of its rows. Whatever the cost learns from the data, such
        as a bandwidth, must come from `reference`. By default the table is made from `sums`, or
        else it calls `evaluate`.
        """
        if self.traits(signal.channels).running_sums:
            return tabulate_sums(start_sums(self.sums(reference), reference), signal)
        piece = signal.whole()
        rows, positions = edges_of(piece)
        table = _functions.table_of_segments(self.evaluate, piece.values, rows)
        return Prepared(table, rows, positions)

    def resources(self, length: int, edges: int, channels: int) -> Resources:
        """Estimate the memory and the time for a series of this size, before `transform`."""
        traits = self.traits(channels)
        compiled_seconds = _SECONDS_PER_PARAMETER * traits.parameters
        if traits.running_sums:
            line_bytes = _BYTES_PER_SUM * (1 + traits.running_sums) + EDGE_BYTES
            return Resources(table_bytes=edges * line_bytes, evaluation_seconds=compiled_seconds)
        table_bytes = _functions.BYTES_PER_VALUE * length * channels + EDGE_BYTES * edges
        if type(self).tabulate is not Cost.tabulate:
            return Resources(table_bytes=table_bytes, evaluation_seconds=compiled_seconds)
        return Resources(
            table_bytes=table_bytes,
            evaluation_seconds=_functions.call_seconds(self.evaluate, length * channels),
            alternative="a cost that declares Traits(prunable=True) and defines sums",
        )

    def bind(self, names: Sequence[tuple[Hashable, ...]]) -> Self:
        """Check the settings against the input, and turn the names of channels into numbers.

        `names` holds, for each channel of the input, the names that it answers to.
        """
        return self

    def in_units(self, units: Sequence[str | None]) -> Self:
        """Return the cost for channels in these units, with None for a channel that states none.

        It is called before `bind`, and not for features. `units` is empty for a plain array.
        """
        return self

    def select(self, live: Bools) -> Self:
        """Return the cost for a series in which only the `live` channels have values.

        The others are dropped from the signal. By default that makes the series invalid, unless
        the cost declares `Traits.takes_any_channels`.
        """
        if not (live.all() or self.traits(len(live)).takes_any_channels):
            raise SeriesError(
                f"channel {live.argmin()} has no values, but the cost {self.name!r} expects every "
                "channel"
            )
        return self

    def separated(self, signal: Signal, breakpoints: Ints | None) -> tuple["Cost", Signal]:
        """For a cost that is not `Traits.separable`: return one that is, and its signal.

        With `breakpoints`, which are rows of the signal, the common parameters are fitted to that
        partition and then held fixed. With None, each segment gets its own copy of them. The engine
        alternates between this method and the search.
        """
        raise NotImplementedError(f"the cost {self.name!r} is not separable, but has no separated")


def restricted(
    signal: Signal, cost: Cost, allowed: Callable[[Floats], Bools], needs: str
) -> Signal:
    """The same signal, which refuses a value outside the cost's domain when it is read."""

    def check(piece: Piece, row: int) -> Piece:
        if not (fine := allowed(piece.values)).all():
            where = np.unravel_index(fine.argmin(), fine.shape)
            raise SeriesError(
                f"the cost {cost.name!r} needs {needs}, but sample {piece.positions[where[0]]} "
                f"has {piece.values[where]:g}"
            )
        return piece

    return signal.edited(check)
