"""Cross-validation."""

import math
from dataclasses import dataclass, replace

import numpy as np

from xcpd._calibration.independent import calibrate
from xcpd._core.types import Floats
from xcpd._solvers.problem import Partition, Problem
from xcpd.penalties._base import Penalty
from xcpd.searches import Search

# The multiples of BIC that are tried: from 16 down to a quarter, in steps of √2.
_MULTIPLES = 2.0 ** np.arange(4, -2.5, -0.5)
# Losses are tied if they differ by less than this many noise variances, which allows for rounding.
_TIE = 1e-6


@dataclass(frozen=True)
class CV(Penalty):
    """The penalty with which the even samples best predict the odd ones, and the reverse.

    It tries a quarter to sixteen times `BIC`. The loss in predicting one half from the other is the
    held-out half's cost, plus twice the rise in cost from pooling both. That is exact for `l2`, and
    true to second order for any cost. It needs independent noise.

    Examples
    --------
    >>> noise = np.random.default_rng(0).normal(size=400)
    >>> xcpd.detect(noise + np.repeat([0, 5], 200), penalty="cv").breakpoints
    array([200])
    """

    name = "cv"
    searches = 2 * len(_MULTIPLES)

    def solve(self, problem: Problem, search: Search) -> Partition:
        calibration, length = calibrate(problem), problem.signal.length
        problem, unit = calibration.problem, calibration.unit
        penalty = unit * (calibration.parameters + calibration.noise.copies) * math.log(length)
        min_size = max(problem.traits.min_size, 2, problem.min_size // 2)  # in each half
        if length >= 4 * min_size:  # otherwise a half has no room for a breakpoint, and BIC stands
            losses = _held_out_losses(problem, search, penalty, length, min_size)
            # Of multiples that tie, the middle one is the furthest from both too many breakpoints
            # and too few.
            best = np.flatnonzero(losses <= losses.min() + _TIE * unit)
            penalty *= _MULTIPLES[best[len(best) // 2]]
        return search.with_penalty(problem, penalty).priced(penalty)


def _held_out_losses(
    problem: Problem, search: Search, bic: float, length: int, min_size: int
) -> Floats:
    """For each multiple of `bic`: the loss in predicting each half of the rows from the other."""
    signal = problem.signal.edited(lambda p, _: p._replace(starts=p.positions))  # ignore `jump`
    # The last row of an odd number is left out, so that the halves are equally long.
    pooled, even, odd = (
        replace(problem.on_part(signal.selected(keep)), min_size=min_size, lead=0)
        for keep in (
            lambda rows: rows < length // 2 * 2,
            lambda rows: (rows % 2 == 0) & (rows < length - 1),
            lambda rows: rows % 2 == 1,
        )
    )
    losses = np.zeros(len(_MULTIPLES))
    for i, multiple in enumerate(_MULTIPLES):
        for train, test in ((even, odd), (odd, even)):
            fit = search.with_penalty(train, multiple * bic)
            together = pooled.partition_at(2 * fit.rows).cost
            losses[i] += 2 * (together - fit.cost) - test.partition_at(fit.rows).cost
    return losses
