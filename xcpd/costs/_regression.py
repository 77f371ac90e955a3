"""Least squares on running sums, for the costs that fit a regression to each segment."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xcpd._core import double_double as dd
from xcpd._core.jit import inline
from xcpd._core.running_sums import COUNT, SUMS, Layout, RunningSums, between
from xcpd._core.signal import Piece, Signal
from xcpd._core.types import Floats, Ints
from xcpd.costs._base import Cost, RunningCost, Speed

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


class WithCoefficients(Cost):
    """Each channel has its own, so a segment needs more samples than it has coefficients."""

    @abstractmethod
    def _coefficients(self) -> int: ...

    def _min_size(self, channels: int) -> int:
        return self._coefficients() + 1

    def _lag(self, channels: int) -> int:
        return 2 * self._coefficients()

    def _parameters(self, channels: int) -> int:
        return channels * self._coefficients()


@dataclass(frozen=True)
class Regression(WithCoefficients, RunningCost):
    _unit_power = 2
    _minds_outliers = True

    @abstractmethod
    def _regressors(self, channel: int) -> range:
        """The covariates of a channel, apart from the intercept."""

    def _coefficients(self) -> int:
        return len(self._regressors(0)) + self._ignores_offsets

    def _speed(self, length: int, channels: int) -> Speed:
        return Speed(5e-9 * channels * (self._coefficients() + 1) ** 3)

    def _residuals(self, piece: Piece, rows: Ints) -> Floats:
        """For regressors that are the same for all channels."""
        residuals = []
        for values, inputs in zip(
            np.split(piece.values, rows), np.split(piece.covariates, rows), strict=True
        ):
            if self._ignores_offsets:
                values, inputs = values - values.mean(axis=0), inputs - inputs.mean(axis=0)
            inputs = inputs / (np.linalg.norm(inputs, axis=0) + 1e-300)
            residuals.append(values - inputs @ np.linalg.lstsq(inputs, values)[0])
        return np.concatenate(residuals)

    def _columns(self, channels: int) -> int:
        return int(self._gram(channels)[0].max())

    def _gram(self, channels: int) -> tuple[Ints, Ints]:
        """`RegressionTable.columns` and `Layout.products`."""
        first = SUMS + channels + max(self._regressors(j).stop for j in range(channels))
        products: dict[tuple[int, int], int] = {}

        def column(a: int, b: int) -> int:
            if _ONE in (a, b):
                return COUNT if a == b else SUMS + max(a, b)
            return products.setdefault((min(a, b), max(a, b)), first + len(products))

        columns = []
        for j in range(channels):
            entries = [_ONE] * self._ignores_offsets + [channels + k for k in self._regressors(j)]
            columns.append([[column(a, b) for b in [*entries, j]] for a in [*entries, j]])
        lines = [(*pair, column) for pair, column in products.items()]
        return np.array(columns, np.int64), np.array(lines, np.int64)

    def _sums(self, signal: Signal) -> RunningSums:
        head = signal.head()
        origin = np.concatenate([head.values[0], head.covariates[0]]) * self._ignores_offsets
        columns, products = self._gram(signal.channels)
        layout = Layout(origin, np.ones(len(origin)), products)
        return RunningSums(
            RegressionTable, layout, extras=(columns, np.empty((*columns.shape[1:], 2)))
        )
