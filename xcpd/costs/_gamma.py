"""Changes in the scale or the shape of positive values.

The gamma likelihood depends on a segment through the mean of its logarithms, and through
``log(mean) - mean(log)``. The latter is the logarithm of the ratio of the arithmetic to the
geometric mean, and is called `log_ratio` here.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xcpd._core import arguments
from xcpd._core.floats import TINY
from xcpd._core.jit import subroutine
from xcpd._core.method import set_fields
from xcpd._core.running_sums import COUNT, SUMS, between
from xcpd._core.signal import Signal
from xcpd._core.sums import Sums
from xcpd._core.traits import Traits
from xcpd._core.types import Floats
from xcpd.costs._base import Cost, restricted
from xcpd.costs._gaussian import RidgeGauge

# Both asymptotic series below are used from a round number on, where their first omitted term is
# negligible: 1 / (1260·k⁵), or 8e-14, for log Γ, and 1 / (252·x⁶), or 4e-9, for digamma.
_STIRLING_FROM = 100
_DIGAMMA_SERIES_FROM = 10
_NEWTON_STEPS = 2
"""The first guess is within 1.5% of the shape, and each step about doubles the correct digits."""
_RIDGE_RANGE = 1e-10, 1
"""Round limits. The lower keeps the shape, which is near ``1 / (2·log_ratio)``, below 5e9."""
_PRUNING_LAG = 8
"""A fitted shape lets a few samples fit too well to give a useful bound. This is four times the
`min_size`, as for the Gaussian costs."""


class GammaTable(NamedTuple):
    """Running sums of each channel, and then of each channel's logarithm."""

    high: Floats
    low: Floats
    ridges: Floats
    """What is added to each channel's `log_ratio`, so that equal values have a finite cost."""
    shape: float
    """The known shape, or 0 if each segment has its own."""

    def kernel(self, start: int, stop: int) -> float:
        high, low, ridges, shape = self
        count = between(high, low, start, stop, COUNT)[0]
        total = 0.0
        for j in range(len(ridges)):
            mean = between(high, low, start, stop, SUMS + j)[0] / count
            mean_log = between(high, low, start, stop, SUMS + len(ridges) + j)[0] / count
            log_ratio = max(math.log(max(mean, TINY)) - mean_log, 0.0) + ridges[j]
            total += mean_log + _loss_per_sample(
                shape or _maximum_likelihood_shape(log_ratio), log_ratio
            )
        return count * total


@subroutine
def _loss_per_sample(shape: float, log_ratio: float) -> float:
    """The negative log-likelihood per sample at the best scale, less the mean logarithm."""
    if shape < _STIRLING_FROM:
        return shape * (log_ratio + 1 - math.log(shape)) + math.lgamma(shape)
    # For a large shape the terms above nearly cancel. Stirling's series for log Γ lets them cancel
    # exactly, and these are its first two corrections.
    stirling = 1 / (12 * shape) - 1 / (360 * shape**3)
    return shape * log_ratio + math.log(2 * math.pi / shape) / 2 + stirling


@subroutine
def _maximum_likelihood_shape(log_ratio: float) -> float:
    """Solve ``log(k) - digamma(k) = log_ratio`` for the shape k, by Newton's method on 1 / k."""
    # The first guess replaces the left side by (3k + 1) / (k·(6k + 1)), which leaves a quadratic.
    shape = (3 - log_ratio + math.sqrt((log_ratio - 3) ** 2 + 24 * log_ratio)) / (12 * log_ratio)
    for _ in range(_NEWTON_STEPS):
        # `value` is the left side, and `slope` its derivative. The recurrence
        # digamma(x) = digamma(x + 1) - 1 / x raises the argument until this series is accurate:
        # digamma(x) ≈ log(x) - 1 / (2x) - 1 / (12x²) + 1 / (120x⁴).
        value = slope = 0.0
        x = shape
        while x < _DIGAMMA_SERIES_FROM:
            value, slope, x = value + 1 / x, slope - 1 / x**2, x + 1
        value += math.log(shape / x) + 1 / (2 * x) + 1 / (12 * x**2) - 1 / (120 * x**4)
        slope += 1 / shape - 1 / x - 1 / (2 * x**2) - 1 / (6 * x**3)
        shape = 1 / (1 / shape + (value - log_ratio) / (shape**2 * slope))
    return shape


@dataclass(frozen=True)
class Gamma(Cost):
    """The negative log-likelihood of a gamma distribution for each channel.

    Parameters
    ----------
    shape : float, optional
        The shape, if it is known. By default it is fitted to each segment.

    Examples
    --------
    >>> waits = np.random.default_rng(0).gamma(np.repeat([1, 400], 200), np.repeat([400, 1], 200))
    >>> xcpd.detect(waits, cost="gamma", n_breakpoints=1).breakpoints.round(-1)
    array([200])
    """

    name = "gamma"
    shape: float | None = None

    def __post_init__(self) -> None:
        if self.shape is not None:
            set_fields(self, shape=arguments.number("shape", self.shape, 0, above=True))

    def traits(self, channels: int) -> Traits:
        fits_shape = self.shape is None
        return Traits(
            parameters=2 * channels if fits_shape else channels,
            min_size=2 if fits_shape else 1,
            prunable=True,
            pruning_lag=_PRUNING_LAG if fits_shape else 1,
            null_gain=0.5,
            outlier_sensitive=True,
            takes_weights=True,
            takes_scale=False,
            takes_any_channels=True,
            additive=not fits_shape,  # the table has a ridge for each channel
            running_sums=2 * channels,
            looks_ahead=fits_shape,
        )

    def transform(self, signal: Signal) -> Signal:
        return restricted(signal, self, lambda values: values > 0, "values above 0").edited(
            lambda piece, _: piece._replace(covariates=np.log(piece.values))
        )

    def sums(self, signal: Signal) -> Sums:
        ridges = np.zeros(signal.channels)
        if self.shape is None:
            # `log_ratio` is about half the variance of the logarithms, so it gets half their ridge.
            logarithms = signal.edited(lambda piece, _: piece._replace(values=piece.covariates))
            ridges = np.clip(RidgeGauge.factors_of(logarithms) ** -2 / 2, *_RIDGE_RANGE)
        return Sums(table=functools.partial(GammaTable, ridges=ridges, shape=self.shape or 0.0))
