"""Running sums of samples and of their products, with one line for each edge.

A segment's scatter is a small difference between large sums. After a step of 1e8 deviations, or
far into a long series, float64 has no digits left for it. So each sum is kept as a pair of floats.
A kernel reads only the high parts while `is_accurate` holds, and both parts otherwise.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from xcpd._core import double_double as dd
from xcpd._core import lanes
from xcpd._core.errors import TOO_LARGE, SeriesError
from xcpd._core.jit import inline, kernel, natural, rarely
from xcpd._core.signal import Piece
from xcpd._core.tables import Table, checked_table
from xcpd._core.types import Floats, Ints
from xcpd._core.workspace import Buffers

COUNT = 0
"""The column of the number of samples."""
SUMS = 1
"""The first of the columns of each channel's sum. The products follow them."""
_BATCH = 128


class SumsTable(Table, Protocol):
    """A table that is made from running sums."""

    high: Floats
    low: Floats


class Terms(NamedTuple):
    """What is summed: ``(sample - origin) * factors``, and products of pairs of its entries.

    A sample is a row's values, then its covariates. Each term is multiplied by the row's weight.
    """

    origin: Floats
    factors: Floats
    products: Ints
    """A line for each product: its two channels, and the column that it is added to."""


class Scratch(NamedTuple):
    """The terms of one batch of rows."""

    highs: Floats
    lows: Floats

    @classmethod
    def of(cls, width: int) -> "Scratch":
        # Lines that are a power of two apart would compete for the same place in the cache.
        highs, lows = np.zeros((2, width, _BATCH + 8))
        return cls(highs, lows)


class RunningSums:
    """The lines of the edges seen so far, less those that were discarded."""

    def __init__(
        self,
        make_table: Callable[[Floats, Floats], Table],
        terms: Terms,
        constant_per_row: float = 0.0,
    ) -> None:
        self.terms = terms
        self.constant_per_row = constant_per_row
        self._make_table = make_table
        width = int(terms.products[:, 2].max(initial=len(terms.origin))) + 1
        self._total = np.zeros((2, width))
        self._scratch, self._length = Scratch.of(width), 0
        self.size = 0
        self.high, self.low = np.empty((2, 0, width))
        self.rows, self.positions = np.empty((2, 0), np.int64)

    def table(self, high: Floats | None = None, low: Floats | None = None) -> Table:
        """The table of the present lines, or of lines that were copied out."""
        if high is None or low is None:
            high, low = self.high, self.low
        return checked_table(self._make_table(high, low))

    def constant(self) -> float:
        return self.constant_per_row * float(self._total[0, COUNT])

    def rounding(self) -> float:
        return dd.RESOLUTION * float(np.abs(self._total[0, SUMS:]).max())

    def reserve(self, buffers: Buffers, capacity: int, discard: int = 0) -> None:
        """Make room for so many lines, after dropping the first `discard`."""
        for name in ("high", "low", "rows", "positions"):
            setattr(self, name, buffers.moved(getattr(self, name), discard, self.size, capacity))
        self.size -= discard

    def extend(self, piece: Piece) -> None:
        """Add a line for each edge of the piece. There must be room."""
        edges = piece.edges(first=not self._length)
        lines = slice(self.size, self.size + len(edges))
        np.add(edges, self._length, out=self.rows[lines])
        self.positions[lines] = (
            piece.starts if len(edges) == len(piece.starts) else piece.starts[edges]
        )
        accumulate(
            piece.values, piece.covariates, piece.weights, edges, self._length, self.terms,
            self._scratch, self._total, self.high[self.size :], self.low[self.size :],
        )  # fmt: skip
        self.size += len(edges)
        self._length += len(piece.values)
        # Kernels square the sums, so those must be far from overflow.
        if not np.abs(self._total[0]).max() < 1e290 / self._length:
            raise SeriesError(TOO_LARGE)
        if piece.weights.min(initial=np.inf) < 2.0**-48 * self._total[0, COUNT]:
            raise SeriesError("some weights are too small to add to the rest; make those 0")

    def close(self) -> None:
        """Add the line of the edge that follows the signal."""
        self.high[self.size], self.low[self.size] = dd.exact_sum(*self._total)
        self.rows[self.size], self.positions[self.size] = self._length, -1
        self.size += 1


