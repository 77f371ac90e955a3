"""Lebarbier's penalty, with its constant known or estimated from the data."""

import math
from dataclasses import dataclass

import numpy as np

from xcpd._solvers.block_rules import block_rule
from xcpd._solvers.hull import corners
from xcpd._solvers.partitions import Partitions
from xcpd._solvers.plans import Optimum, P, Plan
from xcpd._solvers.problem import Partition, Problem
from xcpd._solvers.problems import Problems
from xcpd.penalties._base import Penalty
from xcpd.penalties._calibrated import CalibratedBlock, Facts, PricedPlan, calibrated, solve_by_plan
from xcpd.searches import Search

# The two constants of the penalty in Lebarbier (2005).
_LOG_FACTOR, _LINEAR_FACTOR = 2, 5
# To overfit the series, `Slope` tries these multiples of Lebarbier's constant in turn: from 12 down
# to 0.07, each a fifth below the last. It needs no more than so many breakpoints, which bounds its
# time on a long series. All are round numbers.
_FIRST_MULTIPLE, _MULTIPLE_RATIO, _MOST_MULTIPLES = 12, 0.8, 24
_MOST_BREAKPOINTS = 50_000


def _penalty_shape(partition: Optimum, length: int) -> float:
    """Lebarbier's penalty for a whole partition, before it is multiplied by a constant."""
    segments = len(partition.rows) + 1
    return segments * (_LOG_FACTOR * math.log(length / segments) + _LINEAR_FACTOR)


def _minimise_with_shape(facts: Facts, constant: float) -> PricedPlan[P]:
    """Minimise the cost plus `constant` times `_penalty_shape`.

    That penalty is concave in the number of breakpoints. So its optimum is also the optimum for a
    linear penalty, namely its slope there. Searching with the slope at the last count, again and
    again, reaches a fixed point. The fixed points from the fewest and from the most breakpoints
    bracket the optimum, and all the optima of linear penalties between them are compared.
    """
    length = facts.length

    def slope_at(count: int) -> float:
        logarithm = math.log(length / (count + 1))
        return constant * (_LOG_FACTOR * logarithm + (_LINEAR_FACTOR - _LOG_FACTOR))

    def fixed_point_from(count: int) -> Plan[P, P]:
        tried = set()
        while count not in tried:
            tried.add(count)
            partition = yield slope_at(count)
            count = len(partition.rows)
        return partition

    from_fewest = yield from fixed_point_from(0)
    from_most = yield from fixed_point_from(facts.most_breakpoints())
    few, many = sorted([from_fewest, from_most], key=lambda p: len(p.rows))
    between = yield from corners(few, many)
    best = min(between, key=lambda p: p.cost + constant * _penalty_shape(p, length))
    return best, slope_at(len(best.rows))


def _with_known_constant(facts: Facts) -> PricedPlan[P]:
    return _minimise_with_shape(facts, facts.unit * facts.parameters)


def _with_fitted_constant(facts: Facts) -> PricedPlan[P]:
    length, constant = facts.length, facts.unit * facts.parameters
    most = min(length / (2 * math.log(length + 1)), facts.most_breakpoints() / 2, _MOST_BREAKPOINTS)
    # The line is fitted to the partitions from a quarter of `most` breakpoints up.
    cost_by_shape: dict[float, float] = {}
    for penalty in constant * _FIRST_MULTIPLE * _MULTIPLE_RATIO ** np.arange(_MOST_MULTIPLES):
        partition = yield penalty
        if len(partition.rows) >= most / 4:
            cost_by_shape[_penalty_shape(partition, length)] = partition.cost
        if len(partition.rows) >= most and len(cost_by_shape) > 1:
            shapes, costs = np.array(list(cost_by_shape.items())).T
            constant = max(-2 * np.polyfit(shapes, costs - costs[0], 1)[0], constant / 2)
            break
    # A series without noise is never overfitted, and so keeps Lebarbier's constant.
    return (yield from _minimise_with_shape(facts, constant))


@dataclass(frozen=True)
class Lebarbier(Penalty):
    """``D·(2·log(n / D) + 5)`` noise variances for each parameter, with D segments.

    A result's `penalty` is the slope of that function of D at the optimum.

    Examples
    --------
    >>> xcpd.detect([0] * 13 + [5] * 17, penalty="lebarbier").breakpoints
    array([13])
    """

    name = "lebarbier"
    searches = 6

    def solve(self, problem: Problem, search: Search) -> Partition:
        problem, facts = calibrated(problem)
        return solve_by_plan(problem, search, _with_known_constant(facts))


@block_rule(Lebarbier)
def _lebarbier_on_block(penalty: Lebarbier, problems: Problems) -> Partitions:
    return CalibratedBlock.of(problems).solve_by_plan(_with_known_constant)


@dataclass(frozen=True)
class Slope(Penalty):
    """The slope heuristic: `Lebarbier`'s shape, with a constant from the series' own overfitting.

    Among partitions with far too many segments, about ``n / (2·log n)``, the cost falls in
    proportion to the shape. The constant is twice that rate, and at least half of `Lebarbier`'s.
    The series must have fewer true changes than those partitions have.

    Examples
    --------
    >>> noise = np.random.default_rng(0).normal(size=400)
    >>> xcpd.detect(noise + np.repeat([0, 5], 200), penalty="slope").breakpoints
    array([200])
    """

    name = "slope"
    searches = 16

    def solve(self, problem: Problem, search: Search) -> Partition:
        problem, facts = calibrated(problem)
        return solve_by_plan(problem, search, _with_fitted_constant(facts))


@block_rule(Slope)
def _slope_on_block(penalty: Slope, problems: Problems) -> Partitions:
    return CalibratedBlock.of(problems).solve_by_plan(_with_fitted_constant)
