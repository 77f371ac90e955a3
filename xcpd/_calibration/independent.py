"""What a breakpoint gains by chance, if the noise is independent: a unit times a χ²."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xcpd._core.noise import Noise, measure_noise
from xcpd._core.types import Floats
from xcpd._solvers.evaluation import segment_costs
from xcpd._solvers.problem import Problem
from xcpd.costs import Cost


class Calibration(NamedTuple):
    problem: Problem
    """With the same noise on every channel, if units matter to its cost."""
    noise: Noise
    unit: float
    parameters: int
    """The χ²'s degrees of freedom."""
    deviation: Floats | None = None
    """What each channel was divided by, if anything."""


def calibrate(problem: Problem) -> Calibration:
    noise = measure_noise(problem.source)
    problem = whiten(problem, noise.deviation, noise)
    parameters = free_parameters(problem.cost, noise)
    if problem.traits.null_gain is None:
        unit = measured_unit(problem, parameters, noise)
    else:
        unit = problem.traits.null_gain * weight_unit(problem)
    return Calibration(problem, noise, unit, parameters, noise.deviation)


def free_parameters(cost: Cost, noise: Noise) -> int:
    """The parameters of one segment, leaving out those of the channels that are constant."""
    return cost.traits(max(1, int(noise.varies.sum()))).parameters


def whiten(problem: Problem, deviation: Floats, noise: Noise) -> Problem:
    """Divide each channel by its deviation, if units matter to the cost.

    Costs are then reported as if every channel's deviation were the geometric mean of them all. For
    one channel, that is in the data's own units.
    """
    traits = problem.traits
    if not (traits.scale_power and noise.varies.any()):
        return problem
    source = problem.source.scaled(1 / deviation, shift=traits.shift_invariant)
    with np.errstate(over="ignore"):
        unit = float(np.exp(traits.scale_power * np.log(deviation[noise.varies]).mean()))
    return replace(problem.with_source(source), unit=unit)


def weight_unit(problem: Problem) -> float:
    """Chance gains grow with the weights, and more so the less even they are."""
    if not problem.signal.head().weights.size:
        return 1.0
    weights = problem.signal.sample(128, 128).whole().weights
    return float(np.square(weights).sum() / weights.sum())


def half_window(problem: Problem) -> int:
    length, least = problem.signal.length, problem.traits.min_size
    return min(length // 2, max(4 * least, min(16, length // 16)))


def measured_unit(problem: Problem, parameters: int, noise: Noise) -> float:
    """From the cost itself, in short windows. Those with a change stand out, and are dropped."""
    signal, traits = problem.signal, problem.traits
    if (half := half_window(problem)) < traits.min_size:
        return 1.0  # there is no room for a breakpoint
    stretch = 8 * half
    sample = signal.sample(stretch, 64).edited(lambda p, _: p._replace(starts=p.positions))
    table = replace(problem.on_part(sample), lead=0).prepared.table
    starts = np.arange(0, sample.length - 2 * half + 1, max(1, half // 2))
    if sample.length < signal.length:
        starts = starts[starts % stretch <= stretch - 2 * half]
    whole = segment_costs(table, starts, starts + 2 * half)
    if traits.scale_power == 2:  # residuals measure the noise far better than gains do
        per_channel = problem.cost.traits(1).parameters
        units = whole / (parameters / per_channel * (2 * half - per_channel))
    else:
        parts = segment_costs(table, starts, starts + half)
        units = (
            whole - parts - segment_costs(table, starts + half, starts + 2 * half)
        ) / parameters
    floor = 1e-13 * (1 + signal.length * float(np.median(np.abs(whole))) / half)
    felt = units[units > floor]
    if not len(felt):
        return floor
    if not noise.flickers.any():
        return max(floor, float(felt.min()) / 10)  # so that the least step stands out
    usual = float(np.median(units))
    if usual <= floor:
        return float(felt.mean())  # rare events
    return float(felt[felt < (5 if traits.scale_power == 2 else 20) * usual].mean())
