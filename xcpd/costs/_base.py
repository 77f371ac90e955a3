"""What a cost must supply."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from xcpd._core.jit import Table
from xcpd._core.method import Method
from xcpd._core.signal import Signal
from xcpd._core.types import Floats, Ints
from xcpd._core.workspace import Buffers
from xcpd.costs._sums import RunningSums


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


@dataclass(frozen=True)
class Cost(Method, ABC):
    """The base class of costs, for annotations and ``isinstance``.

    Examples
    --------
    >>> isinstance(xcpd.costs.L2(), xcpd.costs.Cost)
    True
    """

    _prunable: ClassVar[bool] = True
    """Whether cutting a segment, however short its parts, never raises the cost."""
    _unit_power: ClassVar[int] = 0
    """Multiplying the data by c multiplies the gain of a breakpoint by c to this power."""

    def _min_size(self, channels: int) -> int:
        """The fewest samples on which the cost means anything."""
        return 1

    def _lag(self, channels: int) -> int:
        """The fewest samples on which the cost gives a bound worth evaluating."""
        return 1

    @abstractmethod
    def _parameters(self, channels: int) -> int:
        """How many parameters one segment has."""

    @abstractmethod
    def _table_bytes(self, length: int, edges: int, channels: int) -> int:
        """The memory that preparing a signal takes."""

    @abstractmethod
    def _prepare(self, signal: Signal) -> Prepared:
        """Build the table of a whole signal."""


class Gauge(Protocol):
    """Finds the factors of `RunningSums` from the beginning of a signal."""

    def add(self, values: Floats) -> None: ...

    def is_settled(self) -> bool:
        """Whether no later value can change the cost of the values added so far."""

    def factors(self) -> Floats: ...


@dataclass(frozen=True)
class RunningCost(Cost):
    """A cost built on running sums, with which a search can be carried from piece to piece."""

    @abstractmethod
    def _sums(self, signal: Signal) -> RunningSums:
        """Empty sums for this signal. Whatever they need to know comes from its beginning."""

    @abstractmethod
    def _columns(self, channels: int) -> int:
        """How many sums there are, beside the count."""

    def _gauge(self, channels: int) -> Gauge | None:
        """For a stream, if the sums need more than the first row."""
        return None

    def _table_bytes(self, length: int, edges: int, channels: int) -> int:
        return edges * 16 * (self._columns(channels) + 2)

    def _prepare(self, signal: Signal) -> Prepared:
        sums = self._sums(signal)
        edges = sum(int(np.count_nonzero(piece.starts >= 0)) for piece in signal) + 1
        sums.reserve(Buffers(signal.workspace), edges)
        for piece in signal:
            sums.extend(piece)
        sums.close()
        rows, positions = sums.rows[: sums.size], sums.positions[: sums.size]
        return Prepared(sums.table(), rows, positions, sums.constant(), sums.rounding())
