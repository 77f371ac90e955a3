"""What a breakpoint gains where there is no change, if the noise is independent.

That gain is modelled as a χ² variable times a factor, which is called the unit.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xcpd._core.channels import each_channel, rejoined
from xcpd._core.noise import Noise, measure_noise
from xcpd._core.types import Floats
from xcpd._solvers.evaluation import segment_costs
from xcpd._solvers.problem import Problem
from xcpd.costs import Cost

# A long signal is measured on evenly spread stretches. These round numbers bound the time it takes.
_WEIGHT_STRETCH, _WEIGHT_STRETCHES = 128, 128
_HALVES_PER_STRETCH, _UNIT_STRETCHES = 8, 64

# The constants below are heuristic. Half a window has 16 rows, or a sixteenth of a short series so
# that most windows hold no change. But it has at least 4 times the rows that the cost needs.
_USUAL_HALF, _FEWEST_HALVES, _HALF_OVER_MIN_SIZE = 16, 16, 4
# A window whose estimate is over so many times the median is taken to hold a change. Gains vary
# far more from window to window than residual variances do.
_OUTLYING_VARIANCE, _OUTLYING_GAIN = 5, 20
# Without noise, the unit is so many times below the least estimate, so that every step is found.
_BELOW_LEAST_STEP = 10
# An estimate below this fraction of the whole series' cost may be rounding. It is some hundreds of
# times the precision of a float64.
_ROUNDING = 1e-13
# With fewer values than this, the estimate of a channel's noise may be several times too low.
_FEWEST_VALUES = 8


class Calibration(NamedTuple):
    """Where there is no change, a breakpoint in `problem` gains `unit` times a χ²."""

    problem: Problem
    """The problem to search. If units matter to its cost, every channel has the same noise."""
    noise: Noise
    unit: float
    parameters: int
    """The χ²'s degrees of freedom."""
    deviation: Floats | None = None
    """What each channel was divided by, if anything."""


def calibrate(problem: Problem) -> Calibration:
    """Measure the noise, assuming that it is independent, and rescale the problem by it."""
    if problem.source.partial:
        return calibrate_by_channel(problem, calibrate)
    noise = measure_noise(problem.source)
    problem = whiten(problem, noise.deviation, noise)
    parameters = free_parameters(problem.cost, noise)
    if problem.traits.null_gain is None:
        unit = measured_unit(problem, parameters, noise)
    else:
        unit = problem.traits.null_gain * weight_unit(problem)
    return Calibration(problem, noise, unit, parameters, noise.deviation)


def calibrate_by_channel(problem: Problem, method: Callable[[Problem], Calibration]) -> Calibration:
    """For a partial signal: calibrate each channel on the rows that it has, and join the results.

    A channel with too few values to measure its noise is left out.
    """
    channels, traits = list(each_channel(problem.source)), problem.traits
    needed = max(_FEWEST_VALUES, 2 * (traits.min_size + traits.lags))
    needed = min(needed, max(channel.length for channel in channels))
    deviation, measured = np.ones(len(channels)), []
    for j, channel in enumerate(channels):
        if channel.length < needed:
            channels[j] = channel.holding([])
            continue
        one = method(Problem(channel, problem.cost, traits.min_size).with_source(channel))
        channels[j] = one.problem.source
        deviation[j] = 1.0 if one.deviation is None else one.deviation[0]
        measured.append(one)
    varying = [one for one in measured if one.noise.varies[0]] or measured
    source = rejoined(problem.source, channels)
    scale = float(np.exp(np.log([one.problem.unit for one in varying]).mean()))
    return Calibration(
        replace(problem.with_source(source), unit=scale),
        measure_noise(source),
        float(np.mean([one.unit for one in varying])),
        sum(one.parameters for one in varying),
        None if measured[0].deviation is None else deviation,
    )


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
    """The factor by which the weights multiply the gains where there is no change.

    It is ``Σw² / Σw``, which grows with the weights, and more so the less even they are.
    """
    if not problem.signal.head().weights.size:
        return 1.0
    weights = problem.signal.sample(_WEIGHT_STRETCH, _WEIGHT_STRETCHES).whole().weights
    return float(np.square(weights).sum() / weights.sum())


def half_window(problem: Problem) -> int:
    """The rows in each half of the windows in which `measured_unit` evaluates the cost."""
    length, least = problem.signal.length, problem.traits.min_size
    usual = min(_USUAL_HALF, length // _FEWEST_HALVES)
    return min(length // 2, max(_HALF_OVER_MIN_SIZE * least, usual))


def measured_unit(problem: Problem, parameters: int, noise: Noise) -> float:
    """Estimate the unit by evaluating the cost itself in many short windows.

    It is the mean of the windows' estimates. Those that hold a change give outlying estimates, and
    are left out.
    """
    if (half := half_window(problem)) < problem.traits.min_size:
        return 1.0  # there is no room for a breakpoint
    units, costs = _units_in_windows(problem, parameters, half)
    floor = _ROUNDING * (1 + problem.signal.length * float(np.median(np.abs(costs))) / half)
    nonzero = units[units > floor]
    if not len(nonzero):
        return floor
    if not noise.noisy.any():
        return max(floor, float(nonzero.min()) / _BELOW_LEAST_STEP)
    median = float(np.median(units))
    if median <= floor:  # most windows are constant, as in a series of rare events
        return float(nonzero.mean())
    outlying = _OUTLYING_VARIANCE if problem.traits.scale_power == 2 else _OUTLYING_GAIN
    return float(nonzero[nonzero < outlying * median].mean())


def _units_in_windows(problem: Problem, parameters: int, half: int) -> tuple[Floats, Floats]:
    """For overlapping windows of ``2 * half`` rows: an estimate of the unit, and the cost."""
    signal, stretch = problem.signal, _HALVES_PER_STRETCH * half
    sample = signal.sample(stretch, _UNIT_STRETCHES)
    sample = sample.edited(lambda p, _: p._replace(starts=p.positions))  # an edge at every row
    table = replace(problem.on_part(sample), lead=0).prepared.table
    starts = np.arange(0, sample.length - 2 * half + 1, max(1, half // 2))
    if sample.length < signal.length:  # no window may span two stretches
        starts = starts[starts % stretch <= stretch - 2 * half]
    whole = segment_costs(table, starts, starts + 2 * half)
    if problem.traits.scale_power == 2:
        # For squared errors the unit is the residual variance, which is far less noisy than a gain.
        per_channel = problem.cost.traits(1).parameters
        return whole / (parameters / per_channel * (2 * half - per_channel)), whole
    left = segment_costs(table, starts, starts + half)
    right = segment_costs(table, starts + half, starts + 2 * half)
    return (whole - left - right) / parameters, whole
