"""Least squares on running sums, for the costs that fit a regression to each segment."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xcpd._core import double_double as dd
from xcpd._core import lanes
from xcpd._core.double_double import N
from xcpd._core.jit import inline, natural, rarely
from xcpd._core.lanes import Lanes, get
from xcpd._core.running_sums import COUNT, SUMS, between
from xcpd._core.signal import Signal
from xcpd._core.sums import Sums
from xcpd._core.tables import Table, load_ends, segment_cost
from xcpd._core.traits import Resources, Traits
from xcpd._core.types import Floats, Ints
from xcpd.costs._base import Cost

COLLINEARITY_TOLERANCE = 1e-12
"""In float64, a regressor counts as a combination of the others if they explain all but this share
of its size. It is a round number, some thousands of times the machine epsilon."""
_PIVOT_RESOLUTION = 2**12 * dd.RESOLUTION
"""A pivot below this share of its running sum of squares is rounding error. The factor is a round
margin for the errors that the elimination adds."""
_LEAST_RESIDUAL = 2.0**-18
"""The least share of the terms that cancel in it, for a residual in float64 to be good to the 1e-10
that a twin must be: 2**18 times a few roundings of 1e-16 each."""
_LEAST_SPREAD = 2.0**-40
"""The same for the second pivot, which need only be good to a few digits. It is a round number."""
_PRUNING_LAG_PER_COEFFICIENT = 2
"""A segment with hardly more samples than coefficients is fitted almost exactly, so its cost gives
no useful bound. This round multiple affects the time of a search, but not its optimum."""
_SECONDS_PER_ELIMINATION_STEP = 5e-9
"""A rough figure for `resources`, which counts size³ steps for a Gram matrix."""

_INTERCEPT = -1
"""Stands for the constant regressor in a list of a row's entries."""


class RegressionTable(NamedTuple):
    """Running sums for the Gram matrix of each channel's regressors, with the channel itself last.

    Gaussian elimination of that matrix leaves the residual sum of squares as its last pivot.
    """

    high: Floats
    low: Floats
    columns: Ints
    """``(channels, size, size)``: the column of the sums that holds each entry of each matrix."""
    matrix: Floats
    """``(size, size, 2)``: scratch for one Gram matrix, in pairs of floats."""

    def kernel(self, start: int, stop: int) -> float:
        # Normal equations square the condition number, so this is all in pairs of floats.
        high, low, columns, matrix = self
        size, cost = columns.shape[1], 0.0
        for channel in range(len(columns)):
            for i in range(size):
                for j in range(i + 1):
                    _put_pair(matrix, i, j, between(high, low, start, stop, columns[channel, i, j]))
            for k in range(size):
                # Skip a variable that the earlier ones explain, up to rounding error.
                if matrix[k, k, 0] <= _PIVOT_RESOLUTION * high[stop, columns[channel, k, k]]:
                    continue
                if k == size - 1:
                    cost += matrix[k, k, 0]
                for i in range(k + 1, size):
                    ratio = dd.divide(_get_pair(matrix, i, k), _get_pair(matrix, k, k))
                    for j in range(k + 1, i + 1):
                        explained = dd.multiply(ratio, _get_pair(matrix, j, k))
                        _put_pair(matrix, i, j, dd.subtract(_get_pair(matrix, i, j), explained))
        return cost


class LineTable(NamedTuple):
    """`RegressionTable` for two coefficients, such as those of a line.

    The arithmetic is the same, but written out, so that the matrix stays in registers.
    """

    high: Floats
    low: Floats
    columns: Ints

    def kernel(self, start: int, stop: int) -> float:
        high, columns, start, stop = self.high, self.columns, natural(start), natural(stop)
        cost = 0.0
        for j in range(len(columns)):
            # The entries of the Gram matrix, for the regressors a and b and the channel y.
            aa, ab = _entry(self, start, stop, j, 0, 0), _entry(self, start, stop, j, 1, 0)
            ay, bb = _entry(self, start, stop, j, 2, 0), _entry(self, start, stop, j, 1, 1)
            by, yy = _entry(self, start, stop, j, 2, 1), _entry(self, start, stop, j, 2, 2)
            if aa[0] > _PIVOT_RESOLUTION * high[stop, natural(columns[j, 0, 0])]:
                bb, by, yy = _eliminate_first(aa, ab, ay, bb, by, yy)
            if bb[0] > _PIVOT_RESOLUTION * high[stop, natural(columns[j, 1, 1])]:
                yy = dd.subtract(yy, dd.multiply(dd.divide(by, bb), by))
            if not yy[0] <= _PIVOT_RESOLUTION * high[stop, natural(columns[j, 2, 2])]:
                cost += yy[0]
        return cost

    def twin(self) -> "LineTwin":
        return LineTwin(self, *lanes.lines(self.high.shape[1], self.high.shape[1]))


