"""Changes of any kind in the distribution of each channel."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xcpd._core import arguments
from xcpd._core.method import set_fields
from xcpd._core.prepared import Prepared, edges_of
from xcpd._core.signal import Signal
from xcpd._core.traits import Resources, Traits
from xcpd._core.types import Floats, Ints
from xcpd.costs._base import Cost


class ExactTable(NamedTuple):
    """A segment's distribution is flat between its own values, so only those are visited.

    A value's level is 2k + 1 if it is the reference's k-th distinct value, and even between them.
    """

    rows: Ints
    levels: Ints
    """``(channels, rows)``."""
    weights: Floats
    """``(channels, levels + 1)``: the total weight of the order statistics below each level."""
    entropies: Floats
    """``x·log(x)`` at each multiple of a half."""
    # Scratch, all zero between calls:
    counts: Ints
    occupied: Ints
    """A bit for each level, 32 to a word."""

    def kernel(self, start: int, stop: int) -> float:
        rows, levels, weights, entropies, counts, occupied = self
        halves, cost = 2 * (rows[stop] - rows[start]), 0.0
        for j in range(len(levels)):
            first, last = len(occupied), 0
            for i in range(rows[start], rows[stop]):
                level = levels[j, i]
                counts[level] += 1
                occupied[level >> 5] |= 1 << (level & 31)
                first, last = min(first, level >> 5), max(last, level >> 5)
            below, reached = 0, 0.0
            for word in range(first, last + 1):
                while occupied[word]:
                    bit = occupied[word] & -occupied[word]
                    occupied[word] ^= bit
                    level = 32 * word + _BIT_NUMBERS[bit % 37]
                    at = below + counts[level]
                    flat = entropies[halves] - entropies[below] - entropies[halves - below]
                    step = entropies[halves] - entropies[at] - entropies[halves - at]
                    cost += flat * (weights[j, level] - reached)
                    reached = weights[j, level + 1]
                    cost += step * (reached - weights[j, level])
                    below, counts[level] = at + counts[level], 0
        return cost


# The powers of two below 2**32 all differ modulo 37.
_BIT_NUMBERS = np.zeros(37, np.int64)
_BIT_NUMBERS[2 ** np.arange(32) % 37] = np.arange(32)


class QuantileTable(NamedTuple):
    rows: Ints
    halves: Ints
    """For each edge and threshold: twice the count of earlier values below it, plus those on it."""
    entropies: Floats
    weight: float

    def kernel(self, start: int, stop: int) -> float:
        rows, halves, entropies, weight = self
        whole, cost = 2 * (rows[stop] - rows[start]), 0.0
        for k in range(halves.shape[1]):
            below = halves[stop, k] - halves[start, k]
            cost += entropies[whole] - entropies[below] - entropies[whole - below]
        return weight * cost


@dataclass(frozen=True)
class ECDF(Cost):
    """The non-parametric likelihood of each channel's empirical distribution.

    Parameters
    ----------
    quantiles : int, optional
        Approximate the sum over all order statistics by one over so many, denser in the tails.
        About ``4·log(n)`` are enough, and a segment then takes constant time.

    Examples
    --------
    >>> signal = np.r_[np.tile([-1, 1], 20), np.tile([-5, 5], 20)]
    >>> xcpd.detect(signal, cost=xcpd.costs.ECDF(quantiles=8), n_breakpoints=1).breakpoints
    array([40])
    """

    name = "ecdf"
    quantiles: int | None = None

    def __post_init__(self) -> None:
        if self.quantiles is not None:
            set_fields(self, quantiles=arguments.integer("quantiles", self.quantiles, 1))

    def traits(self, channels: int) -> Traits:
        return Traits(
            parameters=2 * channels,  # a chance gain is spread about as widely as a χ² with so many
            shift_invariant=True,
            prunable=True,
            non_negative=True,
            pruning_lag=4,
            takes_any_channels=True,
        )

    def resources(self, length: int, edges: int, channels: int) -> Resources:
        if self.quantiles is not None:
            return Resources(
                table_bytes=64 * length + 8 * channels * self.quantiles * edges,
                evaluation_seconds=3e-9 * channels * self.quantiles,
            )
        return Resources(
            table_bytes=64 * length + 32 * channels * length,
            evaluation_seconds=4e-9 * channels * length,
            alternative="xcpd.costs.ECDF(quantiles=40)",
        )

    def tabulate(self, signal: Signal, reference: Signal) -> Prepared:
        piece, ordered = signal.whole(), np.sort(reference.whole().values, axis=0).T
        rows, positions = edges_of(piece)
        halves = np.arange(1, 2 * signal.length + 1) / 2
        entropies = np.concatenate([[0], halves * np.log(halves)])
        if self.quantiles is None:
            return Prepared(_exact(piece.values.T, ordered, rows, entropies), rows, positions)
        return Prepared(
            _approximate(piece.values.T, ordered, rows, entropies, self.quantiles), rows, positions
        )


def _exact(channels: Floats, ordered: Floats, rows: Ints, entropies: Floats) -> ExactTable:
    total = ordered.shape[1]
    middles = np.arange(total) + 0.5
    levels, weights = np.empty(channels.shape, np.int64), np.zeros((len(channels), 2 * total + 2))
    for j, channel in enumerate(channels):
        distinct, inverse = np.unique(ordered[j], return_inverse=True)
        levels[j] = np.searchsorted(distinct, channel) + np.searchsorted(distinct, channel, "right")
        each = np.bincount(2 * inverse + 1, 1 / (middles * (total - middles)), 2 * total + 1)
        weights[j, 1:] = np.cumsum(each)
    counts, occupied = np.zeros(2 * total + 1, np.int64), np.zeros(total // 16 + 1, np.int64)
    return ExactTable(rows, levels, weights, entropies, counts, occupied)


def _approximate(
    channels: Floats, ordered: Floats, rows: Ints, entropies: Floats, quantiles: int
) -> QuantileTable:
    """The exact weights are even in the logit of the rank, so the thresholds are too."""
    total = ordered.shape[1]
    reach = math.log(2 * total - 1)
    shares = 1 / (1 + np.exp(-reach * ((2 * np.arange(quantiles) + 1) / quantiles - 1)))
    thresholds = ordered[:, (shares * total).astype(int)]
    halves = np.zeros((len(rows), thresholds.size), np.int64)
    for k, (j, q) in enumerate(np.ndindex(*thresholds.shape)):
        below = (channels[j] < thresholds[j, q]).astype(np.int64) + (
            channels[j] <= thresholds[j, q]
        )
        halves[1:, k] = np.cumsum(below)[rows[1:] - 1]
    return QuantileTable(rows, halves, entropies, 2 * reach / quantiles / total)
