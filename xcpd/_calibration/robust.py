"""What a breakpoint gains by chance in real noise, for any cost."""

import numpy as np

from xcpd._calibration.independent import (
    Calibration,
    free_parameters,
    half_window,
    measured_unit,
    weight_unit,
    whiten,
)
from xcpd._calibration.long_run_variance import measure_memory
from xcpd._core.linear_algebra import project
from xcpd._core.noise import measure_noise
from xcpd._core.signal import Signal
from xcpd._core.spikes import without_spikes
from xcpd._solvers.problem import Problem
from xcpd.costs import L2, Linear

# With absolute losses a gain is χ² / (4·density at 0), which is this many Gaussian deviations.
_MEDIAN_UNIT = 0.63


def calibrate_robustly(problem: Problem, *, clip: bool = True) -> Calibration:
    """Like `calibrate`, for noise with memory and heavy tails."""
    traits = problem.traits
    clips = traits.outlier_sensitive
    if clips and traits.regression and traits.covariates:
        problem = problem.with_source(_less_one_fit(problem.source, traits.shift_invariant))
    noise = measure_noise(problem.source)
    if clip and clips:
        deviation = np.where(noise.flickers, noise.deviation, np.inf)
        problem = problem.with_source(without_spikes(problem.source, deviation))
    parameters = free_parameters(problem.cost, noise)
    if traits.lags:  # the cost models the autocorrelation itself
        problem = whiten(problem, noise.deviation, noise)
        unit = measured_unit(problem, parameters, noise)
        return Calibration(problem, noise, unit, parameters, noise.deviation)

    if traits.regression:
        covariates = range(problem.signal.head().covariates.shape[1])
        memory = measure_memory(problem.signal, Linear(covariates, traits.shift_invariant), noise)
    else:
        memory = measure_memory(problem.source, L2(), noise)
    if power := traits.scale_power:
        deviation = noise.deviation * memory.variance**0.5 * memory.inflation ** (1 / power)
        problem = whiten(problem, deviation, noise)
        unit = weight_unit(problem) * (1 if power == 2 else _MEDIAN_UNIT)
        return Calibration(problem, noise, unit, parameters, deviation)

    inflation = float(memory.inflation[noise.varies].mean()) if noise.varies.any() else 1.0
    unit = measured_unit(problem, parameters, noise) / _seen(inflation, half_window(problem))
    if traits.null_gain is not None and problem.cost.traits(1).min_size > 1:
        # A cost with a variance has its own scale, and only heavy tails raise its gains.
        unit = float(np.clip(unit, *traits.null_gain * weight_unit(problem) * np.array([1, 3])))
    return Calibration(problem, noise, unit * inflation, parameters)


def _less_one_fit(signal: Signal, intercept: bool) -> Signal:
    """No regression's cost changes, but outliers that the covariates hid now stand out."""
    piece = signal.sample(128, 32).whole()
    inputs = piece.covariates - intercept * piece.covariates.mean(axis=0)
    scales = np.linalg.norm(inputs, axis=0) + 1e-300
    slopes = np.linalg.lstsq(inputs / scales, piece.values)[0] / scales[:, None]
    return signal.edited(lambda p, _: p._replace(values=p.values - project(p.covariates, slopes)))


def _seen(inflation: float, half: int) -> float:
    """How much of an AR(1) process's inflation shows in the gain between two short windows."""
    correlations = ((inflation - 1) / (inflation + 1)) ** np.arange(1, 2 * half)
    contrast = np.repeat([1, -1], half)
    overlaps = np.correlate(contrast, contrast, "full")[2 * half :]
    return max(1.0, 1 + float(overlaps @ correlations) / max(half, 1))