class LineTwin(NamedTuple):
    """`LineTable` for a block of edges. See `xcpd._core.tables`.

    It never skips a pivot, so it serves only a series whose `error_bound` is small.
    """

    inner: LineTable
    high_ends: Floats
    low_ends: Floats
    """The two parts of the sums at the edges of the open block."""

    def kernel(self, start: int, stop: int) -> float:
        return segment_cost(self.inner, start, stop)

    def error_bound(self, start: int, stop: int) -> float:
        table, bound = self.inner, 0.0
        for j in range(len(table.columns)):
            squares = table.high[natural(stop), natural(table.columns[j, 2, 2])]
            bound += _PIVOT_RESOLUTION * squares * _condition_number(table, start, stop, j)
        return bound

    def block_stop(self, start: int, stop: int) -> int:
        return min(start + lanes.WIDTH, stop)

    def open_block(self, first: int, last: int) -> None:
        load_ends(self.high_ends, self.inner.high, len(self.high_ends), first, last)
        load_ends(self.low_ends, self.inner.low, len(self.low_ends), first, last)

    def block_kernel(self, start: int, last: int) -> Lanes:
        """The elimination in float64, unless that is inaccurate in some lane."""
        cost = lanes.filled(0.0)
        for j in range(len(self.inner.columns)):
            at = self.inner.columns[j]
            aa, ab = _rounded_sums(self, start, at[0, 0]), _rounded_sums(self, start, at[1, 0])
            ay, bb = _rounded_sums(self, start, at[2, 0]), _rounded_sums(self, start, at[1, 1])
            by, yy = _rounded_sums(self, start, at[2, 1]), _rounded_sums(self, start, at[2, 2])
            inverse = 1.0 / aa
            spread, joint = bb - ab * ab * inverse, by - ab * ay * inverse
            slope = joint / spread
            residual = yy - ay * ay * inverse - slope * joint
            # The error is a few roundings of the largest terms that cancel.
            if lanes.anywhere(residual < _LEAST_RESIDUAL * (yy + slope * slope * bb)):
                return _precise_costs(self, natural(start))
            cost = cost + residual
        return cost


@inline
def _condition_number(table: LineTable, start: int, stop: int, channel: int) -> float:
    """The most by which a segment's fit magnifies the rounding of the running sums.

    A pivot cannot fall as a segment grows. So the worst case is among the shortest segments that
    have it: those of one row for the first pivot, and of two for the second. It is inf if the
    regressors of two neighbouring rows are collinear, or too nearly so to tell in float64.
    """
    at, totals, worst = table.columns[channel], table.high[natural(stop)], 1.0
    for s in range(start, stop):
        first_ratio = totals[natural(at[0, 0])] / _entry(table, s, s + 1, channel, 0, 0)[0]
        pair = min(s, stop - 2)
        aa = _entry(table, pair, pair + 2, channel, 0, 0)[0]
        ab = _entry(table, pair, pair + 2, channel, 1, 0)[0]
        bb = _entry(table, pair, pair + 2, channel, 1, 1)[0]
        spread = bb - ab * ab / aa
        if not (first_ratio > 0 and spread > _LEAST_SPREAD * bb > 0):
            return math.inf
        worst = max(worst, (totals[natural(at[1, 1])] + bb * first_ratio) / spread)
    return worst


@inline
def _precise_costs(twin: LineTwin, start: int) -> Lanes:
    """The elimination in pairs of floats, as in `LineTable.kernel`."""
    rarely()
    cost = lanes.filled(0.0)
    for j in range(len(twin.inner.columns)):
        at = twin.inner.columns[j]
        aa, ab = _precise_sums(twin, start, at[0, 0]), _precise_sums(twin, start, at[1, 0])
        ay, bb = _precise_sums(twin, start, at[2, 0]), _precise_sums(twin, start, at[1, 1])
        by, yy = _precise_sums(twin, start, at[2, 1]), _precise_sums(twin, start, at[2, 2])
        bb, by, yy = _eliminate_first(aa, ab, ay, bb, by, yy)
        residual = dd.subtract(yy, dd.multiply(dd.divide(by, bb), by))[0]
        cost = cost + lanes.where(residual > 0, residual, 0.0)
    return cost


@inline
def _precise_sums(twin: LineTwin, start: int, column: int) -> tuple[Lanes, Lanes]:
    """The sum of a column from `start` to each edge of the open block, as a pair of floats."""
    high, low, start, column = twin.inner.high, twin.inner.low, natural(start), natural(column)
    ends = get(twin.high_ends, column), get(twin.low_ends, column)
    return dd.subtract(ends, (lanes.filled(high[start, column]), lanes.filled(low[start, column])))


@inline
def _rounded_sums(twin: LineTwin, start: int, column: int) -> Lanes:
    """What `_precise_sums` gives, as one float."""
    high, low, start, column = twin.inner.high, twin.inner.low, natural(start), natural(column)
    ends = get(twin.high_ends, column), get(twin.low_ends, column)
    return (ends[0] - high[start, column]) + (ends[1] - low[start, column])


