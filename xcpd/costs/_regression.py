"""Least squares on running sums, for the costs that fit a regression to each segment."""

import functools
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xcpd._core import double_double as dd
from xcpd._core.jit import inline
from xcpd._core.running_sums import COUNT, SUMS, between
from xcpd._core.signal import Signal
from xcpd._core.sums import Sums
from xcpd._core.traits import Resources, Traits
from xcpd._core.types import Floats, Ints
from xcpd.costs._base import Cost

_ONE = -1  # the intercept, among the entries of a sample


class RegressionTable(NamedTuple):
    high: Floats
    low: Floats
    columns: Ints
    """For each channel, where the Gram matrix of its regressors and itself is summed."""
    matrix: Floats  # scratch

    def kernel(self, start: int, stop: int) -> float:
        # Normal equations square the condition number, so this is all in pairs of floats.
        high, low, columns, matrix = self
        size, cost = columns.shape[1], 0.0
        for channel in range(len(columns)):
            for i in range(size):
                for j in range(i + 1):
                    _put(matrix, i, j, between(high, low, start, stop, columns[channel, i, j]))
            for k in range(size):
                # A pivot that is only rounding is a regressor that the others explain.
                if matrix[k, k, 0] <= 2.0**-92 * high[stop, columns[channel, k, k]]:
                    continue
                if k == size - 1:
                    cost += matrix[k, k, 0]
                for i in range(k + 1, size):
                    ratio = dd.divide(_get(matrix, i, k), _get(matrix, k, k))
                    for j in range(k + 1, i + 1):
                        explained = dd.multiply(ratio, _get(matrix, j, k))
                        _put(matrix, i, j, dd.subtract(_get(matrix, i, j), explained))
        return cost


@inline
def _get(matrix: Floats, i: int, j: int) -> dd.Pair:
    return matrix[i, j, 0], matrix[i, j, 1]


@inline
def _put(matrix: Floats, i: int, j: int, value: dd.Pair) -> None:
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
            pruning_lag=2 * coefficients,
            takes_weights=True,
            takes_any_channels=True,
        )


@dataclass(frozen=True)
class Regression(WithCoefficients):
    """A regression by least squares."""

    @abstractmethod
    def _regressors(self, channel: int) -> range:
        """The covariates of a channel, apart from the intercept."""

    def _coefficients(self) -> int:
        return len(self._regressors(0)) + self._has_intercept()

    def _layout(self, channels: int) -> "_GramLayout":
        return _lay_out_gram(tuple(map(self._regressors, range(channels))), self._has_intercept())

    def traits(self, channels: int) -> Traits:
        return replace(
            super().traits(channels),
            scale_power=2,
            outlier_sensitive=True,
            running_sums=self._layout(channels).last_column,
        )

    def resources(self, length: int, edges: int, channels: int) -> Resources:
        seconds = 5e-9 * channels * (self._coefficients() + 1) ** 3
        return replace(super().resources(length, edges, channels), evaluation_seconds=seconds)

    def sums(self, signal: Signal) -> Sums:
        columns, products, _ = self._layout(signal.channels)
        matrix = np.empty((*columns.shape[1:], 2))
        return Sums(
            table=functools.partial(RegressionTable, columns=columns, matrix=matrix),
            centred=self._has_intercept(),
            products=products,
        )


class _GramLayout(NamedTuple):
    """Where the running sums hold the entries of each channel's Gram matrix."""

    columns: Ints
    """As `RegressionTable.columns`."""
    products: Ints
    """As `Sums.products`."""
    last_column: int


@functools.lru_cache
def _lay_out_gram(regressors: tuple[range, ...], intercept: bool) -> _GramLayout:
    """`regressors` holds the covariates of each channel. Each product is summed only once."""
    channels = len(regressors)
    first = SUMS + channels + max((each.stop for each in regressors), default=0)
    products: dict[tuple[int, int], int] = {}

    def column(a: int, b: int) -> int:
        if _ONE in (a, b):
            return COUNT if a == b else SUMS + max(a, b)
        return products.setdefault((min(a, b), max(a, b)), first + len(products))

    columns = []
    for j, covariates in enumerate(regressors):
        entries = [_ONE] * intercept + [channels + k for k in covariates] + [j]
        columns.append([[column(a, b) for b in entries] for a in entries])
    lines = [(*pair, column) for pair, column in products.items()]
    last_column = first + len(products) - 1
    return _GramLayout(np.array(columns, np.int64), np.array(lines, np.int64), last_column)
