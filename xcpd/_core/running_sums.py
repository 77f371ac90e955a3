"""Running sums of samples and of their products, with one line for each edge.

A segment's scatter, which is its sum of squared deviations from its mean, is a small difference
between large sums. After a step of 1e8 standard deviations, or far into a long series, float64 has
no digits left for it. So each sum is kept as a pair of floats, ``high + low`` (a double-double).
A kernel reads only the high parts while `is_accurate` holds, and both parts otherwise.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from xcpd._core import double_double as dd
from xcpd._core import lanes
from xcpd._core.errors import TOO_LARGE, SeriesError
from xcpd._core.floats import EPSILON
from xcpd._core.jit import inline, kernel, natural, rarely
from xcpd._core.signal import Piece
from xcpd._core.tables import Table, checked_table
from xcpd._core.types import Floats, Ints
from xcpd._core.workspace import Buffers

COUNT = 0
"""The column of the number of samples."""
SUMS = 1
"""The column of the first channel's sum. The other channels follow it, and then the products."""

_BATCH_ROWS = 128
"""How many rows are summed at a time: a round number, whose terms fit in the processor's cache."""
_FLOATS_PER_CACHE_LINE = 8
LARGEST_SQUARED_SUM = 1e290
"""A round limit, some way below the overflow of float64 at 1.8e308."""
LEAST_WEIGHT_SHARE = 16 * EPSILON
"""A segment's weight is a difference of two running totals, so a weight near the rounding error of
the total would be lost. The factor is a round margin."""
_MOST_CANCELLATION = 2.0**30
"""How many times larger than a segment's variance a running sum of squares may be, for float64 to
suffice. Its rounding error is then under 2**30 * EPSILON, or 2.4e-7, times that variance."""
SCATTER_ERROR = _MOST_CANCELLATION * EPSILON
"""That error, as a share of the variance."""
_SCATTER_RESOLUTION = 16 * dd.RESOLUTION
"""A scatter below this share of the running sum is rounding error. The factor is a round margin."""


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
        # The padding keeps the lines from lying a power of two apart in memory, where they would
        # compete for the same place in the cache.
        highs, lows = np.zeros((2, width, _BATCH_ROWS + _FLOATS_PER_CACHE_LINE))
        return cls(highs, lows)


class RunningSums:
    """The sums of all rows before each edge, built up one piece of the signal at a time.

    The first `size` lines of `high`, `low`, `rows` and `positions` are in use, one for each edge.
    A search may discard the oldest lines once it no longer needs them.
    """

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
        self.total = np.zeros((2, width))
        """The high and the low parts of the sums of all rows so far."""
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
        """`Prepared.constant`, for the rows added so far."""
        return self.constant_per_row * float(self.total[0, COUNT])

    def rounding(self) -> float:
        """`Prepared.rounding`, for the rows added so far."""
        return dd.RESOLUTION * float(np.abs(self.total[0, SUMS:]).max())

    def reserve(self, buffers: Buffers, capacity: int, discard: int = 0) -> None:
        """Drop the first `discard` lines, and make room for `capacity` lines in all."""
        for name in ("high", "low", "rows", "positions"):
            setattr(self, name, buffers.moved(getattr(self, name), discard, self.size, capacity))
        self.size -= discard

    def extend(self, piece: Piece) -> None:
        """Add a line for each edge of the piece. `reserve` must have made room for them."""
        edges = piece.edges(first=not self._length)
        lines = slice(self.size, self.size + len(edges))
        np.add(edges, self._length, out=self.rows[lines])
        self.positions[lines] = (
            piece.starts if len(edges) == len(piece.starts) else piece.starts[edges]
        )
        self._add(piece, edges, self.high[lines], self.low[lines])
        self.size += len(edges)

    def before_each_row(self, piece: Piece) -> tuple[Floats, Floats]:
        """Add the piece, and return the lines before each of its rows and after the last."""
        size = len(piece.starts)
        high, low = np.empty((2, size + 1, self.total.shape[1]))
        if size:
            self._add(piece, np.arange(size), high[:size], low[:size])
        high[size], low[size] = self.total
        return high, low

    def _add(self, piece: Piece, edges: Ints, high: Floats, low: Floats) -> None:
        """Add the rows to the totals, which are copied to `high` and `low` at each edge."""
        accumulate(
            piece.values,
            piece.covariates,
            piece.weights,
            edges,
            self._length,
            self.terms,
            self._scratch,
            self.total,
            high,
            low,
        )
        self._length += len(piece.values)
        # Kernels square the sums, and a squared sum is at most the length times the sum of squares.
        if not np.abs(self.total[0]).max() < LARGEST_SQUARED_SUM / self._length:
            raise SeriesError(TOO_LARGE)
        if piece.weights.min(initial=np.inf) < LEAST_WEIGHT_SHARE * self.total[0, COUNT]:
            raise SeriesError("some weights are too small to add to the rest; make those 0")

    def close(self) -> None:
        """Add the line of the edge that follows the signal."""
        self.high[self.size], self.low[self.size] = self._last_line()
        self.rows[self.size], self.positions[self.size] = self._length, -1
        self.size += 1

    def _last_line(self) -> tuple[Floats, Floats]:
        return dd.exact_sum(*self.total)


@kernel
def accumulate(
    values: Floats,
    covariates: Floats,
    weights: Floats,
    edges: Ints,
    row: int,
    terms: Terms,
    scratch: Scratch,
    total: Floats,
    high: Floats,
    low: Floats,
) -> None:
    """Add the terms of some rows to `total`, and copy it to `high` and `low` at each of `edges`.

    `row` is the number of the first of these rows in the whole signal, while `edges` count from
    that row. The rows are taken in batches, so that the products vectorise along the rows, and the
    sums across the columns. Batches end at fixed rows of the signal, so the rounding does not
    depend on where the pieces are cut.
    """
    columns, first, line = total.shape[1], 0, 0
    while first < len(values):
        size = min(_BATCH_ROWS - (row + first) % _BATCH_ROWS, len(values) - first)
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
            if (row + first + size) % _BATCH_ROWS == 0:
                running = dd.exact_sum(running[0], running[1])
            lanes.store(total, 0, j, columns, running[0])
            lanes.store(total, 1, j, columns, running[1])
        first += size


@inline
def _fill_terms(
    values: Floats, covariates: Floats, weights: Floats, terms: Terms, scratch: Scratch
) -> None:
    """Write each row's terms to `scratch`: 1, its entries and their products, times its weight."""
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
def is_accurate(scatter: dd.Number, count: dd.Number, squares: dd.Number) -> bool | np.ndarray:
    """Whether a scatter that was computed from the high parts alone can be trusted.

    It can if rounding the running sum `squares` changes it by less than 1e-6 times the variance.
    """
    return scatter * _MOST_CANCELLATION > squares * count


@inline
def between(high: Floats, low: Floats, start: int, stop: int, column: int) -> dd.Pair:
    """The sum of a column over the segment between two edges, as a pair of floats."""
    return dd.subtract(
        (high[stop, column], low[stop, column]), (high[start, column], low[start, column])
    )


@inline
def precise_scatter(
    high: Floats, low: Floats, start: int, stop: int, column: int, i: int, j: int, terms: int
) -> float:
    """The sum of products in a column, taken about the segment's means, to full precision.

    The column holds the sum of `terms` products: channel i times channel j, channel i + 1 times
    channel j + 1, and so on.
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
    return value if abs(value) > _SCATTER_RESOLUTION * abs(high[stop, column]) else 0.0
