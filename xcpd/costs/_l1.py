"""Changes in the median.

The sum of absolute deviations from the median is the sum of a segment's upper half less that of its
lower half. A wavelet matrix gives the sum of the k smallest values of any segment in O(log n). It
has a level for each bit of the values' ranks, from the highest down. Each level reorders the rows
stably, so that those whose bit is 0 come first.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xcpd._core import double_double as dd
from xcpd._core.floats import EPSILON
from xcpd._core.jit import kernel
from xcpd._core.prepared import Prepared, edges_of
from xcpd._core.signal import Signal
from xcpd._core.traits import Resources, Traits
from xcpd._core.types import Floats, Ints
from xcpd.costs._base import EDGE_BYTES, Cost

# For `resources`. The bytes are a count of arrays, and the seconds are an order of magnitude.
_BYTES_PER_VALUE = 4 * 8  # the value, its centred copy, its rank and its running sum
_BYTES_PER_VALUE_AND_LEVEL = 2 * 8  # a count and a sum
_SECONDS_PER_LEVEL = 1e-8


class L1Table(NamedTuple):
    """A wavelet matrix for each channel."""

    rows: Ints
    totals: Floats
    """``(channels, rows + 1)``: running sums."""
    levels: Floats
    """``(channels, bits, rows + 1, 2)``: the count and sum of the earlier rows whose bit is 0."""
    final_order: Floats
    """``(channels, rows)``: the values in their order after the last level."""

    def kernel(self, start: int, stop: int) -> float:
        rows, totals, levels, final_order = self
        length, cost = rows[stop] - rows[start], 0.0
        for j in range(len(totals) if length > 1 else 0):
            # Descend to the median. It is the value of rank `wanted` among the rows from `low` to
            # `high` of the present level, and `below` sums the smaller values left behind.
            low, high, wanted, below = rows[start], rows[stop], length // 2, 0.0
            for bit in range(levels.shape[1]):
                zeros_low, zeros_high = int(levels[j, bit, low, 0]), int(levels[j, bit, high, 0])
                if wanted < zeros_high - zeros_low:
                    low, high = zeros_low, zeros_high
                else:
                    wanted -= zeros_high - zeros_low
                    below += levels[j, bit, high, 1] - levels[j, bit, low, 1]
                    zeros = int(levels[j, bit, final_order.shape[1], 0])
                    low, high = zeros + low - zeros_low, zeros + high - zeros_high
            median = final_order[j, low]
            below += wanted * median  # the rest of the lower half equals the median
            total = totals[j, rows[stop]] - totals[j, rows[start]]
            cost += max(0.0, total - 2 * below - length % 2 * median)
        return cost


@dataclass(frozen=True)
class L1(Cost):
    """The sum of absolute deviations from the segment's median, over all channels.

    Examples
    --------
    >>> xcpd.detect([0, 0, 90, 0, 0, 5, 5, 5], cost="l1", penalty=4).breakpoints
    array([5])
    """

    name = "l1"

    def traits(self, channels: int) -> Traits:
        return Traits(
            parameters=channels,
            shift_invariant=True,
            scale_power=1,
            prunable=True,
            non_negative=True,
            takes_any_channels=True,
            additive=True,
        )

    def resources(self, length: int, edges: int, channels: int) -> Resources:
        levels = length.bit_length()
        value_bytes = _BYTES_PER_VALUE_AND_LEVEL * levels + _BYTES_PER_VALUE
        return Resources(
            table_bytes=length * channels * value_bytes + EDGE_BYTES * edges,
            evaluation_seconds=_SECONDS_PER_LEVEL * channels * levels,
        )

    def tabulate(self, signal: Signal, reference: Signal) -> Prepared:
        piece = signal.whole()
        values = np.ascontiguousarray((piece.values - np.median(piece.values, axis=0)).T)
        ranks = [np.unique(channel, return_inverse=True)[1].astype(np.int64) for channel in values]
        bits = int(max(map(np.max, ranks))).bit_length()
        totals = np.zeros((signal.channels, signal.length + 1))
        levels = np.zeros((signal.channels, bits, signal.length + 1, 2))
        sums = np.zeros(signal.length + 1)
        for j, channel in enumerate(ranks):
            _running_sum(values[j], totals[j])
            for level in range(bits):
                zero = (channel >> (bits - 1 - level)) & 1 == 0
                levels[j, level, 1:, 0] = np.cumsum(zero)
                _running_sum(values[j] * zero, sums)
                levels[j, level, :, 1] = sums
                order = np.concatenate([np.flatnonzero(zero), np.flatnonzero(~zero)])
                channel, values[j] = channel[order], values[j, order]
        rows, positions = edges_of(piece)
        rounding = EPSILON * float(np.abs(values).sum())
        return Prepared(L1Table(rows, totals, levels, values), rows, positions, rounding=rounding)


@kernel
def _running_sum(values: Floats, sums: Floats) -> None:
    """Write the cumulative sums to ``sums[1:]``, rounding each once, however long it is."""
    total = (0.0, 0.0)
    for i in range(len(values)):
        total = dd.add(total, (values[i], 0.0))
        sums[i + 1] = total[0] + total[1]
