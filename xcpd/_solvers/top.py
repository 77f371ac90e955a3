"""The best few partitions, by forward dynamic programming. It prunes nothing."""

import numpy as np

from xcpd._core.jit import kernel
from xcpd._core.pace import Pace
from xcpd._core.tables import Table, segment_cost
from xcpd._core.types import Floats, Ints
from xcpd._solvers.problem import Partition, Problem


def best_partitions(
    problem: Problem, n_best: int, count: int | None, penalty: float
) -> list[Partition]:
    """Return up to `n_best` partitions, the best first.

    They have `count` breakpoints. If that is None they may have any number, at `penalty` each.
    """
    table, rows = problem.objective, problem.rows
    # With a count, a segment leads from one layer to the next. With a penalty there is one layer.
    rise, layers = (0, 1) if count is None else (1, count + 2)
    # For each edge and layer, `values` has the best totals in ascending order. `sources` has where
    # each came from, as ``previous edge * n_best + rank at that edge``.
    values = np.full((len(rows), layers, n_best), np.inf)
    sources = np.zeros(values.shape, np.int64)
    values[0, 0, 0] = 0.0
    begin, pace = 1, Pace()
    while begin < len(rows):
        until = min(len(rows), begin + max(1, pace.effort() // begin))
        _rank_paths(table, rows, problem.min_size, penalty, rise, begin, until, values, sources)
        begin = until
    partitions = []
    for rank in np.flatnonzero(values[-1, -1] < np.inf).tolist():
        edge, layer, cuts = len(rows) - 1, layers - 1, []
        while edge:
            edge, rank = divmod(int(sources[edge, layer, rank]), n_best)
            layer -= rise
            cuts.append(edge)
        partitions.append(problem.partition(cuts[:-1]))
    return partitions


@kernel
def _rank_paths(
    table: Table,
    rows: Ints,
    min_size: int,
    penalty: float,
    rise: int,
    begin: int,
    until: int,
    values: Floats,
    sources: Ints,
) -> None:
    """Fill `values` and `sources` for the edges from `begin` to `until`, by insertion sort."""
    _, layers, n_best = values.shape
    for t in range(begin, until):
        for s in range(t):
            if rows[t] - rows[s] < min_size:
                break
            cost = segment_cost(table, s, t) + penalty
            for layer in range(rise, layers):
                for rank in range(n_best):
                    value, place = values[s, layer - rise, rank] + cost, n_best - 1
                    if value >= values[t, layer, place]:
                        break
                    while place > 0 and values[t, layer, place - 1] > value:
                        values[t, layer, place] = values[t, layer, place - 1]
                        sources[t, layer, place] = sources[t, layer, place - 1]
                        place -= 1
                    values[t, layer, place], sources[t, layer, place] = value, s * n_best + rank
