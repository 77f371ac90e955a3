"""The contract of a named penalty."""

from typing import ClassVar

from xcpd._core import arguments
from xcpd._core.errors import SeriesError
from xcpd._core.method import Method, refuse_unreachable
from xcpd._solvers.problem import Partition, Problem
from xcpd.searches import Search


class Penalty(Method):
    """The base class of penalties that are chosen for each series. A subclass needs only `value`.

    Examples
    --------
    >>> class ShareOfCost(xcpd.penalties.Penalty):
    ...     def value(self, problem):
    ...         return problem.partition([]).cost / 10
    >>> xcpd.detect([0, 1, 0, 7, 8, 7], penalty=ShareOfCost()).breakpoints
    array([3])
    """

    searches: ClassVar[int] = 1
    """About how many searches `solve` runs, for the estimate that `time_limit` checks."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        refuse_unreachable(cls, Penalty, "value", "solve")

    def value(self, problem: Problem) -> float:
        """Return the price of a breakpoint in this series, in the cost's units."""
        raise NotImplementedError(
            f"the penalty {self.name!r} does not define value. A penalty of your own must define "
            "it, or solve. For the value on one series, use xcpd.detect(..., penalty=...).penalty"
        )

    def solve(self, problem: Problem, search: Search) -> Partition:
        """Choose the partition, and return it `priced`. By default it searches once with `value`.

        Override it to compare the results of several searches, or to rescale the signal first.
        """
        value = self.value(problem)
        try:
            penalty = arguments.number(f"the value of the penalty {self.name!r}", value, 0)
        except ValueError as error:  # it may be so on this series alone
            raise SeriesError(str(error)) from None
        return search.with_penalty(problem, penalty).priced(penalty)
