"""Likelihoods that depend on the data through one mean for each channel."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xcpd._core.errors import SeriesError
from xcpd._core.failure import finite
from xcpd._core.floats import TINY
from xcpd._core.jit import compile_function, inline, named_apart
from xcpd._core.running_sums import COUNT, SUMS, between
from xcpd._core.signal import Signal
from xcpd._core.sums import Sums
from xcpd._core.tables import MOST_TABLE_CLASSES, Table
from xcpd._core.traits import Traits
from xcpd._core.types import Floats
from xcpd.costs._base import Cost, restricted

_TRIAL_MEAN = 0.5
"""A user's loss is first called on this, to compile it. It is valid as a rate or a probability."""


class _ChannelSums(NamedTuple):
    """The running count, and the running sum of each channel, as `Sums.table` receives them."""

    high: Floats
    low: Floats


def _kernel_for_loss(loss: Callable[[float], float]) -> Callable[[_ChannelSums, int, int], float]:
    """Make a table's `kernel`: the count times ``loss(mean)``, summed over the channels."""

    def kernel(table: _ChannelSums, start: int, stop: int) -> float:
        count = between(table.high, table.low, start, stop, COUNT)[0]
        total = 0.0
        for column in range(SUMS, table.high.shape[1]):
            total += loss(between(table.high, table.low, start, stop, column)[0] / count)
        return count * finite(total)

    return kernel


@inline
def _poisson_loss(mean: float) -> float:
    return -mean * math.log(mean) if mean > 0 else 0.0


@inline
def _exponential_loss(mean: float) -> float:
    return math.log(max(mean, TINY)) + 1


@inline
def _bernoulli_loss(mean: float) -> float:
    return _poisson_loss(mean) + _poisson_loss(1 - mean)


class PoissonTable(_ChannelSums):
    kernel = _kernel_for_loss(_poisson_loss)


class ExponentialTable(_ChannelSums):
    kernel = _kernel_for_loss(_exponential_loss)


class BernoulliTable(_ChannelSums):
    kernel = _kernel_for_loss(_bernoulli_loss)


@dataclass(frozen=True)
class MeanLikelihood(Cost):
    """A negative log-likelihood whose sufficient statistic is the sum of each channel."""

    def traits(self, channels: int) -> Traits:
        return Traits(
            parameters=channels,
            prunable=True,
            null_gain=0.5,
            takes_weights=True,
            takes_scale=False,
            takes_any_channels=True,
            additive=True,
            running_sums=channels,
        )


@dataclass(frozen=True)
class Poisson(MeanLikelihood):
    """Changes in the rate of counts: ``-n·mean·log(mean)`` for each channel.

    Examples
    --------
    >>> xcpd.detect([0, 0, 0, 0, 6, 9, 7, 8], cost="poisson", penalty=3).breakpoints
    array([4])
    """

    name = "poisson"

    def traits(self, channels: int) -> Traits:
        return replace(super().traits(channels), outlier_sensitive=True)

    def sums(self, signal: Signal) -> Sums:
        return Sums(table=PoissonTable)

    def transform(self, signal: Signal) -> Signal:
        return restricted(signal, self, lambda values: values >= 0, "values of at least 0")


@dataclass(frozen=True)
class Exponential(MeanLikelihood):
    """Changes in the mean of waiting times: ``n·(log(mean) + 1)`` for each channel.

    Examples
    --------
    >>> xcpd.detect([1, 2, 1, 90, 40, 70], cost="exponential", penalty=2).breakpoints
    array([3])
    """

    name = "exponential"

    def traits(self, channels: int) -> Traits:
        return replace(super().traits(channels), outlier_sensitive=True)

    def sums(self, signal: Signal) -> Sums:
        return Sums(table=ExponentialTable)

    def transform(self, signal: Signal) -> Signal:
        return restricted(signal, self, lambda values: values > 0, "values above 0")


@dataclass(frozen=True)
class Bernoulli(MeanLikelihood):
    """Changes in the frequency of an event: n times the entropy of each channel's mean.

    Examples
    --------
    >>> xcpd.detect([0, 0, 0, 0, 1, 1, 1], cost="bernoulli", penalty=2).breakpoints
    array([4])
    """

    name = "bernoulli"

    def traits(self, channels: int) -> Traits:
        return replace(super().traits(channels), non_negative=True)

    def sums(self, signal: Signal) -> Sums:
        return Sums(table=BernoulliTable)

    def transform(self, signal: Signal) -> Signal:
        return restricted(signal, self, lambda v: (v >= 0) & (v <= 1), "values from 0 to 1")


@dataclass(frozen=True)
class Family(MeanLikelihood):
    """Any exponential family with one parameter, at the speed of the built-in ones.

    Parameters
    ----------
    loss : callable
        ``loss(mean)`` takes the mean of the statistic over a segment, and returns the minimised
        negative log-likelihood per sample. It may omit terms that are the same for all partitions.
        Such a function is always concave, and the search relies on that. Numba compiles it.
    statistic : callable, optional
        The sufficient statistic, applied elementwise to an array. By default the value itself.

    Examples
    --------
    Changes in the scale of Laplace noise around zero:

    >>> laplace = xcpd.costs.Family(lambda mean: np.log(mean), statistic=np.abs)
    >>> xcpd.detect([1, -2, 1, -90, 40, -70], cost=laplace, penalty=2).breakpoints
    array([3])
    """

    name = "family"
    loss: Callable[[float], float]
    statistic: Callable[[Floats], Floats] | None = None

    def __post_init__(self) -> None:
        if not callable(self.loss) or (self.statistic and not callable(self.statistic)):
            raise TypeError("loss and statistic must be functions")

    def transform(self, signal: Signal) -> Signal:
        return signal if self.statistic is None else signal.mapped(self._statistic_of)

    def _statistic_of(self, values: Floats) -> Floats:
        assert self.statistic is not None
        with np.errstate(all="ignore"):
            result = np.asarray(self.statistic(values.copy()), np.float64)
        if result.shape != values.shape:
            raise ValueError(f"the statistic turned the shape {values.shape} into {result.shape}")
        if not np.isfinite(result).all():
            raise SeriesError(f"the statistic of {values[~np.isfinite(result)][0]:g} is not finite")
        return result

    def sums(self, signal: Signal) -> Sums:
        return Sums(table=functools.partial(_family_table, self.loss))


def _family_table(loss: Callable[[float], float], high: Floats, low: Floats) -> Table:
    return _family_table_class(loss)(high, low)


@functools.lru_cache(maxsize=MOST_TABLE_CLASSES)
def _family_table_class(loss: Callable[[float], float]) -> Callable[[Floats, Floats], Table]:
    class FamilyTable(_ChannelSums):
        kernel = _kernel_for_loss(compile_function(loss, "the family's loss", _TRIAL_MEAN))

    return named_apart(FamilyTable)
