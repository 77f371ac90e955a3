"""Changes of any kind in the distribution of each channel.

At a threshold, a segment of m samples costs m times the entropy of its empirical distribution
function there. The cost is a weighted sum of that over the order statistics of the whole series. A
sample that equals the threshold counts as half below it, so the tables count in half samples.
"""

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

_PARAMETERS_PER_CHANNEL = 2
"""The cost has no parameters to count. But where there is no change, the gain of a breakpoint is
spread about as widely as a χ² with this many degrees of freedom for each channel."""
_PRUNING_LAG = 4
"""A small round number: shorter segments fit their own distribution too well to give a bound."""

# For `resources`. The bytes are a rough count of arrays, and the seconds are rough figures.
_BYTES_PER_ROW = 8 * 8  # `x_log_x`, its arguments and `counts`, at two numbers each, and the edges
_EXACT_BYTES_PER_VALUE = 4 * 8  # a sorted copy, a level and two weights
_BYTES_PER_COUNT = 8
_SECONDS_PER_THRESHOLD = 3e-9
_EXACT_SECONDS_PER_VALUE = 4e-9

_WORD_SHIFT = 5
_WORD_BITS = 1 << _WORD_SHIFT
# The powers of two below 2**32 all differ modulo 37, so that remainder tells which bit is set.
_BIT_MODULUS = 37
_BIT_NUMBERS = np.zeros(_BIT_MODULUS, np.int64)
_BIT_NUMBERS[2 ** np.arange(_WORD_BITS) % _BIT_MODULUS] = np.arange(_WORD_BITS)


class ExactTable(NamedTuple):
    """The sum over all order statistics, in time proportional to the segment's length.

    A segment's distribution function is flat between its own values, so only those are visited.
    They are sorted by counting their levels. A value's level is 2k + 1 if it is the k-th distinct
    value of the reference signal, and the even number in between if it lies between two of those.
    """

    rows: Ints
    levels: Ints
    """``(channels, rows)``."""
    weights: Floats
    """``(channels, levels + 1)``: the total weight of the order statistics below each level."""
    x_log_x: Floats
    """``x·log(x)`` at each multiple of a half."""
    counts: Ints
    """Scratch: how many of the segment's values are at each level. All 0 between calls."""
    occupied: Ints
    """Scratch: a bit for each level whose count is not 0, 32 to a word. All 0 between calls."""

    def kernel(self, start: int, stop: int) -> float:
        rows, levels, weights, x_log_x, counts, occupied = self
        halves, cost = 2 * (rows[stop] - rows[start]), 0.0
        for j in range(len(levels)):
            first, last = len(occupied), 0
            for i in range(rows[start], rows[stop]):
                level = levels[j, i]
                counts[level] += 1
                word = level >> _WORD_SHIFT
                occupied[word] |= 1 << (level & (_WORD_BITS - 1))
                first, last = min(first, word), max(last, word)
            # The half samples below the present level, and the weight of the thresholds so far.
            below, reached = 0, 0.0
            for word in range(first, last + 1):
                while occupied[word]:
                    bit = occupied[word] & -occupied[word]  # the lowest bit that is set
                    occupied[word] ^= bit
                    level = _WORD_BITS * word + _BIT_NUMBERS[bit % _BIT_MODULUS]
                    at = below + counts[level]
                    # The cost of a threshold since the previous level, and of one on this level.
                    flat = x_log_x[halves] - x_log_x[below] - x_log_x[halves - below]
                    step = x_log_x[halves] - x_log_x[at] - x_log_x[halves - at]
                    cost += flat * (weights[j, level] - reached)
                    reached = weights[j, level + 1]
                    cost += step * (reached - weights[j, level])
                    below, counts[level] = at + counts[level], 0
        return cost


class QuantileTable(NamedTuple):
    """The sum over a few thresholds of equal weight, from running counts."""

    rows: Ints
    halves: Ints
    """For each edge and threshold: twice the count of earlier values below it, plus those on it."""
    x_log_x: Floats
    weight: float

    def kernel(self, start: int, stop: int) -> float:
        rows, halves, x_log_x, weight = self
        whole, cost = 2 * (rows[stop] - rows[start]), 0.0
        for k in range(halves.shape[1]):
            below = halves[stop, k] - halves[start, k]
            cost += x_log_x[whole] - x_log_x[below] - x_log_x[whole - below]
        return weight * cost


