"""How a cost asks for running sums."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from xcpd._core.failure import finite
from xcpd._core.jit import compile_function, named_apart
from xcpd._core.prepared import Prepared
from xcpd._core.running_sums import COUNT, SUMS, RunningSums, Terms, between
from xcpd._core.signal import Signal
from xcpd._core.tables import MOST_TABLE_CLASSES, Table
from xcpd._core.types import Floats, Ints
from xcpd._core.workspace import Buffers


@dataclass(frozen=True, kw_only=True)
class Sums:
    """What `Cost.sums` returns: what to sum over the rows, and how the sums give a cost.

    The entries of a row are its values, then its covariates. The engine keeps a line of sums for
    each edge. Column 0 counts the rows, a column follows for each entry, and then come the
    `products`. Every term is multiplied by the weight of its row. Most costs need only `with_loss`.

    Examples
    --------
    >>> class Counts(xcpd.costs.Cost):
    ...     def traits(self, channels):
    ...         return xcpd.extending.Traits(parameters=1, prunable=True, running_sums=1)
    ...     def sums(self, signal):
    ...         return xcpd.extending.Sums.with_loss(poisson)
    >>> def poisson(count, totals):
    ...     return -totals[0] * np.log(totals[0] / count)
    >>> xcpd.detect([1, 2, 1, 20, 30, 25], cost=Counts(), penalty=3).breakpoints
    array([3])
    """

    table: Callable[[Floats, Floats], Table]
    """Makes the table from ``high`` and ``low``, both ``(edges, columns)``. It must keep them in
    fields of those names. Each sum is ``high + low``, which holds about 32 digits."""
    centred: bool = False
    """Whether the first row is subtracted from all, so that an offset costs no precision."""
    factors: Floats | None = None
    """What each entry is multiplied by, after that."""
    products: Ints = field(default_factory=lambda: np.empty((0, 3), np.int64))
    """A line for each product to sum: its two entries, and the column that it is added to."""
    constant_per_row: float = 0.0
    """A part of each row's cost that the table leaves out."""

    @classmethod
    def with_loss(cls, loss: Callable[[float, Floats], float]) -> "Sums":
        """Sum each entry, and take ``loss(count, totals)`` for the cost of a segment.

        Numba compiles `loss` into the search, once for each function object, so define it at the
        top level of a module. To sum squares or logarithms, add them in `Cost.transform`.
        """
        return cls(table=functools.partial(_loss_table, loss))


BlockGauge = Callable[[Any, Floats, Ints], tuple[Floats, Floats]]
BLOCK_GAUGES: dict[Callable[..., Sums], BlockGauge] = {}
"""By the method `sums` of a cost with a `Traits.gauge`: a quicker way to what it finds in a block.

It takes the cost, the ``(series, rows, channels)`` values and their lengths, and returns each
series' `Sums.factors` and `Sums.constant_per_row`.
"""

BLOCK_COVARIATES: dict[Callable[..., Signal], Callable[[Floats], Floats]] = {}
"""By a method `transform` that changes only the covariates: what it does to those of a whole block,
which are ``(series, rows, any number)``."""


def start_sums(sums: Sums, signal: Signal) -> RunningSums:
    """Empty running sums for this signal, or for some of its rows."""
    head = signal.head()
    first_row = np.concatenate([head.values[0], head.covariates[0]])
    entries = len(first_row)
    factors = np.ones(entries) if sums.factors is None else np.array(sums.factors, np.float64)
    products = np.ascontiguousarray(sums.products, np.int64)
    # The kernels do not check their indices.
    if factors.shape != (entries,) or not all(
        0 <= left < entries and 0 <= right < entries and column >= SUMS + entries
        for left, right, column in products.tolist()
    ):
        raise ValueError(
            f"a row has {entries} entries, so Sums needs as many factors, and products of entries "
            f"below {entries} that go to columns from {SUMS + entries} on"
        )
    origin = first_row if sums.centred else np.zeros(entries)
    return RunningSums(sums.table, Terms(origin, factors, products), sums.constant_per_row)


def tabulate_sums(sums: RunningSums, signal: Signal) -> Prepared:
    """Fill empty running sums with a whole signal."""
    inner_edges = sum(int(np.count_nonzero(piece.starts >= 0)) for piece in signal)
    sums.reserve(Buffers(signal.workspace), inner_edges + 2)
    for piece in signal:
        sums.extend(piece)
    sums.close()
    rows, positions = sums.rows[: sums.size], sums.positions[: sums.size]
    return Prepared(sums.table(), rows, positions, sums.constant(), sums.rounding())


class _LossData(NamedTuple):
    high: Floats
    low: Floats
    totals: Floats
    """Scratch for one segment's sums."""


def _loss_table(loss: Callable[[float, Floats], float], high: Floats, low: Floats) -> Table:
    entries = high.shape[1] - SUMS
    return _loss_table_class(loss, entries)(high, low, np.empty(entries))


@functools.lru_cache(maxsize=MOST_TABLE_CLASSES)
def _loss_table_class(loss: Callable[[float, Floats], float], entries: int) -> Callable[..., Table]:
    compiled = compile_function(loss, "the loss", 1.0, np.ones(entries))

    class LossTable(_LossData):
        def kernel(self, start: int, stop: int) -> float:
            high, low, totals = self
            for j in range(len(totals)):
                totals[j] = between(high, low, start, stop, SUMS + j)[0]
            return finite(compiled(between(high, low, start, stop, COUNT)[0], totals))

    return named_apart(LossTable)
