"""Penalised optima are the corners of the lower convex hull of cost against count."""

from collections.abc import Iterator

from xcpd.searches._base import Partition, Problem, Search

_DESCENTS = 12


def tie(few: Partition, many: Partition) -> float:
    """The penalty at which two partitions are equally good."""
    return max(0.0, (few.cost - many.cost) / (len(many.rows) - len(few.rows)))


def corner_between(
    search: Search, problem: Problem, few: Partition, many: Partition
) -> Partition | None:
    if len(many.rows) <= len(few.rows) + 1:
        return None
    found = search._with_penalty(problem, tie(few, many))
    return found if len(few.rows) < len(found.rows) < len(many.rows) else None


def corners(
    search: Search, problem: Problem, few: Partition, many: Partition
) -> Iterator[Partition]:
    """All from `few` to `many`, in order, with about two searches for each (CROPS)."""
    yield few
    pending = [many] if len(many.rows) > len(few.rows) else []
    while pending:
        if (found := corner_between(search, problem, few, pending[-1])) is not None:
            pending.append(found)
        else:
            yield (few := pending.pop())


def descent(search: Search, problem: Problem, shares: int) -> Iterator[Partition]:
    """Optima for ever smaller penalties, from no breakpoint to a penalty of 0.

    Penalties near the noise are slow, so it comes down from above: each is at most one of so many
    `shares` of what is left to gain.
    """
    yield (found := problem.unbroken())
    finest = None if problem.traits.scale_power else search._with_penalty(problem, 0.0)
    penalty = float("inf")
    for _ in range(_DESCENTS):
        penalty = min(penalty / 4, (found.cost - (finest.cost if finest else 0)) / shares)
        if penalty <= 0:
            break
        yield (found := search._with_penalty(problem, penalty))
    yield finest or search._with_penalty(problem, 0.0)
