"""The default penalty."""

import math
from dataclasses import dataclass

from xcpd.penalties._base import Penalty, Solution
from xcpd.penalties._calibration import calibrate
from xcpd.searches._base import Problem, Search

_ROUNDS = 5


@dataclass(frozen=True)
class Auto(Penalty):
    """A penalty that allows for autocorrelated noise, and does not depend on units.

    Examples
    --------
    >>> xcpd.detect([0] * 13 + [5] * 17).breakpoints
    array([13])
    """

    name = "auto"

    def _solve(self, problem: Problem, search: Search) -> Solution:
        signal, cost = problem.signal, problem.cost
        if signal.typical_change is not None and cost._unit_power == 2:
            penalty = signal.typical_change * math.log(signal.length)
            return Solution(problem, search._with_penalty(problem, penalty), penalty)
        found = calibrate(problem)
        penalty = (
            found.unit * (found.parameters + 2 * found.noise.overlap) * math.log(signal.length)
        )
        return found.solution(search._with_penalty(found.problem, penalty), penalty)
