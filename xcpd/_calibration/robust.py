"""What a breakpoint gains where there is no change, in real noise and for any cost."""

import functools

import numpy as np

from xcpd._calibration.independent import (
    Calibration,
    calibrate_by_channel,
    free_parameters,
    half_window,
    measured_unit,
    weight_unit,
    whiten,
)
from xcpd._calibration.long_run_variance import long_run_variance
from xcpd._core.floats import TINY
from xcpd._core.linear_algebra import project
from xcpd._core.noise import measure_noise
from xcpd._core.signal import Signal
from xcpd._core.spikes import without_spikes
from xcpd._solvers.problem import Problem
from xcpd.costs import L2, Linear

# With absolute errors, a gain is χ² / (4·f), where f is the noise's density at its median. For
# Gaussian noise of deviation 1, the factor is √(2π) / 4.
_ABSOLUTE_ERROR_UNIT = 0.63
# Heavy tails may raise the unit of a cost that fits a variance by up to this heuristic factor.
_MOST_FOR_HEAVY_TAILS = 3
# The overall regression is fitted on evenly spread stretches. These round numbers bound its time.
_FIT_STRETCH, _FIT_STRETCHES = 128, 32


def calibrate_robustly(problem: Problem, *, clip: bool = True) -> Calibration:
    """Like `calibrate`, for noise that may be autocorrelated and have heavy tails.

    With `clip`, outliers are clipped in the problem returned, if its cost is sensitive to them.
    """
    if problem.source.partial:
        return calibrate_by_channel(problem, functools.partial(calibrate_robustly, clip=clip))
    traits = problem.traits
    if traits.outlier_sensitive and traits.regression and traits.covariates:
        problem = problem.with_source(_without_overall_fit(problem.source, traits.shift_invariant))
    noise = measure_noise(problem.source)
    if clip and traits.outlier_sensitive:
        deviation = np.where(noise.noisy, noise.deviation, np.inf)
        problem = problem.with_source(without_spikes(problem.source, deviation))
    parameters = free_parameters(problem.cost, noise)
    if traits.lags:  # the cost models the autocorrelation itself
        problem = whiten(problem, noise.deviation, noise)
        unit = measured_unit(problem, parameters, noise)
        return Calibration(problem, noise, unit, parameters, noise.deviation)

    if traits.regression:
        covariates = range(problem.signal.head().covariates.shape[1])
        long_run = long_run_variance(
            problem.signal, Linear(covariates, traits.shift_invariant), noise
        )
    else:
        long_run = long_run_variance(problem.source, L2(), noise)
    if power := traits.scale_power:
        deviation = noise.deviation * long_run.variance**0.5 * long_run.inflation ** (1 / power)
        problem = whiten(problem, deviation, noise)
        unit = weight_unit(problem) * (1 if power == 2 else _ABSOLUTE_ERROR_UNIT)
        return Calibration(problem, noise, unit, parameters, deviation)

    inflation = float(long_run.inflation[noise.varies].mean()) if noise.varies.any() else 1.0
    # The measured unit includes a part of the inflation already, which must not count twice.
    included = _inflation_in_window(inflation, half_window(problem))
    unit = measured_unit(problem, parameters, noise) / included
    if traits.null_gain is not None and problem.cost.traits(1).min_size > 1:
        # A cost that fits a variance does not depend on the scale of the noise. So its unit is the
        # one that it declares, unless heavy tails raise it.
        declared = traits.null_gain * weight_unit(problem)
        unit = float(np.clip(unit, declared, declared * _MOST_FOR_HEAVY_TAILS))
    return Calibration(problem, noise, unit * inflation, parameters)


def _without_overall_fit(signal: Signal, intercept: bool) -> Signal:
    """Subtract one regression on the covariates, fitted to the whole signal.

    That changes no segment's cost, but outliers that the covariates' effect hid now stand out.
    """
    piece = signal.sample(_FIT_STRETCH, _FIT_STRETCHES).whole()
    inputs = piece.covariates - intercept * piece.covariates.mean(axis=0)
    scales = np.linalg.norm(inputs, axis=0) + TINY
    slopes = np.linalg.lstsq(inputs / scales, piece.values)[0] / scales[:, None]
    return signal.edited(lambda p, _: p._replace(values=p.values - project(p.covariates, slopes)))


def _inflation_in_window(inflation: float, half: int) -> float:
    """The factor by which AR(1) noise raises the gain of cutting a short window in half.

    The noise has this long-run `inflation`, which the factor approaches as the window grows.
    """
    correlations = ((inflation - 1) / (inflation + 1)) ** np.arange(1, 2 * half)
    contrast = np.repeat([1, -1], half)
    overlaps = np.correlate(contrast, contrast, "full")[2 * half :]
    return max(1.0, 1 + float(overlaps @ correlations) / max(half, 1))
