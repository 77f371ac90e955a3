"""Compiled loops over the series of a block. Each sums one series, works on it, and goes on.

They call the same kernels as the search of one series, so their answers are the same bit for bit.
A whole number goes to those through `natural`, or Numba would compile them again for that constant.
"""

import math
from typing import NamedTuple

import numpy as np

from xcpd._core import double_double as dd
from xcpd._core.jit import inline, kernel, natural
from xcpd._core.running_sums import (
    COUNT,
    LARGEST_SQUARED_SUM,
    LEAST_WEIGHT_SHARE,
    SUMS,
    Scratch,
    SumsTable,
    Terms,
    accumulate,
)
from xcpd._core.tables import Table, error_bound, segment_cost
from xcpd._core.types import Bools, Floats, Ints
from xcpd._solvers.evaluation import appraise_segments
from xcpd._solvers.forest import NEVER, State, trace_path
from xcpd._solvers.tree import Rules, solve_edges
from xcpd._solvers.uniqueness import can_be_judged, is_unique

_MOST_ROUNDINGS = 2.0**20
"""A round bound on a cost's error, in roundings of the sums. A regression's is 2**12 of them."""


class Rows(NamedTuple):
    """The arrays of a `Piece` for each series, as ``(series, rows, any number)``."""

    values: Floats
    covariates: Floats
    weights: Floats
    lengths: Ints
    """How many rows each series has; the rest is padding. A series of length 0 is left out."""


class Summing(NamedTuple):
    """What `accumulate` needs. `origins` and `factors` are those of `Terms`, for each series."""

    origins: Floats
    factors: Floats
    products: Ints
    scratch: Scratch
    total: Floats
    edges: Ints
    """The numbers from 0, since there is an edge before every row."""


class Goals(NamedTuple):
    """What is asked for each series."""

    penalties: Floats
    """NaN skips the series. Unless the search is in layers, inf asks for no breakpoint."""
    priors: Floats
    """The two numbers of a `LengthPrior`, or none."""
    layers: Ints
    """The most passes of the recursion: 1, or in layers, one more than the count."""
    budgets: Floats
    """The layers end at the first whose cost is within this. NaN for a count."""
    constants: Floats
    """`Sums.constant_per_row`."""


class Buffers(NamedTuple):
    """Scratch for the search of one series."""

    rows: Ints
    first_marks: np.ndarray
    prior: Floats
    """The array from which the objective reads its length prior."""
    history: Ints
    """`State.previous`, for each layer."""
    edges: Ints
    costs: Floats


class Results(NamedTuple):
    """The arrays of `Partitions`, to be filled."""

    counts: Ints
    cost: Floats
    rounding: Floats
    rows: Ints
    gains: Floats


@kernel
def search_each(
    first: int,
    stop: int,
    listed: int,
    block: Rows,
    summing: Summing,
    table: SumsTable,
    objective: Table,
    state: State,
    rules: Rules,
    goals: Goals,
    buffers: Buffers,
    results: Results,
    in_doubt: Bools | None,
) -> int:
    """Search these series. Takes and returns how many breakpoints `results` holds.

    `in_doubt` is given if the `objective` is the twin of the `table`. A series for which the two
    might have different optima is marked there, and left unsolved.
    """
    edges, total = buffers.edges, summing.total
    for i in range(first, stop):
        n, penalty = block.lengths[i], goals.penalties[i]
        if math.isnan(penalty) or not _sum_up(block, i, summing, table.high, table.low):
            continue
        for k in range(len(buffers.prior)):
            buffers.prior[k] = goals.priors[i, k]
        constant = goals.constants[i] * total[0, COUNT]
        own = Rules(penalty, rules.min_size, rules.lag, rules.prune, rules.rising, rules.is_layer)
        error = 0.0
        if in_doubt is not None and penalty < math.inf:
            in_doubt[i], error = True, error_bound(objective, natural(0), n)
            if not can_be_judged(table, n, penalty, error):
                continue
        if penalty == math.inf and not rules.is_layer:
            state.previous[n] = 0
        elif not _search(
            objective, n, state, own, goals.layers[i], constant, goals.budgets[i], buffers
        ):
            continue

        start = len(edges) - trace_path(state.previous, natural(0), n, edges)
        if in_doubt is not None and in_doubt[i]:
            if not is_unique(table, state.entry, edges[start:], own, error):
                continue
            in_doubt[i] = False
        count = len(edges) - start - 2
        for k in range(count):
            results.rows[listed + k] = edges[start + k + 1]
        cost = appraise_segments(
            table, edges[start:], natural(0), count + 1, 0.0, buffers.costs, results.gains[listed:]
        )
        results.counts[i], results.cost[i] = count, cost + constant
        results.rounding[i] = dd.RESOLUTION * _largest(total, natural(SUMS))
        listed += count
    return listed


