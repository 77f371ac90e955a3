"""Cross-validation."""

import math
from dataclasses import dataclass, replace

import numpy as np

from xcpd._calibration.independent import calibrate
from xcpd._solvers.problem import Partition, Problem
from xcpd.penalties._base import Penalty
from xcpd.searches import Search

_MULTIPLES = 2.0 ** np.arange(4, -2.5, -0.5)  # of BIC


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
        found, length = calibrate(problem), problem.signal.length
        problem = found.problem
        penalty = found.unit * (found.parameters + found.noise.copies) * math.log(length)
        min_size = max(problem.traits.min_size, 2, problem.min_size // 2)
        if length >= 4 * min_size:
            signal = problem.signal.edited(lambda p, _: p._replace(starts=p.positions))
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
                    fit = search.with_penalty(train, multiple * penalty)
                    together = pooled.partition_at(2 * fit.rows).cost
                    losses[i] += 2 * (together - fit.cost) - test.partition_at(fit.rows).cost
            # The middle of a plateau is the furthest from both kinds of mistake.
            best = np.flatnonzero(losses <= losses.min() + 1e-6 * found.unit)
            penalty *= _MULTIPLES[best[len(best) // 2]]
        return search.with_penalty(problem, penalty).priced(penalty)
