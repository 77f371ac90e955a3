"""What a named penalty must supply."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xcpd._core.method import Method
from xcpd._core.types import Bools, Floats
from xcpd.searches._base import Partition, Problem, Search


class Solution(NamedTuple):
    partition: Partition
    penalty: float


@dataclass(frozen=True)
class Penalty(Method, ABC):
    """The base class of named penalties, for annotations and ``isinstance``.

    Examples
    --------
    >>> isinstance(xcpd.penalties.BIC(), xcpd.penalties.Penalty)
    True
    """

    @abstractmethod
    def _solve(self, problem: Problem, search: Search) -> Solution:
        """Choose the penalty for one series, and search with it."""


def in_noise_units(problem: Problem, deviation: Floats) -> Problem:
    """The problem with unit noise on every channel, if units matter to its cost."""
    if not problem.cost._unit_power:
        return problem
    return replace(problem, signal=problem.signal.scaled(1 / deviation))


def in_data_units(solution: Solution, power: int, deviation: Floats, varies: Bools) -> Solution:
    """Report as if every channel's noise were their geometric mean: for one, in its own units."""
    if not varies.any():
        return solution
    with np.errstate(over="ignore"):
        unit = float(np.exp(power * np.log(deviation[varies]).mean()))
    found = solution.partition
    found = found._replace(
        cost=found.cost * unit, gains=found.gains * unit, rounding=found.rounding * unit
    )
    return Solution(found, solution.penalty * unit)