@inline
def _search(
    objective: Table,
    n: int,
    state: State,
    rules: Rules,
    layers: int,
    constant: float,
    budget: float,
    buffers: Buffers,
) -> bool:
    """Leave the best path in ``state.previous``. False if its cost is over the budget."""
    entry, optimum, previous = state.entry, state.optimum, state.previous
    for t in range(n + 1 if rules.is_layer else 0):
        entry[t] = math.inf
    entry[0], count = 0.0, 0
    while True:
        state.marks[0] = buffers.first_marks[0]
        solve_edges(objective, buffers.rows, state, rules, n + 1, n + 1, natural(NEVER))
        if not rules.is_layer:
            return True
        optimum[0] = math.inf
        for t in range(n + 1):
            entry[t], buffers.history[count, t] = optimum[t], previous[t]
        if count + 1 == layers or optimum[n] + constant <= budget:
            break
        count += 1
    edge = n
    for layer in range(count, 0, -1):
        previous[edge] = buffers.history[layer, edge]
        edge = previous[edge]
    previous[edge] = 0
    return not optimum[n] + constant > budget


@kernel
def evaluate_each(
    series: Ints,
    starts: Ints,
    stops: Ints,
    block: Rows,
    summing: Summing,
    table: SumsTable,
    costs: Floats,
    weights: Floats,
) -> None:
    """Find the cost of each segment, and the total weight of its series. `series` ascends."""
    summed, valid = -1, False
    for k in range(len(series)):
        if series[k] != summed:
            summed, valid = series[k], _sum_up(block, series[k], summing, table.high, table.low)
        if valid:
            costs[k], weights[k] = segment_cost(table, starts[k], stops[k]), summing.total[0, COUNT]


@kernel
def cut_each_once(
    first: int,
    stop: int,
    wanted: Bools,
    block: Rows,
    summing: Summing,
    table: SumsTable,
    limits: tuple[int, int],
    constants: Floats,
    results: Results,
    leads: Floats,
) -> None:
    """Try every single breakpoint, from the first of `limits` to the second before the end.

    `results` gets a line for each series. `leads` gets how much more the next best breakpoint
    costs, less the rounding of the sums, as a share of the unbroken series' cost.
    """
    for i in range(first, stop):
        if not (wanted[i] and _sum_up(block, i, summing, table.high, table.low)):
            continue
        n, zero = block.lengths[i], natural(0)
        best = second = math.inf
        whole, best_left, best_right = segment_cost(table, zero, n), 0.0, 0.0
        for t in range(limits[0], n - limits[1] + 1):
            left, right = segment_cost(table, zero, t), segment_cost(table, t, n)
            second = min(second, max(best, left + right))
            if left + right < best:
                best, best_left, best_right, results.rows[i] = left + right, left, right, t
        results.counts[i], results.gains[i] = 1, whole - best_left - best_right
        results.cost[i] = best + constants[i] * summing.total[0, COUNT]
        results.rounding[i] = dd.RESOLUTION * _largest(summing.total, natural(SUMS))
        leads[i] = (second - best - results.rounding[i] * _MOST_ROUNDINGS) / whole


@inline
def _sum_up(block: Rows, i: int, summing: Summing, high: Floats, low: Floats) -> bool:
    """Fill the running sums of one series. False wherever `RunningSums` would raise an error."""
    n, total = natural(block.lengths[i]), summing.total
    for column in range(total.shape[1]):
        total[0, column] = total[1, column] = 0.0
    terms = Terms(summing.origins[i], summing.factors[i], summing.products)
    values, covariates, weights = block.values[i][:n], block.covariates[i], block.weights[i]
    edges = summing.edges[:n]
    accumulate(
        values, covariates, weights, edges, natural(0), terms, summing.scratch, total, high, low
    )
    for column in range(total.shape[1]):
        high[n, column], low[n, column] = dd.exact_sum(total[0, column], total[1, column])
    for row in range(n * weights.shape[1]):
        if weights[row, 0] < LEAST_WEIGHT_SHARE * total[0, COUNT]:
            return False
    return n > 0 and _largest(total, natural(COUNT)) < LARGEST_SQUARED_SUM / n


@inline
def _largest(total: Floats, first: int) -> float:
    """The largest absolute sum from this column on; inf if one is NaN."""
    largest = 0.0
    for column in range(first, total.shape[1]):
        if not abs(total[0, column]) <= largest:
            largest = math.inf if math.isnan(total[0, column]) else abs(total[0, column])
    return largest
