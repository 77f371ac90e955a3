"""Estimating the work of a search before it runs."""

from dataclasses import dataclass

# About how many candidates an exact search evaluates at each edge if it can prune, as
# tests/test_growth.py counts them.
CANDIDATES_AFTER_PRUNING = 50


@dataclass(frozen=True, kw_only=True)
class Effort:
    """Roughly how much a search does at worst, to plan memory and to warn of a slow job.

    Examples
    --------
    >>> xcpd.searches.BottomUp().effort(edges=1000, count=None, prunable=True).evaluations
    3000.0
    """

    evaluations: float
    """Of a segment's cost."""
    passes: float = 1.0
    """Over the whole series. They matter for a kernel cost, which keeps a moving window."""
    alternative: str = ""
    """What a message should suggest, if the job would be too slow."""
    in_pieces: bool = False
    """Whether, with a penalty and running sums, it needs only a piece of the signal at a time."""


def exact_effort(edges: int, searches: int, prunable: bool) -> Effort:
    """The effort of running the exact recursion so many times."""
    candidates = min(edges / 2, CANDIDATES_AFTER_PRUNING if prunable else edges)
    return Effort(evaluations=searches * edges * candidates, passes=searches + 1, in_pieces=True)
