"""What a named penalty must supply."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from xcpd._core.method import Method
from xcpd.searches._base import Partition, Problem, Search


class Solution(NamedTuple):
    problem: Problem
    """As it was searched: a named penalty rescales the channels."""
    partition: Partition
    penalty: float
    unit: float = 1.0
    """What costs and the penalty are multiplied by, to be reported."""


@dataclass(frozen=True)
class Penalty(Method, ABC):
    """The base class of named penalties, for annotations and ``isinstance``.

    Examples
    --------
    >>> isinstance(xcpd.penalties.BIC(), xcpd.penalties.Penalty)
    True
    """

    _searches: ClassVar[int] = 1
    """About how many searches it runs."""

    @abstractmethod
    def _solve(self, problem: Problem, search: Search) -> Solution:
        """Choose the penalty for one series, and search with it."""