@kernel
def accumulate(
    values: Floats, covariates: Floats, weights: Floats, edges: Ints, row: int,
    terms: Terms, scratch: Scratch, total: Floats, high: Floats, low: Floats,
) -> None:  # fmt: skip
    """Add rows, of which the first is `row`, to the total; and copy it out before each of `edges`.

    It takes a batch of rows at a time, so that the products vectorise along the rows, and the sums
    across the columns. Batches end at fixed rows, so the rounding does not depend on the pieces.
    """
    columns, first, line = total.shape[1], 0, 0
    while first < len(values):
        size = min(_BATCH - (row + first) % _BATCH, len(values) - first)
        batch, first_line = slice(first, first + size), line
        _fill_terms(values[batch], covariates[batch], weights[batch], terms, scratch)
        for j in range(0, columns, lanes.WIDTH):
            running = lanes.load(total, 0, j, columns), lanes.load(total, 1, j, columns)
            line = first_line
            for i in range(size):
                if line < len(edges) and edges[natural(line)] == first + i:
                    lanes.store(high, line, j, columns, running[0])
                    lanes.store(low, line, j, columns, running[1])
                    line += 1
                term_high = lanes.load_down(scratch.highs, j, i, columns - 1)
                term_low = lanes.load_down(scratch.lows, j, i, columns - 1)
                running = dd.add(running, (term_high, term_low))
            if (row + first + size) % _BATCH == 0:
                running = dd.exact_sum(running[0], running[1])
            lanes.store(total, 0, j, columns, running[0])
            lanes.store(total, 1, j, columns, running[1])
        first += size


@inline
def _fill_terms(
    values: Floats, covariates: Floats, weights: Floats, terms: Terms, scratch: Scratch
) -> None:
    (origin, factors, products), (highs, lows), size = terms, scratch, len(values)
    for j in range(len(origin)):
        source, k = (values, j) if j < values.shape[1] else (covariates, j - values.shape[1])
        samples, shift, factor = highs[SUMS + j], origin[j], factors[j]
        for i in range(size):
            samples[i] = (source[i, natural(k)] - shift) * factor
    for column in range(len(highs)):
        if column > len(origin) or weights.shape[1]:
            _fill(lows[column], size, 0.0)
        if column > len(origin) or column == COUNT:
            _fill(highs[column], size, 1.0 if column == COUNT else 0.0)
    for k in range(len(products)):
        left, right = highs[SUMS + products[k, 0]], highs[SUMS + products[k, 1]]
        into_high, into_low = highs[products[k, 2]], lows[products[k, 2]]
        for i in range(size):
            product = dd.exact_product(left[i], right[i])
            into_high[i], into_low[i] = dd.add((into_high[i], into_low[i]), product)
    for column in range(len(highs) if weights.shape[1] else 0):
        for i in range(size):
            term = highs[column, i], lows[column, i]
            highs[column, i], lows[column, i] = dd.multiply(term, (weights[i, 0], 0.0))


@inline
def _fill(line: Floats, size: int, value: float) -> None:
    for i in range(size):
        line[i] = value


@inline
def is_accurate(scatter: dd.Number, count: dd.Number, squares: dd.Number) -> Any:
    """Whether rounding a running sum of `squares` moves a scatter by under 1e-6 variances."""
    return scatter * 2.0**30 > squares * count


@inline
def between(high: Floats, low: Floats, start: int, stop: int, column: int) -> dd.Pair:
    return dd.subtract(
        (high[stop, column], low[stop, column]), (high[start, column], low[start, column])
    )


@inline
def precise_scatter(
    high: Floats, low: Floats, start: int, stop: int, column: int, i: int, j: int, terms: int
) -> float:
    """The sum of products in a column, taken about the segment's means, to full precision.

    The column holds channel i times channel j, plus i + 1 times j + 1, and so on for `terms`.
    """
    rarely()
    count = between(high, low, start, stop, COUNT)
    scatter = dd.multiply(count, between(high, low, start, stop, column))
    for k in range(terms):
        first = between(high, low, start, stop, SUMS + i + k)
        second = between(high, low, start, stop, SUMS + j + k)
        scatter = dd.subtract(scatter, dd.multiply(first, second))
    value = scatter[0] / count[0]
    # Equal samples must cost exactly 0, or a search would chase the rounding errors.
    return value if abs(value) > 16 * dd.RESOLUTION * abs(high[stop, column]) else 0.0
