"""A signal as a search sees it: a table of segment costs, and the edges that index it."""

from dataclasses import dataclass

import numpy as np

from xcpd._core.signal import Piece
from xcpd._core.tables import Table
from xcpd._core.types import Ints


@dataclass(frozen=True)
class Prepared:
    """What `Cost.tabulate` returns.

    An edge is a place where a segment may start or stop. The first edge precedes the signal and
    the last follows it. Tables and searches work with the edges' numbers.

    Examples
    --------
    >>> signal = xcpd.extending.Signal.of(np.array([[0.0], [2.0], [9.0]]))
    >>> float(xcpd.costs.L1().tabulate(signal, signal).table.kernel(0, 3))
    9.0
    """

    table: Table
    rows: Ints
    """How many rows of the signal precede each edge."""
    positions: Ints
    """Each edge's position in the input."""
    constant: float = 0.0
    """The part of the total cost that is the same for all partitions, and that the table omits."""
    rounding: float = 0.0
    """How far rounding may move the cost of a segment that fits well."""


def edges_of(piece: Piece) -> tuple[Ints, Ints]:
    """`Prepared.rows` and `Prepared.positions`, for a signal in one piece.

    Examples
    --------
    >>> signal = xcpd.extending.Signal.of(np.zeros((3, 1)))
    >>> xcpd.extending.edges_of(signal.whole())[0]
    array([0, 1, 2, 3])
    """
    edges = piece.edges(first=True)
    return np.append(edges, len(piece.starts)), np.append(piece.starts[edges], -1)
