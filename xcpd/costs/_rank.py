"""Changes in the ranks."""

from dataclasses import dataclass

import numpy as np

from xcpd._core.linear_algebra import project, root
from xcpd._core.signal import Signal
from xcpd._core.types import Floats
from xcpd.costs._base import Cost, Prepared
from xcpd.costs._l2 import L2


@dataclass(frozen=True)
class Rank(Cost):
    """``-n·r̄ᵀ·Σ⁻¹·r̄``, for the centred ranks r of each channel. Ties share their mean rank.

    No increasing transformation of a channel changes it.

    Examples
    --------
    >>> xcpd.detect([1, 3, 2, 9, 1e9, 8], cost="rank", n_breakpoints=1).breakpoints
    array([3])
    """

    name = "rank"

    def _parameters(self, channels: int) -> int:
        return channels

    def _table_bytes(self, length: int, edges: int, channels: int) -> int:
        return L2()._table_bytes(length, edges, channels) + 32 * length * channels

    def _embed(self, signal: Signal) -> Signal:
        ranks = np.column_stack([_mid_ranks(channel) for channel in signal.whole().values.T])
        ranks -= (signal.length + 1) / 2
        matrix = root((ranks + 0.5).T @ (ranks + 0.5) / signal.length, inverse=True)
        white = project(ranks, matrix)
        return signal.holding([signal.whole()]).mapped(lambda _: white, matrix.shape[1])

    def _prepare(self, signal: Signal, reference: Signal) -> Prepared:
        squares = float(np.square(signal.whole().values).sum())
        return L2()._prepare(signal, reference)._replace(constant=-squares)


def _mid_ranks(values: Floats) -> Floats:
    _, inverse, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - (counts - 1) / 2)[inverse]
