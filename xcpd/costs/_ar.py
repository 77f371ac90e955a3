"""Changes in autoregressive coefficients."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from xcpd._core import arguments
from xcpd._core.method import set_fields
from xcpd._core.signal import Piece, Signal
from xcpd._core.traits import Traits
from xcpd.costs._regression import Regression


@dataclass(frozen=True)
class AR(Regression):
    """The sum of squared errors in predicting each channel from its own last values.

    The first samples of a segment are predicted from the last ones of the segment before. The first
    `order` samples of the series have too few predecessors, and cost nothing.

    Parameters
    ----------
    order : int, default 4
    intercept : bool, default True
        Without it, the signal is taken to have a mean of zero.

    Examples
    --------
    >>> wave = np.sin(np.arange(200) * np.repeat([0.3, 1.1], 100))
    >>> xcpd.detect(wave, cost=xcpd.costs.AR(2), n_breakpoints=1).breakpoints.round(-1)
    array([100])
    """

    name = "ar"
    order: int = 4
    intercept: bool = True

    def __post_init__(self) -> None:
        set_fields(
            self, order=arguments.integer("order", self.order, 1), intercept=bool(self.intercept)
        )

    def traits(self, channels: int) -> Traits:
        # Each channel is fitted to its own lags, not to covariates that all have in common.
        return replace(super().traits(channels), lags=self.order, regression=False)

    def _has_intercept(self) -> bool:
        return self.intercept

    def _regressors(self, channel: int) -> range:
        return range(channel * self.order, (channel + 1) * self.order)

    def transform(self, signal: Signal) -> Signal:
        """Give each row the `order` previous values of every channel as its covariates."""

        def pieces() -> Iterator[Piece]:
            past = np.empty((0, signal.channels))
            for piece in signal:
                values = np.concatenate([past, piece.values])
                past = values[-self.order :]
                if (count := len(values) - self.order) > 0:
                    lags = sliding_window_view(values[:-1], self.order, axis=0).reshape(count, -1)
                    yield piece.take(slice(-count, None))._replace(covariates=lags.copy())

        return replace(signal, pieces=pieces, length=max(0, signal.length - self.order))
