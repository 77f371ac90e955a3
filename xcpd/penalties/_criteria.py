"""The information criteria. They assume independent noise."""

import math
from dataclasses import dataclass, replace

from xcpd._calibration.independent import Calibration, calibrate
from xcpd._solvers.length_prior import LengthPrior
from xcpd._solvers.problem import Partition, Problem
from xcpd.penalties._base import Penalty
from xcpd.searches import Search


def _location(calibration: Calibration) -> int:
    """Repeated channels gain as many times over by chance, so a position must cost as much."""
    return calibration.noise.copies


def _search(calibration: Calibration, search: Search, penalty: float) -> Partition:
    penalty *= calibration.unit
    return search.with_penalty(calibration.problem, penalty).priced(penalty)


@dataclass(frozen=True)
class BIC(Penalty):
    """``(p + 1)·log n`` noise variances, for segments with p parameters.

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

    def solve(self, problem: Problem, search: Search) -> Partition:
        found = calibrate(problem)
        parameters = found.parameters + self.count_location * _location(found)
        return _search(found, search, parameters * math.log(problem.signal.length))


@dataclass(frozen=True)
class AIC(Penalty):
    """``2·(p + 1)`` noise variances. It suits prediction, and finds too many breakpoints.

    Parameters
    ----------
    count_location : bool, default True
        Without it, the penalty is the review's: p noise variances.

    Examples
    --------
    >>> xcpd.detect([0] * 13 + [5] * 17, penalty="aic").breakpoints
    array([13])
    """

    name = "aic"
    count_location: bool = True

    def solve(self, problem: Problem, search: Search) -> Partition:
        found = calibrate(problem)
        standard = 2 * (found.parameters + _location(found))
        return _search(found, search, standard if self.count_location else found.parameters)


@dataclass(frozen=True)
class MBIC(Penalty):
    """``(p + 2)·log n`` for each breakpoint, plus ``log(length / n)`` for each segment.

    The exact searches include the second term exactly. A result's `penalty` is the first.

    Examples
    --------
    >>> xcpd.detect([0] * 13 + [5] * 17, penalty="mbic").breakpoints
    array([13])
    """

    name = "mbic"

    def solve(self, problem: Problem, search: Search) -> Partition:
        found, length = calibrate(problem), problem.signal.length + problem.lead
        prior = LengthPrior(found.unit, length)
        found = found._replace(problem=replace(found.problem, length_prior=prior))
        return _search(found, search, (found.parameters + 2 * _location(found)) * math.log(length))
