"""Comparing a cost with a budget."""

from xcpd._core.errors import SeriesError

# Two ways of adding up the same costs differ by a few thousand roundings at most. So a budget that
# was copied from a result's cost admits that result.
_RELATIVE_TOLERANCE = 1e-12


def with_tolerance(budget: float) -> float:
    return budget + _RELATIVE_TOLERANCE * abs(budget)


def within(cost: float, budget: float) -> bool:
    return cost <= with_tolerance(budget)


def over_budget(budget: float, least: float) -> SeriesError:
    return SeriesError(
        f"budget={budget:g} cannot be met: the least cost that this search reaches is {least:g}; "
        "raise the budget, or lower min_size or jump"
    )
