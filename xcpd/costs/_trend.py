"""Changes in a linear trend."""

from dataclasses import dataclass, replace

import numpy as np

from xcpd._core.signal import Piece, Signal
from xcpd._core.sums import BLOCK_COVARIATES
from xcpd._core.traits import Traits
from xcpd._core.types import Floats
from xcpd.costs._regression import Regression


@dataclass(frozen=True)
class Trend(Regression):
    """The sum of squared residuals from a line in time, for each channel.

    Time is taken from the coordinate if there is one, so the samples may be unevenly spaced. The
    lines of successive segments need not meet.

    Examples
    --------
    >>> xcpd.detect([0, 1, 2, 3, 9, 7, 5, 3], cost="trend", penalty=1).breakpoints
    array([4])
    """

    name = "trend"

    def traits(self, channels: int) -> Traits:
        return replace(super().traits(channels), takes_times=True)

    def _has_intercept(self) -> bool:
        return True

    def _regressors(self, channel: int) -> range:
        return range(1)

    def transform(self, signal: Signal) -> Signal:
        def add_time(piece: Piece, row: int) -> Piece:
            if piece.covariates.size:  # the sampling is uneven, and these are the times
                return piece
            return piece._replace(covariates=piece.positions[:, None].astype(np.float64))

        return signal.edited(add_time)


def _times_of_block(covariates: Floats) -> Floats:
    size, rows, given = covariates.shape
    return covariates if given else np.tile(np.arange(rows, dtype=float)[:, None], (size, 1, 1))


BLOCK_COVARIATES[Trend.transform] = _times_of_block
