"""An additive cost on a partial signal: the sum over the channels, each on the rows that it has."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xcpd._core.channel_sums import ChannelSums
from xcpd._core.channels import channel_piece, columns_of, each_channel, one_channel, rejoined
from xcpd._core.prepared import Prepared, edges_of
from xcpd._core.signal import Piece, Signal
from xcpd._core.sums import start_sums, tabulate_sums
from xcpd._core.tables import Table, checked_table, segment_cost
from xcpd._core.types import Ints
from xcpd.costs import Cost


class StackedTable(NamedTuple):
    """The sum of the channels' costs, from one table of all their values laid end to end."""

    inner: Table
    edges: Ints
    """``(edges, channels)``: where each edge lies in that table."""

    def kernel(self, start: int, stop: int) -> float:
        cost = 0.0
        for j in range(self.edges.shape[1]):
            if self.edges[start, j] < self.edges[stop, j]:
                cost += segment_cost(self.inner, self.edges[start, j], self.edges[stop, j])
        return cost


def transform(cost: Cost, source: Signal) -> Signal:
    """`Cost.transform`. In a partial signal all rows stay, and those that it uses up become NaN."""
    if not source.partial or type(cost).transform is Cost.transform:
        return cost.transform(source)
    costs = [cost_of_channel(cost, j, source.channels) for j in range(source.channels)]
    pairs = zip(costs, each_channel(source), strict=True)
    channels = [own.transform(each) if each.length else each for own, each in pairs]
    # The width of a channel's columns must be known even if no channel has a row left.
    trial = costs[0].transform(_ones_like(source, 1, cost.traits(1).lags + 1)).head()
    return rejoined(source, channels, _width(cost) + trial.covariates.shape[1])


def cost_of_channel(cost: Cost, channel: int, channels: int) -> Cost:
    """An additive cost for one of its channels alone, which may have units of its own."""
    if not cost.traits(channels).takes_any_channels:
        return cost
    return cost.select(np.arange(channels) == channel)


def sums_by_channel(cost: Cost, reference: Signal, channels: int) -> ChannelSums:
    """Empty running sums for a transformed signal, whose source has so many channels."""
    columns, width = columns_of(reference, channels), _width(cost)
    parts = []
    for block in columns:
        if not (signal := one_channel(reference, block, width)).length:
            # Nothing will be added to these sums, so any values will do to start them.
            signal = one_channel(_ones_like(reference, reference.channels, 1), block, width)
        parts.append(start_sums(cost.sums(signal), signal))
    return ChannelSums(parts, columns, width)


def tabulate_by_channel(cost: Cost, signal: Signal, reference: Signal, channels: int) -> Prepared:
    if cost.traits(1).running_sums:
        return tabulate_sums(sums_by_channel(cost, reference, channels), signal)
    piece, columns, width = signal.whole(), columns_of(signal, channels), _width(cost)
    rows, positions = edges_of(piece)
    parts, edges, offset = [], np.empty((len(rows), channels), np.int64), 0
    for j, block in enumerate(columns):
        part, present = channel_piece(piece, block, width)
        if cost.traits(1).shift_invariant:  # so that the channels' offsets cost no precision
            part = part._replace(values=part.values - part.values[:1])
        parts.append(part)
        edges[:, j] = offset + np.concatenate([[0], np.cumsum(present)])[rows]
        offset += len(part.starts)
    if not offset:  # a table needs a row, though no segment will hold it
        parts = [one_channel(_ones_like(signal, signal.channels, 1), columns[0], width).head()]
    stacked = replace(signal, channels=width, partial=False).holding([Piece.joined(parts)])
    prepared = cost.tabulate(stacked, stacked)
    table = StackedTable(checked_table(prepared.table), edges)
    return replace(prepared, table=table, rows=rows, positions=positions)


def _ones_like(signal: Signal, channels: int, rows: int) -> Signal:
    """A stand-in with the signal's kinds of column. Every built-in cost is defined on ones."""
    piece = signal.head().take(np.zeros(rows, np.int64))._replace(values=np.ones((rows, channels)))
    return replace(signal, channels=channels, partial=False).holding([piece])


def _width(cost: Cost) -> int:
    """How many values the cost's transform makes of one channel."""
    return cost.traits(1).transformed_channels or 1
