"""The Bayesian information criterion."""

import math
from dataclasses import dataclass

from xcpd._core.noise import measure_noise
from xcpd.penalties._base import Penalty, Solution, in_data_units, in_noise_units
from xcpd.searches._base import Problem, Search


@dataclass(frozen=True)
class BIC(Penalty):
    """``(p + 1)·log n`` noise variances, for segments with p parameters and independent noise.

    Parameters
    ----------
    count_location : bool, default True
        Whether the breakpoint's position is a parameter. Without it, the penalty for `l2` on one
        channel is the review's ``σ²·log n``.

    Examples
    --------
    >>> noise = np.random.default_rng(0).normal(size=200)
    >>> xcpd.detect(noise + np.repeat([0, 5], 100), penalty="bic").breakpoints
    array([100])
    """

    name = "bic"
    count_location: bool = True

    def _solve(self, problem: Problem, search: Search) -> Solution:
        noise = measure_noise(problem.signal)
        parameters = problem.cost._parameters(max(1, int(noise.varies.sum())))
        # Repeated channels gain as many times over by chance, so the position must cost as much.
        parameters += self.count_location * noise.copies()
        penalty = parameters * math.log(problem.signal.length)
        found = search._with_penalty(in_noise_units(problem, noise.deviation), penalty)
        power = problem.cost._unit_power
        return in_data_units(Solution(found, penalty), power, noise.deviation, noise.varies)
