"""Whether a search has found the only optimum, so that any other exact search must find it too."""

import math

from xcpd._core.jit import inline, natural
from xcpd._core.tables import Table, segment_cost
from xcpd._core.types import Floats, Ints
from xcpd._solvers.forest import needs_rebase
from xcpd._solvers.tree import Rules

_LEAST_LEAD = 1e-9
"""A round share of the optimum. It is ten times what a twin's costs may differ by, and well
above the rounding of a sum of as many costs as a series in a block has rows."""


@inline
def can_be_judged(table: Table, n: int, penalty: float, error: float) -> bool:
    """Whether `is_unique` will apply to a search of the edges up to `n`, and can succeed."""
    # Entries cannot be compared after a rebase. No winner's is above the unbroken series' cost,
    # which is doubled to allow for rounding.
    may_rebase = needs_rebase(2 * segment_cost(table, natural(0), natural(n)), penalty)
    return error < penalty and not may_rebase


@inline
def is_unique(table: Table, entry: Floats, path: Ints, rules: Rules, error: float) -> bool:
    """Whether every other partition is worse than `path` by more than rounding can explain.

    `entry` is `State.entry` after a penalised search, and `error` bounds the error of a cost. The
    cost must be prunable and not negative, and `can_be_judged` must hold.

    Traced back from the end, any other partition leaves `path` at one of its edges. So it is enough
    to try the other candidates at those edges.
    """
    margin = _LEAST_LEAD * entry[natural(path[-1])] + error
    for k in range(1, len(path)):
        if _has_close_rival(table, entry, rules, path[k - 1], natural(path[k]), margin):
            return False
    return True


@inline
def _has_close_rival(
    table: Table, entry: Floats, rules: Rules, winner: int, t: int, margin: float
) -> bool:
    """Whether a candidate other than `winner` comes within `margin` of the optimum at edge `t`."""
    limit = entry[t] - rules.penalty + margin
    # The candidates are tried from the latest back. A segment's cost cannot fall as it grows, so
    # the last cost that was evaluated is a lower bound for them all, and often rules them out.
    s, oldest, cost = t - rules.min_size, 0, 0.0
    while s >= oldest:
        before = entry[natural(s)]
        if s != winner and not before + cost > limit:
            cost = segment_cost(table, natural(s), t)
            if not before + cost > limit:
                return True
        # PELT's rule: the optimum at s is a lower bound for all the candidates that s admits.
        if limit + rules.penalty < before + cost < math.inf:
            oldest = max(oldest, s - rules.min_size + 1)
        s -= 1
    return False