@dataclass(frozen=True)
class ECDF(Cost):
    """The non-parametric likelihood of each channel's empirical distribution.

    Parameters
    ----------
    quantiles : int, optional
        Approximate the sum over all order statistics by a sum over this many quantiles, which lie
        closer together in the tails. About ``4·log(n)`` are enough, and a segment then takes
        constant time.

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
            parameters=_PARAMETERS_PER_CHANNEL * channels,
            shift_invariant=True,
            prunable=True,
            non_negative=True,
            pruning_lag=_PRUNING_LAG,
            takes_any_channels=True,
        )

    def resources(self, length: int, edges: int, channels: int) -> Resources:
        if self.quantiles is not None:
            counts = channels * self.quantiles * edges
            return Resources(
                table_bytes=_BYTES_PER_ROW * length + _BYTES_PER_COUNT * counts,
                evaluation_seconds=_SECONDS_PER_THRESHOLD * channels * self.quantiles,
            )
        return Resources(
            table_bytes=_BYTES_PER_ROW * length + _EXACT_BYTES_PER_VALUE * channels * length,
            evaluation_seconds=_EXACT_SECONDS_PER_VALUE * channels * length,
            alternative="xcpd.costs.ECDF(quantiles=40)",
        )

    def tabulate(self, signal: Signal, reference: Signal) -> Prepared:
        piece, ordered = signal.whole(), np.sort(reference.whole().values, axis=0).T
        rows, positions = edges_of(piece)
        halves = np.arange(1, 2 * signal.length + 1) / 2
        x_log_x = np.concatenate([[0], halves * np.log(halves)])
        if self.quantiles is None:
            return Prepared(_exact_table(piece.values.T, ordered, rows, x_log_x), rows, positions)
        return Prepared(
            _quantile_table(piece.values.T, ordered, rows, x_log_x, self.quantiles), rows, positions
        )


def _exact_table(channels: Floats, ordered: Floats, rows: Ints, x_log_x: Floats) -> ExactTable:
    """Build the table from the signal's `channels`, and the reference's in sorted order.

    Of n order statistics, the u-th has the weight ``1 / ((u - ½)·(n - u + ½))``.
    """
    total = ordered.shape[1]
    middles = np.arange(total) + 0.5
    levels, weights = np.empty(channels.shape, np.int64), np.zeros((len(channels), 2 * total + 2))
    for j, channel in enumerate(channels):
        distinct, inverse = np.unique(ordered[j], return_inverse=True)
        levels[j] = np.searchsorted(distinct, channel) + np.searchsorted(distinct, channel, "right")
        level_weights = np.bincount(
            2 * inverse + 1, 1 / (middles * (total - middles)), 2 * total + 1
        )
        weights[j, 1:] = np.cumsum(level_weights)
    counts = np.zeros(2 * total + 1, np.int64)
    occupied = np.zeros(2 * total // _WORD_BITS + 1, np.int64)
    return ExactTable(rows, levels, weights, x_log_x, counts, occupied)


def _quantile_table(
    channels: Floats, ordered: Floats, rows: Ints, x_log_x: Floats, quantiles: int
) -> QuantileTable:
    """Build the table for `quantiles` thresholds in each channel.

    The exact weights are uniform in the logit of the relative rank. So the thresholds are evenly
    spaced on that scale, and all have the same weight.
    """
    total = ordered.shape[1]
    largest_logit = math.log(2 * total - 1)
    shares = 1 / (1 + np.exp(-largest_logit * ((2 * np.arange(quantiles) + 1) / quantiles - 1)))
    thresholds = ordered[:, (shares * total).astype(int)]
    halves = np.zeros((len(rows), thresholds.size), np.int64)
    for k, (j, q) in enumerate(np.ndindex(*thresholds.shape)):
        below = (channels[j] < thresholds[j, q]).astype(np.int64) + (
            channels[j] <= thresholds[j, q]
        )
        halves[1:, k] = np.cumsum(below)[rows[1:] - 1]
    return QuantileTable(rows, halves, x_log_x, 2 * largest_logit / quantiles / total)
