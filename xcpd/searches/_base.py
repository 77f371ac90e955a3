"""The contract of a search."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from xcpd._core.errors import SeriesError, Status
from xcpd._core.method import Method
from xcpd._solvers.budget import over_budget, within
from xcpd._solvers.effort import CANDIDATES_AFTER_PRUNING, Effort
from xcpd._solvers.hull import corner_with_count, corners_around_budget
from xcpd._solvers.plans import follow
from xcpd._solvers.problem import Partition, Problem
from xcpd.costs import Cost


class Search(Method, ABC):
    """The base class of searches. A subclass needs only `with_penalty`.

    Examples
    --------
    >>> class OneCut(xcpd.searches.Search):
    ...     def with_penalty(self, problem, penalty):
    ...         rows, end = problem.rows, len(problem.rows) - 1
    ...         cuts = np.flatnonzero(np.minimum(rows, rows[-1] - rows) >= problem.min_size)
    ...         totals = problem.costs(0, cuts) + problem.costs(cuts, end) + penalty
    ...         worth_it = totals.min(initial=np.inf) < problem.costs(0, end)
    ...         return problem.partition([cuts[totals.argmin()]] if worth_it else [])
    >>> xcpd.detect([0, 0, 7, 7, 7, 6, 6], search=OneCut(), penalty=1).breakpoints
    array([2])
    """

    takes_partial: ClassVar[bool] = True
    """Whether it can search a `Signal.partial`. One that reads the values may not."""

    @abstractmethod
    def with_penalty(self, problem: Problem, penalty: float) -> Partition:
        """Minimise the cost plus this penalty for each breakpoint, exactly or approximately."""

    def with_count(self, problem: Problem, count: int) -> Partition:
        """Find so many breakpoints. The engine has checked that there is room for them.

        By default it searches over the penalty. If none gives this count, it takes the next larger
        count that one does give, and removes the breakpoints of least gain one by one.
        """
        partition = follow(corner_with_count(problem.traits, count), self.with_penalty, problem)
        if len(partition.rows) < count:
            raise out_of_room(self, count, len(partition.rows))
        while len(partition.rows) > count:
            kept = np.delete(partition.rows, partition.gains.argmin())
            partition = problem.partition(np.searchsorted(problem.rows, kept))
        return partition

    def with_budget(self, problem: Problem, budget: float) -> Partition:
        """Find the fewest breakpoints whose cost is within the budget.

        By default it searches over the penalty, and so considers only the counts that one gives.
        """
        _, partition = follow(
            corners_around_budget(problem.traits, budget), self.with_penalty, problem
        )
        if not within(partition.cost, budget):
            raise over_budget(budget, partition.cost)
        return partition

    def with_given_penalty(self, problem: Problem, penalty: float) -> Partition:
        """Search with a number that the user gave as ``penalty=``. By default, `with_penalty`.

        Override it if that number is not a price for each breakpoint, as in the fused lasso.
        """
        return self.with_penalty(problem, penalty)

    def check(self, cost: Cost, channels: int) -> None:
        """Raise a ValueError if this search cannot use this cost. It is called once for a job."""

    def effort(self, edges: int, count: int | None, prunable: bool) -> Effort:
        """Estimate the work on so many edges. `count` is None with a penalty.

        By default it is that of a pruned search, so `time_limit` seldom refuses it.
        """
        return Effort(evaluations=edges * CANDIDATES_AFTER_PRUNING)


def out_of_room(search: Search, count: int, found: int) -> SeriesError:
    return SeriesError(
        f"the search {search.name!r} has room for only {found} of n_breakpoints={count}; "
        "lower min_size, or use an exact search",
        Status.TOO_SHORT,
    )
