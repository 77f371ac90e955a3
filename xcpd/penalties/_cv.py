"""Cross-validation."""

import math
from dataclasses import dataclass, replace

import numpy as np

from xcpd._core.types import Floats
from xcpd._solvers.block_rules import block_rule
from xcpd._solvers.partitions import Partitions
from xcpd._solvers.problem import Partition, Problem
from xcpd._solvers.problems import Problems
from xcpd.penalties._base import Penalty
from xcpd.penalties._calibrated import CalibratedBlock, Facts, calibrated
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
        problem, facts = calibrated(problem)
        penalty, min_size = _bic(facts), _min_size_in_half(problem)
        if _halves_have_room(facts.length, min_size):
            losses = _held_out_losses(problem, search, penalty, facts.length, min_size)
            penalty *= _best_multiple(losses, facts.unit)
        return search.with_penalty(problem, penalty).priced(penalty)


@block_rule(CV)
def _cv_on_block(penalty: CV, problems: Problems) -> Partitions:
    block, min_size = CalibratedBlock.of(problems), _min_size_in_half(problems)
    penalties = block.each(_bic)
    losses = _held_out_losses_of_block(block.problems, penalties, min_size)
    for series, facts in block.facts.items():
        if _halves_have_room(facts.length, min_size):
            failed = np.isnan(losses[series]).any()
            penalties[series] *= np.nan if failed else _best_multiple(losses[series], facts.unit)
    return block.with_penalties(penalties)


def _bic(facts: Facts) -> float:
    return facts.unit * (facts.parameters + facts.copies) * math.log(facts.length)


def _min_size_in_half(problem: Problem | Problems) -> int:
    return max(problem.traits.min_size, 2, problem.min_size // 2)


def _halves_have_room(length: int, min_size: int) -> bool:
    """Whether each half has room for a breakpoint. If not, BIC stands."""
    return length >= 4 * min_size


def _best_multiple(losses: Floats, unit: float) -> float:
    """Of multiples that tie, the middle one is furthest from too many breakpoints and too few."""
    best = np.flatnonzero(losses <= losses.min() + _TIE * unit)
    return _MULTIPLES[best[len(best) // 2]]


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


def _held_out_losses_of_block(problems: Problems, bics: Floats, min_size: int) -> Floats:
    """`_held_out_losses`, with a line for each series."""
    lengths = problems.signal.lengths.tolist()
    halves = np.array([n // 2 * _halves_have_room(n, min_size) for n in lengths])
    pooled = problems.on_part(slice(None), 2 * halves, min_size)
    even, odd = (problems.on_part(slice(first, None, 2), halves, min_size) for first in (0, 1))
    losses = np.zeros((len(problems), len(_MULTIPLES)))
    for i, multiple in enumerate(_MULTIPLES):
        for train, test in ((even, odd), (odd, even)):
            fit = train.with_penalties(multiple * bics)
            together = pooled.costs_at(fit.series(), 2 * fit.rows)
            losses[:, i] += 2 * (together - fit.cost) - test.costs_at(fit.series(), fit.rows)
    return losses