@inline
def _eliminate_first(
    aa: tuple[N, N],
    ab: tuple[N, N],
    ay: tuple[N, N],
    bb: tuple[N, N],
    by: tuple[N, N],
    yy: tuple[N, N],
) -> tuple[tuple[N, N], tuple[N, N], tuple[N, N]]:
    """What is left of the last three entries once the regressor a has explained what it can."""
    b_on_a, y_on_a = dd.divide(ab, aa), dd.divide(ay, aa)
    return (
        dd.subtract(bb, dd.multiply(b_on_a, ab)),
        dd.subtract(by, dd.multiply(y_on_a, ab)),
        dd.subtract(yy, dd.multiply(y_on_a, ay)),
    )


@inline
def _entry(table: LineTable, start: int, stop: int, channel: int, i: int, j: int) -> dd.Pair:
    column = natural(table.columns[natural(channel), natural(i), natural(j)])
    return between(table.high, table.low, natural(start), natural(stop), column)


@inline
def _get_pair(matrix: Floats, i: int, j: int) -> dd.Pair:
    return matrix[i, j, 0], matrix[i, j, 1]


@inline
def _put_pair(matrix: Floats, i: int, j: int, value: dd.Pair) -> None:
    matrix[i, j, 0], matrix[i, j, 1] = value


class WithCoefficients(Cost, ABC):
    """A regression in which each channel has its own coefficients in each segment."""

    @abstractmethod
    def _coefficients(self) -> int:
        """How many coefficients one channel has, with the intercept."""

    @abstractmethod
    def _has_intercept(self) -> bool: ...

    def traits(self, channels: int) -> Traits:
        coefficients = self._coefficients()
        return Traits(
            parameters=channels * coefficients,
            min_size=coefficients + 1,  # any fewer samples are fitted exactly
            shift_invariant=self._has_intercept(),
            regression=True,
            prunable=True,
            non_negative=True,
            pruning_lag=_PRUNING_LAG_PER_COEFFICIENT * coefficients,
            takes_weights=True,
            takes_any_channels=True,
        )


@dataclass(frozen=True)
class Regression(WithCoefficients):
    """A regression by least squares."""

    @abstractmethod
    def _regressors(self, channel: int) -> range:
        """The columns of `Piece.covariates` that a channel is regressed on."""

    def _coefficients(self) -> int:
        return len(self._regressors(0)) + self._has_intercept()

    def _layout(self, channels: int) -> "_GramLayout":
        return _lay_out_gram(tuple(map(self._regressors, range(channels))), self._has_intercept())

    def traits(self, channels: int) -> Traits:
        return replace(
            super().traits(channels),
            scale_power=2,
            outlier_sensitive=True,
            additive=True,
            running_sums=self._layout(channels).last_column,
        )

    def resources(self, length: int, edges: int, channels: int) -> Resources:
        seconds = _SECONDS_PER_ELIMINATION_STEP * channels * (self._coefficients() + 1) ** 3
        return replace(super().resources(length, edges, channels), evaluation_seconds=seconds)

    def sums(self, signal: Signal) -> Sums:
        columns, products, _ = self._layout(signal.channels)
        table: Callable[[Floats, Floats], Table]
        if self._coefficients() == 2:
            table = functools.partial(LineTable, columns=columns)
        else:
            matrix = np.empty((*columns.shape[1:], 2))
            table = functools.partial(RegressionTable, columns=columns, matrix=matrix)
        return Sums(table=table, centred=self._has_intercept(), products=products)


class _GramLayout(NamedTuple):
    """Where the running sums hold the entries of each channel's Gram matrix."""

    columns: Ints
    """As `RegressionTable.columns`."""
    products: Ints
    """As `Sums.products`."""
    last_column: int


@functools.lru_cache
def _lay_out_gram(regressors: tuple[range, ...], intercept: bool) -> _GramLayout:
    """Assign a column of the running sums to each entry of each channel's Gram matrix.

    `regressors` holds the covariates of each channel. A product that several matrices need is
    summed only once.
    """
    channels = len(regressors)
    first = SUMS + channels + max((each.stop for each in regressors), default=0)
    products: dict[tuple[int, int], int] = {}

    def column(a: int, b: int) -> int:
        if _INTERCEPT in (a, b):
            return COUNT if a == b else SUMS + max(a, b)
        return products.setdefault((min(a, b), max(a, b)), first + len(products))

    columns = []
    for j, covariates in enumerate(regressors):
        entries = [_INTERCEPT] * intercept + [channels + k for k in covariates] + [j]
        columns.append([[column(a, b) for b in entries] for a in entries])
    lines = [(*pair, column) for pair, column in products.items()]
    last_column = first + len(products) - 1
    return _GramLayout(np.array(columns, np.int64), np.array(lines, np.int64), last_column)
