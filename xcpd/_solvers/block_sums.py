"""What a cost makes of each series of a block: its transformed rows, and the sums to take.

It uses only `Cost.transform` and `Cost.sums`, so it serves any cost on running sums. Each is called
for every series only if it may depend on that series.
"""

import functools
import itertools
from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np

from xcpd._core.errors import SeriesError
from xcpd._core.running_sums import Scratch, SumsTable
from xcpd._core.signal import Piece, Signal
from xcpd._core.sums import BLOCK_COVARIATES, BLOCK_GAUGES, Sums, start_sums
from xcpd._core.tables import Table, checked_table
from xcpd._core.traits import Traits
from xcpd._core.types import Floats
from xcpd._solvers.block_kernels import Rows, Summing
from xcpd.costs import Cost


class Group(NamedTuple):
    """Consecutive series that share a table and its columns. Usually that is the whole block."""

    first: int
    stop: int
    sums: Sums
    columns: int


class BlockSums(NamedTuple):
    """The `Sums` of each series."""

    origins: Floats
    factors: Floats
    constants: Floats
    groups: list[Group]

    def buffers(self, group: Group, edges: int) -> tuple[Summing, SumsTable]:
        """Room for the sums of one series of a group at a time, and the table that reads them."""
        high, low = np.empty((2, edges, group.columns))
        products = np.ascontiguousarray(group.sums.products, np.int64)
        scratch, total = Scratch.of(group.columns), np.empty((2, group.columns))
        summing = Summing(self.origins, self.factors, products, scratch, total, np.arange(edges))
        return summing, cast(SumsTable, checked_table(group.sums.table(high, low)))


def signal_of(block: Rows, series: int) -> Signal:
    length = int(block.lengths[series])
    positions, values = np.arange(length), block.values[series, :length]
    extras = block.covariates[series, :length], block.weights[series, :length]
    pieces = [Piece(values, positions, positions, *extras)]
    return Signal(lambda: pieces, length, values.shape[1])


def transformed(block: Rows, cost: Cost, traits: Traits) -> Rows:
    """`Cost.transform` of each series.

    A series is left out if the cost refuses it, or gives it other columns than it gives the first.
    """
    if type(cost).transform is Cost.transform:
        return block
    if (covariates_of := BLOCK_COVARIATES.get(type(cost).transform)) is not None:
        return block._replace(covariates=covariates_of(block.covariates))
    size, longest = block.values.shape[:2]
    lengths, arrays = np.zeros(size, np.int64), list[Floats]()
    positions = np.arange(traits.lags, longest)
    for series in np.flatnonzero(block.lengths).tolist():
        try:
            piece = cost.transform(signal_of(block, series)).whole()
        except SeriesError:
            continue
        parts, length = (piece.values, piece.covariates, piece.weights), len(piece.starts)
        arrays = arrays or [np.full((size, longest, part.shape[1]), np.nan) for part in parts]
        keeps_rows = length + traits.lags == block.lengths[series]
        if not (keeps_rows and (piece.starts == positions[:length]).all()):
            continue
        for array, part in zip(arrays, parts, strict=True):
            if part.shape[1] != array.shape[2]:
                break
            array[series, :length] = part
        else:
            lengths[series] = length
    values, covariates, weights = arrays or block[:3]
    return Rows(values, covariates, weights, lengths)


def has_built_in_sums(cost: Cost) -> bool:
    return type(cost).sums.__module__.startswith("xcpd.")


def sums_of(block: Rows, cost: Cost, traits: Traits) -> BlockSums:
    """`Cost.sums` of each series of a transformed block."""
    first_rows = np.concatenate([block.values[:, 0], block.covariates[:, 0]], axis=1)
    size, present = len(first_rows), np.flatnonzero(block.lengths).tolist()
    result = BlockSums(first_rows, np.ones(first_rows.shape), np.zeros(size), [])
    # A cost from outside may learn from a series without saying so in its traits.
    one_table = has_built_in_sums(cost) and (traits.squares is not None or not traits.looks_ahead)
    gauge = traits.gauge and BLOCK_GAUGES.get(type(cost).sums)
    one_call = one_table and (traits.gauge is None or gauge is not None)
    starts = present[:1] if one_call else present
    for first, stop in itertools.pairwise([*starts, size]):
        sums = cost.sums(signal := signal_of(block, first))
        if result.groups and (one_table or _is_alike(result.groups[-1].sums, sums)):
            result.groups[-1] = Group(result.groups[-1].first, stop, *result.groups[-1][2:])
        else:
            result.groups.append(Group(first, stop, sums, start_sums(sums, signal).total.shape[1]))
        if not sums.centred:
            result.origins[first:stop] = 0.0
        if sums.factors is not None:
            result.factors[first:stop] = sums.factors
        result.constants[first:stop] = sums.constant_per_row
    if gauge is not None:
        result.factors[:], result.constants[:] = gauge(cost, block.values, block.lengths)
    return result


def _is_alike(one: Sums, other: Sums) -> bool:
    """Whether they surely have the same table and the same columns."""
    same_table = _identity(one.table) == _identity(other.table)
    return same_table and np.array_equal(one.products, other.products)


def _identity(table: Callable[[Floats, Floats], Table]) -> list[object]:
    if not isinstance(table, functools.partial):
        return [id(table)]
    return [*table.keywords, *map(id, (table.func, *table.args, *table.keywords.values()))]
