"""The partial regression model, in which some coefficients are shared by all segments.

They tie the segments together, so no search over a sum of costs can find the optimum directly.
As Bai and Perron do, alternate between the breakpoints and the shared coefficients. Neither step
raises the objective. It is run from two starts, and the better end is kept.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from xcpd._core.signal import Piece
from xcpd._core.types import Floats, Ints
from xcpd.costs import Linear
from xcpd.penalties._base import Solution
from xcpd.searches._base import Problem

_ROUNDS = 30


def solve_with_shared(problem: Problem, solve: Callable[[Problem, bool], Solution]) -> Solution:
    """``solve(problem, rough)`` applies the constraint; a rough answer need only be a start."""
    cost, piece = problem.cost, problem.signal.whole()
    assert isinstance(cost, Linear)
    pure = replace(cost, shared=())
    own = len(pure._covariate_names())

    def given(rows: Ints) -> Problem:
        fitted = piece.covariates[:, own:] @ _shared_coefficients(piece, own, cost.intercept, rows)
        rest = piece._replace(
            values=piece.values - fitted, covariates=piece.covariates[:, :own].copy()
        )
        return replace(problem, cost=pure).rebuilt(problem.signal.holding([rest]))

    def descend(rows: Ints) -> Solution:
        for _ in range(_ROUNDS):
            solution = solve(given(rows), False)
            if np.array_equal(solution.partition.rows, rows):
                break
            rows = solution.partition.rows
        return solution

    free = replace(pure, covariates=cost._covariate_names())
    min_size = max(problem.min_size, free._min_size(problem.signal.channels))
    starts = [np.empty(0, np.int64)]
    if problem.signal.length >= 2 * min_size:
        starts.append(solve(replace(problem, cost=free, min_size=min_size), True).partition.rows)
    solutions = [descend(rows) for rows in starts]
    price = min(s.penalty * s.unit for s in solutions)
    if math.isnan(price):
        return min(solutions, key=lambda s: (len(s.partition.rows), s.partition.cost))
    return min(solutions, key=lambda s: s.partition.cost * s.unit + price * len(s.partition.rows))


def _shared_coefficients(piece: Piece, own: int, intercept: bool, rows: Ints) -> Floats:
    """Regress what each segment's own covariates leave of the response on what they leave of the
    shared ones."""
    roots = np.sqrt(piece.weights.prod(axis=1, keepdims=True))
    regressors = (
        np.column_stack([piece.covariates[:, :own], np.ones((len(roots), int(intercept)))]) * roots
    )
    left = np.column_stack([piece.covariates[:, own:], piece.values]) * roots
    scales = np.linalg.norm(left, axis=0) + 1e-300
    for start, stop in itertools.pairwise([0, *rows, len(left)]):
        inputs = regressors[start:stop] / (np.linalg.norm(regressors[start:stop], axis=0) + 1e-300)
        left[start:stop] -= inputs @ np.linalg.lstsq(inputs, left[start:stop])[0]
    shared = piece.covariates.shape[1] - own
    inputs = left[:, :shared] / scales[:shared]
    inputs[:, np.linalg.norm(inputs, axis=0) < 1e-12] = 0  # the segments' own explain it
    return np.linalg.lstsq(inputs, left[:, shared:])[0] / scales[:shared, None]
