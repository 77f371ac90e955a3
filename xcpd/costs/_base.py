"""What a cost must supply.

A signal reaches a search in three steps. `_bound` and `_on` fit the settings to the channels.
`_embed` turns the samples into what the cost is a function of. `_prepare` builds a table, whose
kernel evaluates any segment.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol, Self

import numpy as np

from xcpd._core.errors import SeriesError
from xcpd._core.method import Method
from xcpd._core.running_sums import RunningSums
from xcpd._core.signal import Piece, Signal
from xcpd._core.tables import Table
from xcpd._core.types import Bools, Floats, Ints
from xcpd._core.workspace import Buffers

Names = Sequence[tuple[Hashable, ...]]
"""For each channel of the input, the names that it answers to."""


class Prepared(NamedTuple):
    """A signal, ready for a search.

    An edge is a place where a segment may start or stop. The first edge precedes the signal and
    the last follows it. Kernels and searches work with the edges' numbers.
    """

    table: Table
    rows: Ints
    """How many rows of the signal precede each edge."""
    positions: Ints
    """Each edge's position in the input."""
    constant: float = 0.0
    """The part of the total cost that is the same for all partitions, and the kernel omits."""
    rounding: float = 0.0
    """How far rounding may move the cost of a segment that fits well."""


def edges_of(piece: Piece) -> tuple[Ints, Ints]:
    """`Prepared.rows` and `Prepared.positions`, for a signal in one piece."""
    edges = piece.edges(first=True)
    return np.append(edges, len(piece.starts)), np.append(piece.starts[edges], -1)


class Speed(NamedTuple):
    """Roughly, in seconds, to warn of a job that would take hours."""

    evaluation: float
    sweep: float = 0.0
    """What one pass over the series takes beside its evaluations."""
    alternative: str = ""


@dataclass(frozen=True)
class Cost(Method, ABC):
    """The base class of costs, for annotations and ``isinstance``. See `Custom` for your own.

    Examples
    --------
    >>> isinstance(xcpd.costs.L2(), xcpd.costs.Cost)
    True
    """

    _unit_power: ClassVar[int] = 0
    """Multiplying a channel by c multiplies its share of a gain by c to this power; else 0."""
    _gain_unit: ClassVar[float | None] = None
    """A chance gain in the model's own noise is this times a χ². None if it must be measured."""
    _never_negative: ClassVar[bool] = True
    """Whether the kernel is at least 0, which spares a search most of its bounds."""
    _minds_outliers: ClassVar[bool] = False
    """Whether one outlier can gain more than any penalty, and may be clipped without harm."""
    _takes_weights: ClassVar[bool] = False
    _takes_times: ClassVar[bool] = False
    _takes_scale: ClassVar[bool] = True

    @property
    def _prunable(self) -> bool:
        """Whether cutting a segment, however short its parts, never raises the cost."""
        return True

    @property
    def _ignores_offsets(self) -> bool:
        return True

    @property
    def _history(self) -> int:
        """How many rows `_embed` uses up at the start."""
        return 0

    def _bound(self, names: Names) -> Self:
        """Check the settings against the input's channels, and turn names into numbers."""
        return self

    def _covariate_names(self) -> tuple[Hashable, ...]:
        """The channels that are covariates, not segmented. They are numbers once bound."""
        return ()

    def _on(self, live: Bools) -> Self:
        """The settings for a series in which only these channels have values."""
        return self

    def _embed(self, signal: Signal) -> Signal:
        return signal

    def _embedded_channels(self, channels: int) -> int:
        return channels

    def _min_size(self, channels: int) -> int:
        """The fewest samples on which the cost means anything."""
        return 1

    def _lag(self, channels: int) -> int:
        """The fewest samples on which the cost gives a bound worth evaluating."""
        return 1

    def _tail(self, channels: int) -> float:
        """How many times slower than a χ²'s the chance gains of its shortest segments thin out."""
        return 1.0

    def _residuals(self, piece: Piece, rows: Ints) -> Floats:
        """What a least-squares fit to each segment leaves."""
        starts = np.concatenate([[0], rows])
        lengths = np.diff(starts, append=len(piece.values))
        values = piece.values - np.repeat(piece.values[starts], lengths, axis=0)
        means = np.add.reduceat(values, starts) / lengths[:, None]
        return values - np.repeat(means, lengths, axis=0)

    def _speed(self, length: int, channels: int) -> Speed:
        return Speed(1e-8 * self._parameters(channels))

    @abstractmethod
    def _parameters(self, channels: int) -> int:
        """How many parameters one segment has."""

    @abstractmethod
    def _table_bytes(self, length: int, edges: int, channels: int) -> int:
        """The memory that preparing a signal takes."""

    @abstractmethod
    def _prepare(self, signal: Signal, reference: Signal) -> Prepared:
        """Build the table of a signal, which is `reference` or some of its rows.

        Whatever the cost learns from the data, such as a bandwidth, comes from `reference`.
        """


class Gauge(Protocol):
    """Finds the factors of `RunningSums` from the beginning of a signal."""

    def add(self, values: Floats) -> None: ...

    def is_settled(self) -> bool:
        """Whether no later value can change the cost of the values added so far."""

    def factors(self) -> Floats: ...


@dataclass(frozen=True)
class RunningCost(Cost):
    """A cost built on running sums, with which a search can be carried from piece to piece."""

    _takes_weights = True

    @property
    def _looks_ahead(self) -> bool:
        """Whether it must read the whole series first, which a `Stream` cannot."""
        return False

    @abstractmethod
    def _sums(self, signal: Signal) -> RunningSums:
        """Empty sums for this signal."""

    @abstractmethod
    def _columns(self, channels: int) -> int:
        """How many sums there are, beside the count."""

    def _gauge(self, channels: int) -> Gauge | None:
        """For a stream, if the sums need more than the first row."""
        return None

    def _table_bytes(self, length: int, edges: int, channels: int) -> int:
        return edges * 16 * (self._columns(channels) + 2)

    def _prepare(self, signal: Signal, reference: Signal) -> Prepared:
        sums = self._sums(reference)
        edges = sum(int(np.count_nonzero(piece.starts >= 0)) for piece in signal) + 2
        sums.reserve(Buffers(signal.workspace), edges)
        for piece in signal:
            sums.extend(piece)
        sums.close()
        rows, positions = sums.rows[: sums.size], sums.positions[: sums.size]
        return Prepared(sums.table(), rows, positions, sums.constant(), sums.rounding())


def restricted(
    signal: Signal, cost: Cost, allowed: Callable[[Floats], Bools], needs: str
) -> Signal:
    """The signal, checked as it is read."""

    def check(piece: Piece, row: int) -> Piece:
        if not (fine := allowed(piece.values)).all():
            where = np.unravel_index(fine.argmin(), fine.shape)
            raise SeriesError(
                f"the cost {cost.name!r} needs {needs}, but sample {piece.positions[where[0]]} "
                f"has {piece.values[where]:g}"
            )
        return piece

    return signal.edited(check)
