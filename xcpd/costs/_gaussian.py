"""What the costs with a variance share: the ridge that keeps their logarithm finite.

The ridge is a small variance that is added to each segment's own. Clamping the variance from below
would keep the logarithm finite too, but cutting a segment could then raise its cost, which rules
out pruning. The samples are divided by the square root of the ridge, so in every kernel it is 1.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xcpd._core import arguments
from xcpd._core.floats import FEW_ROUNDINGS, TINY
from xcpd._core.jit import kernel
from xcpd._core.method import set_fields
from xcpd._core.running_sums import SUMS
from xcpd._core.signal import Signal
from xcpd._core.sums import Sums
from xcpd._core.tables import Table
from xcpd._core.traits import Traits
from xcpd._core.types import Floats, Ints
from xcpd.costs._base import Cost

_RUNS = 256
"""The default ridge comes from a channel's first runs of equal values, not from the whole series,
so that a stream can give the same answer. This round number of them gives a steady median."""
_DIFFERENCE_TO_RIDGE = 1000
"""The median absolute first difference, over the square root of the ridge. It is a round number,
large enough for the ridge to be negligible beside the variance of the noise."""
_LEAST_SHARE_OF_SINGLE_RUNS = 0.25
"""Rounded noise often changes after a single sample, while a signal of clean steps does not. This
round share of runs of length 1 tells them apart."""
_PRUNING_LAG_PER_MIN_SIZE = 4
"""The variance of a few samples can be far too small, so their cost gives a very loose bound. This
round multiple of `min_size` affects the time of a search, but not its optimum."""


@dataclass(frozen=True)
class GaussianCost(Cost):
    """The base of the costs that fit a Gaussian with its own variance to each segment."""

    ridge: float | None = None

    def __post_init__(self) -> None:
        if self.ridge is not None:
            set_fields(self, ridge=arguments.number("ridge", self.ridge, 0, above=True))

    def _gaussian_traits(self, channels: int, parameters: int, min_size: int) -> Traits:
        return Traits(
            parameters=parameters,
            min_size=min_size,
            shift_invariant=True,
            prunable=True,
            non_negative=True,
            pruning_lag=_PRUNING_LAG_PER_MIN_SIZE * min_size,
            null_gain=1.0,
            tail=min_size / 2,
            outlier_sensitive=True,
            takes_weights=True,
            takes_any_channels=True,
            running_sums=parameters,
            gauge=functools.partial(RidgeGauge, channels) if self.ridge is None else None,
        )

    def _gaussian_sums(
        self,
        signal: Signal,
        table: Callable[[Floats, Floats], Table],
        pairs: list[tuple[int, int]],
    ) -> Sums:
        """The sums of each channel, and of the products of these pairs of channels."""
        d = signal.channels
        factors = (
            RidgeGauge.factors_of(signal) if self.ridge is None else np.full(d, self.ridge**-0.5)
        )
        return Sums(
            table=table,
            centred=True,
            factors=factors,
            products=np.array([(i, j, SUMS + d + k) for k, (i, j) in enumerate(pairs)], np.int64),
            constant_per_row=float(_constant_per_row(factors)),
        )


def _constant_per_row(factors: Floats) -> Floats:
    """The table omits the 1 in each channel's log(variance) + 1, and log(ridge)."""
    return factors.shape[-1] - 2 * np.log(factors).sum(axis=-1)


def gauge_block(cost: Cost, values: Floats, lengths: Ints) -> tuple[Floats, Floats]:
    """The `BlockGauge` of the default ridge."""
    factors = RidgeGauge.factors_of_block(values, lengths)
    return factors, _constant_per_row(factors)


class RidgeGauge:
    """The `Gauge` that finds each channel's default ridge. A factor is ``1 / sqrt(ridge)``."""

    def __init__(self, channels: int) -> None:
        self._run_values = np.empty((channels, _RUNS))
        self._run_lengths = np.zeros((channels, _RUNS), np.int64)
        self._run_counts = np.zeros(channels, np.int64)

    @classmethod
    def factors_of(cls, signal: Signal) -> Floats:
        """The factors for a signal, of which no more is read than they need."""
        gauge = cls(signal.channels)
        for piece in signal:
            gauge.add(piece.values)
            if gauge._run_counts.min() == _RUNS:
                break
        return gauge.factors()

    @classmethod
    def factors_of_block(cls, values: Floats, lengths: Ints) -> Floats:
        """For ``(series, rows, channels)``, by treating all their channels as those of one."""
        size, _, channels = values.shape
        gauge = cls(size * channels)
        runs = gauge._run_values, gauge._run_lengths, gauge._run_counts
        by_series = (array.reshape(size, channels, *array.shape[1:]) for array in runs)
        for series, length, *own in zip(values, lengths.tolist(), *by_series, strict=True):
            _collect_runs(series[:length], *own)
        return gauge.factors().reshape(size, channels)

    def add(self, values: Floats) -> None:
        _collect_runs(values, self._run_values, self._run_lengths, self._run_counts)

    def is_settled(self) -> bool:
        # A channel that is constant so far costs 0, whatever its ridge turns out to be.
        return bool(((self._run_counts == 1) | (self._run_counts == _RUNS)).all())

    def factors(self) -> Floats:
        is_run = np.arange(_RUNS) < self._run_counts[:, None]
        runs = np.where(is_run, self._run_values, np.nan), self._run_lengths, self._run_counts
        with np.errstate(over="ignore"):  # the sums refuse values so large
            return 1 / _ridge_deviations(*runs)


def _ridge_deviations(run_values: Floats, run_lengths: Ints, counts: Ints) -> Floats:
    """The square root of each channel's default ridge, from a line of runs that NaN pads.

    It is a thousandth of the median absolute first difference, and no less than the rounding error
    of the values. For noise that was rounded to a grid it is at least half the grid's step, since
    a few equal samples are then no sign of a small variance.
    """
    deviations = np.maximum(
        _medians(np.abs(np.diff(run_values)), counts - 1) / _DIFFERENCE_TO_RIDGE,
        _medians(np.abs(run_values), counts) * FEW_ROUNDINGS,
    ).clip(TINY)
    steps = np.diff(np.sort(run_values))
    for j in np.flatnonzero((steps == 0).any(axis=1)):  # the channels in which values recur
        ended = run_lengths[j, : counts[j] - 1]  # the last run may go on
        if np.count_nonzero(ended == 1) >= _LEAST_SHARE_OF_SINGLE_RUNS * len(ended):
            deviations[j] = max(deviations[j], steps[j, steps[j] > 0].min() / 2)
    return np.where(counts > 1, deviations, 1.0)


def _medians(lines: Floats, counts: Ints) -> Floats:
    """Of the first so many values of each line, which NaN follows. It sorts them in place."""
    lines.sort()
    each = np.arange(len(lines))
    lower, upper = lines[each, (counts - 1) // 2], lines[each, counts // 2]
    return (lower + upper) / 2


@kernel
def _collect_runs(values: Floats, run_values: Floats, run_lengths: Ints, run_counts: Ints) -> None:
    """Extend the run-length encoding of each channel, until it has `_RUNS` runs."""
    for j in range(len(run_counts)):
        for i in range(len(values)):
            if run_counts[j] == _RUNS:
                break
            if run_counts[j] == 0 or values[i, j] != run_values[j, run_counts[j] - 1]:
                run_values[j, run_counts[j]] = values[i, j]
                run_counts[j] += 1
            run_lengths[j, run_counts[j] - 1] += 1
