"""The information criteria. They assume independent noise."""

import math
from dataclasses import dataclass, replace

from xcpd._calibration.independent import Calibration, calibrate
from xcpd._solvers.length_prior import LengthPrior
from xcpd._solvers.problem import Partition, Problem
from xcpd.penalties._base import Penalty
from xcpd.searches import Search


def _position_parameters(calibration: Calibration) -> int:
    """How many parameters a breakpoint's position counts for: usually one.

    If k channels are copies of each other, chance gains are k times as large, so it counts for k.
    """
    return calibration.noise.copies


def _search_in_noise_units(calibration: Calibration, search: Search, penalty: float) -> Partition:
    """Search the calibrated problem, with a penalty that is given in `Calibration.unit`."""
    penalty *= calibration.unit
    return search.with_penalty(calibration.problem, penalty).priced(penalty)


@dataclass(frozen=True)
class BIC(Penalty):
    """``(p + 1)·log n`` noise variances, for segments with p parameters.

    Parameters
    ----------
    count_location : bool, default True
        Whether the breakpoint's position is a parameter. Without it, the penalty for `l2` on one
        channel is ``σ²·log n``, as in the review by Truong, Oudre and Vayatis (2020).

    Examples
    --------
    >>> noise = np.random.default_rng(0).normal(size=200)
    >>> xcpd.detect(noise + np.repeat([0, 5], 100), penalty="bic").breakpoints
    array([100])
    """

    name = "bic"
    count_location: bool = True

    def solve(self, problem: Problem, search: Search) -> Partition:
        calibration = calibrate(problem)
        position = self.count_location * _position_parameters(calibration)
        parameters = calibration.parameters + position
        return _search_in_noise_units(
            calibration, search, parameters * math.log(problem.signal.length)
        )


@dataclass(frozen=True)
class AIC(Penalty):
    """``2·(p + 1)`` noise variances. It suits prediction, and finds too many breakpoints.

    Parameters
    ----------
    count_location : bool, default True
        Whether the breakpoint's position is a parameter. Without it, the penalty is p noise
        variances, as in the review by Truong, Oudre and Vayatis (2020).

    Examples
    --------
    >>> xcpd.detect([0] * 13 + [5] * 17, penalty="aic").breakpoints
    array([13])
    """

    name = "aic"
    count_location: bool = True

    def solve(self, problem: Problem, search: Search) -> Partition:
        calibration = calibrate(problem)
        standard = 2 * (calibration.parameters + _position_parameters(calibration))
        penalty = standard if self.count_location else calibration.parameters
        return _search_in_noise_units(calibration, search, penalty)


@dataclass(frozen=True)
class MBIC(Penalty):
    """``(p + 2)·log n`` for each breakpoint, plus ``log(length / n)`` for each segment.

    The exact searches minimise the cost with both terms. A result's `penalty` is the first term.

    Examples
    --------
    >>> xcpd.detect([0] * 13 + [5] * 17, penalty="mbic").breakpoints
    array([13])
    """

    name = "mbic"

    def solve(self, problem: Problem, search: Search) -> Partition:
        calibration, length = calibrate(problem), problem.signal.length + problem.lead
        prior = LengthPrior(calibration.unit, length)
        problem = replace(calibration.problem, length_prior=prior)
        parameters = calibration.parameters + 2 * _position_parameters(calibration)
        return _search_in_noise_units(
            calibration._replace(problem=problem), search, parameters * math.log(length)
        )
