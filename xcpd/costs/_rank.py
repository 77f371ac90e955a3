"""Changes in the ranks."""

from dataclasses import dataclass, replace

import numpy as np

from xcpd._core.linear_algebra import project, root
from xcpd._core.prepared import Prepared
from xcpd._core.signal import Signal
from xcpd._core.traits import Resources, Traits
from xcpd.costs._base import Cost
from xcpd.costs._l2 import L2


@dataclass(frozen=True)
class Rank(Cost):
    """``-n·r̄ᵀ·Σ⁻¹·r̄``, for the centred ranks r of each channel. Ties share their mean rank.

    r̄ is the segment's mean rank vector, and Σ the covariance of the ranks over the whole series.
    The cost is invariant under any increasing transformation of a channel.

    Examples
    --------
    >>> xcpd.detect([1, 3, 2, 9, 1e9, 8], cost="rank", n_breakpoints=1).breakpoints
    array([3])
    """

    name = "rank"

    def traits(self, channels: int) -> Traits:
        return Traits(
            parameters=channels,
            shift_invariant=True,
            location_only=True,
            prunable=True,
            non_negative=True,
            takes_any_channels=True,
        )

    def resources(self, length: int, edges: int, channels: int) -> Resources:
        of_sums = L2().resources(length, edges, channels)
        ranking_bytes = 4 * 8 * length * channels  # four float64 copies of the series
        return replace(of_sums, table_bytes=of_sums.table_bytes + ranking_bytes)

    def transform(self, signal: Signal) -> Signal:
        """Replace the values by their centred ranks, whitened so that Σ becomes the identity."""
        from scipy.stats import rankdata  # imported here because the import is slow

        ranks = np.ascontiguousarray(rankdata(signal.whole().values, axis=0), np.float64)
        ranks -= (signal.length + 1) / 2
        # As in the review, Σ is taken about n / 2, which is half a rank below the mean rank.
        matrix = root((ranks + 0.5).T @ (ranks + 0.5) / signal.length, inverse=True)
        whitened = project(ranks, matrix)
        return signal.holding([signal.whole()]).mapped(lambda _: whitened, matrix.shape[1])

    def tabulate(self, signal: Signal, reference: Signal) -> Prepared:
        # -n·‖r̄‖² is the L2 cost less the sum of squares, which is the same for all partitions.
        squares = float(np.square(signal.whole().values).sum())
        return replace(L2().tabulate(signal, reference), constant=-squares)
