"""How a block is searched for a count, for a budget, and with a named penalty."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from xcpd._core.types import Floats, Ints
from xcpd._solvers.budget import with_tolerance, within
from xcpd._solvers.hull import corner_with_count, corners_around_budget
from xcpd._solvers.partitions import Partitions
from xcpd._solvers.plans import BlockOptimum, Plan, follow_together
from xcpd._solvers.problems import Problems

BlockRule = Callable[[Any, Problems], Partitions]
R = TypeVar("R", bound=BlockRule)

BLOCK_RULES: dict[type, BlockRule] = {}
"""By a penalty's exact class: ``rule(penalty, problems)`` does for a block what its `solve` does
with `Pelt` for one series. A subclass may have another `solve`, so it inherits no rule."""


def block_rule(*penalties: type) -> Callable[[R], R]:
    """Register a function in `BLOCK_RULES`, for these classes."""

    def register(rule: R) -> R:
        BLOCK_RULES.update(dict.fromkeys(penalties, rule))
        return rule

    return register


def with_counts(problems: Problems, counts: Ints) -> Partitions:
    """`Pelt.with_count` for each series. A negative count skips one."""
    clear = problems.with_one_breakpoint(counts == 1)
    wanted = (counts >= 0) & (counts <= problems.most_breakpoints) & ~clear.solved
    plans: dict[int, Plan[BlockOptimum, BlockOptimum]] = {
        series: corner_with_count(problems.traits, int(counts[series]))
        for series in np.flatnonzero(wanted).tolist()
    }
    corners, rounds = follow_together(plans, problems)
    found = rounds.gathered(corners).priced(np.full(len(problems), np.nan))
    missed = found.solved & (found.counts != counts)
    found = problems.in_layers(np.where(missed, counts, -1)).where(missed, found)
    return clear.where(clear.solved, found)


def with_budgets(problems: Problems, budgets: Floats) -> Partitions:
    """`Pelt.with_budget` for each series. A budget of NaN skips one."""
    plans: dict[int, Plan[BlockOptimum, tuple[BlockOptimum, BlockOptimum]]] = {
        series: corners_around_budget(problems.traits, float(budgets[series]))
        for series in np.flatnonzero(~np.isnan(budgets)).tolist()
    }
    brackets, rounds = follow_together(plans, problems)
    met, missed = {}, np.zeros(len(problems), bool)
    for series, (few, many) in brackets.items():
        if within(many.cost, budgets[series]):
            met[series], missed[series] = many, len(many.rows) > len(few.rows) + 1
    found = rounds.gathered(met).priced(np.full(len(problems), np.nan))
    limits = np.array([with_tolerance(budget) for budget in budgets.tolist()])
    counts = np.where(missed, problems.most_breakpoints, -1)
    return problems.in_layers(counts, limits).where(missed, found)
