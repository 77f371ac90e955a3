"""Changes in the mean, under a metric."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from xcpd._core.errors import SeriesError
from xcpd._core.linear_algebra import covariance, project, root
from xcpd._core.method import set_fields
from xcpd._core.moments import channel_moments
from xcpd._core.signal import Signal
from xcpd._core.traits import Traits
from xcpd._core.types import Bools, Floats
from xcpd.costs._l2 import MeanShift

_EIGENVALUE_TOLERANCE = 1e-8
"""How far below 0 rounding may take an eigenvalue of a metric that is scaled to a unit diagonal.
It is a round number, near the square root of the machine epsilon."""


def _validated_metric(given: ArrayLike) -> tuple[tuple[float, ...], ...]:
    """Check a metric, and return it exactly symmetric, as tuples so that the cost is hashable."""
    matrix = np.asarray(given, np.float64)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not np.isfinite(matrix).all():
        raise ValueError(f"metric must be a finite square matrix, not one of shape {matrix.shape}")
    scales = np.sqrt(np.abs(np.diag(matrix))) + (np.diag(matrix) == 0)
    unitless = matrix / scales / scales[:, None]
    if (
        not np.allclose(unitless, unitless.T)
        or np.linalg.eigvalsh(unitless)[0] < -_EIGENVALUE_TOLERANCE
    ):
        raise ValueError("metric must be symmetric and positive semi-definite")
    return tuple(map(tuple, ((matrix + matrix.T) / 2).tolist()))


def _in_euclidean_coordinates(metric: ArrayLike | None, signal: Signal) -> Signal:
    """Map the signal linearly, so that distances under the metric become Euclidean distances.

    With no metric this whitens the signal by its own covariance.
    """
    if metric is None:
        _, deviation = channel_moments((piece.values for piece in signal), signal.channels)
        signal = signal.scaled(1 / deviation)
        matrix = root(covariance(signal), inverse=True)
    else:
        signal, matrix = signal.scaled(np.ones(signal.channels)), root(np.array(metric))
    return signal.mapped(lambda values: project(values, matrix), matrix.shape[1])


@dataclass(frozen=True)
class Mahalanobis(MeanShift):
    """The sum of ``(y - mean)ᵀ·M·(y - mean)``.

    Parameters
    ----------
    metric : array_like, optional
        M: symmetric, positive semi-definite, with a row for each channel. By default the inverse
        of each series' own covariance.

    Examples
    --------
    >>> signal = [[0, 0], [0, 0], [0, 90], [1, 90], [1, 90]]
    >>> first_only = xcpd.costs.Mahalanobis([[1, 0], [0, 0]])
    >>> xcpd.detect(signal, cost=first_only, n_breakpoints=1).breakpoints
    array([3])
    """

    name = "mahalanobis"
    metric: ArrayLike | None = None

    def __post_init__(self) -> None:
        if self.metric is not None:
            set_fields(self, metric=_validated_metric(self.metric))

    def traits(self, channels: int) -> Traits:
        return replace(
            super().traits(channels),
            squares="transformed" if self.metric is None else "metric",
            location_only=True,
            outlier_sensitive=True,
            looks_ahead=self.metric is None,
        )

    def bind(self, names: Sequence[tuple[Hashable, ...]]) -> Self:
        if self.metric is not None and (size := len(np.array(self.metric))) != len(names):
            raise ValueError(f"the metric is {size} × {size}, but there are {len(names)} channels")
        return self

    def select(self, live: Bools) -> Self:
        if self.metric is None or live.all():
            return self
        return replace(self, metric=np.array(self.metric)[np.ix_(live, live)])

    def transform(self, signal: Signal) -> Signal:
        return _in_euclidean_coordinates(self.metric, signal)


@dataclass(frozen=True)
class KernelMahalanobis(MeanShift):
    """`Mahalanobis`, on a finite feature map of each sample.

    Parameters
    ----------
    feature_map : callable
        From ``(samples, channels)`` to ``(samples, features)``. It must treat each sample alone.
    metric : array_like, optional
        As for `Mahalanobis`, with a row for each feature. By default the inverse of the features'
        covariance.

    Examples
    --------
    >>> squares = xcpd.costs.KernelMahalanobis(lambda y: np.c_[y, y**2], np.eye(2))
    >>> xcpd.detect([1, -1, 1, -1, 3, -3, 3, -3], cost=squares, n_breakpoints=1).breakpoints
    array([4])
    """

    name = "kernel_mahalanobis"
    feature_map: Callable[[Floats], ArrayLike]
    metric: ArrayLike | None = None

    def __post_init__(self) -> None:
        if not callable(self.feature_map):
            raise TypeError(f"feature_map must be a function, not {self.feature_map!r}")
        if self.metric is not None:
            set_fields(self, metric=_validated_metric(self.metric))

    def traits(self, channels: int) -> Traits:
        features = channels if self.metric is None else len(np.array(self.metric))
        return replace(
            super().traits(channels),
            takes_any_channels=False,
            transformed_channels=features,
            running_sums=features + 1,
            looks_ahead=self.metric is None,
        )

    def transform(self, signal: Signal) -> Signal:
        size = self._features(signal.head().values[:1]).shape[1]
        if self.metric is not None and size != len(np.array(self.metric)):
            raise ValueError(f"the feature map gives {size} features, unlike the metric's size")
        origin = None if signal.origin is None else self._features(signal.origin[None])[0]
        return _in_euclidean_coordinates(
            self.metric, replace(signal.mapped(self._features, size), origin=origin)
        )

    def _features(self, values: Floats) -> Floats:
        features = np.asarray(self.feature_map(values.copy()), np.float64)
        if features.ndim != 2 or len(features) != len(values):
            raise ValueError(f"the feature map turned {values.shape} into {features.shape}")
        if not np.isfinite(features).all():
            raise SeriesError("the feature map gave a value that is not finite")
        return features
