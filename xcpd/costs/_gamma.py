"""Changes in the scale or the shape of positive values."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xcpd._core import arguments
from xcpd._core.jit import subroutine
from xcpd._core.method import set_fields
from xcpd._core.running_sums import COUNT, SUMS, between
from xcpd._core.signal import Signal
from xcpd._core.sums import Sums
from xcpd._core.traits import Traits
from xcpd._core.types import Floats
from xcpd.costs._base import Cost, restricted
from xcpd.costs._gaussian import Ridges


class GammaTable(NamedTuple):
    high: Floats
    low: Floats
    ridges: Floats
    shape: float
    """0 if it is fitted."""

    def kernel(self, start: int, stop: int) -> float:
        high, low, ridges, shape = self
        count = between(high, low, start, stop, COUNT)[0]
        total = 0.0
        for j in range(len(ridges)):
            mean = between(high, low, start, stop, SUMS + j)[0] / count
            mean_log = between(high, low, start, stop, SUMS + len(ridges) + j)[0] / count
            spread = max(math.log(max(mean, 1e-300)) - mean_log, 0.0) + ridges[j]
            total += mean_log + _loss(shape or _best_shape(spread), spread)
        return count * total


@subroutine
def _loss(shape: float, spread: float) -> float:
    if shape < 100:
        return shape * (spread + 1 - math.log(shape)) + math.lgamma(shape)
    stirling = 1 / (12 * shape) - 1 / (360 * shape**3)  # the plain form would cancel
    return shape * spread + math.log(2 * math.pi / shape) / 2 + stirling


@subroutine
def _best_shape(spread: float) -> float:
    """Solve ``log(k) - digamma(k) = spread``: a closed approximation, then Newton on 1 / k."""
    shape = (3 - spread + math.sqrt((spread - 3) ** 2 + 24 * spread)) / (12 * spread)
    for _ in range(2):
        value = slope = 0.0
        x = shape
        while x < 10:  # the recurrence of digamma, up to where its series is accurate
            value, slope, x = value + 1 / x, slope - 1 / x**2, x + 1
        value += math.log(shape / x) + 1 / (2 * x) + 1 / (12 * x**2) - 1 / (120 * x**4)
        slope += 1 / shape - 1 / x - 1 / (2 * x**2) - 1 / (6 * x**3)
        shape = 1 / (1 / shape + (value - spread) / (shape**2 * slope))
    return shape


@dataclass(frozen=True)
class Gamma(Cost):
    """The negative log-likelihood of a gamma distribution for each channel.

    Parameters
    ----------
    shape : float, optional
        If it is known. By default each segment has its own.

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
            pruning_lag=8 if fits_shape else 1,
            null_gain=0.5,
            outlier_sensitive=True,
            takes_weights=True,
            takes_scale=False,
            takes_any_channels=True,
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
            # The spread is about half the variance of the logarithms, so it gets half their ridge.
            logarithms = signal.edited(lambda piece, _: piece._replace(values=piece.covariates))
            ridges = np.clip(Ridges.of(logarithms) ** -2 / 2, 1e-10, 1)
        return Sums(table=functools.partial(GammaTable, ridges=ridges, shape=self.shape or 0.0))
