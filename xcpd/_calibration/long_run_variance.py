"""The long-run variance of noise that may be autocorrelated, in a series that may have steps.

Steps that are not found inflate the autocorrelation, and autocorrelation that is not allowed for
gives false steps. So the estimate alternates between segmenting with the current variance and
estimating the variance again from the residuals. Of a long series it uses only a sample.

The thresholds here are heuristic, unless a derivation is given. docs/default.md has the false alarm
rates and the power that they give on the simulations of benchmarks/calibration.py.
"""

import math
from typing import NamedTuple

import numpy as np

from xcpd._calibration.independent import free_parameters
from xcpd._core.floats import TINY
from xcpd._core.noise import Noise
from xcpd._core.signal import Piece, Signal
from xcpd._core.traits import Traits
from xcpd._core.types import Floats, Ints
from xcpd._solvers.problem import Problem
from xcpd.costs import Cost
from xcpd.searches import Pelt

_MOST_ROUNDS = 5
# The sample is so many evenly spread stretches. Together they are an eighth of the series, as far
# as the limits on their length allow. These are round numbers that bound the time it takes.
_STRETCHES = 16
_ROWS_PER_SAMPLED_ROW = 8
_SHORTEST_STRETCH, _LONGEST_STRETCH = 256, 2048
# The alternation has converged when no channel's estimate changes by more than this fraction.
_CONVERGED = 0.25
# A residual variance that is so many times below the one segmented with means that huge steps have
# just been removed.
_COLLAPSE = 100

# Variances are in units of `Noise.deviation` squared, which comes from the first differences.
# Steps inflate those a little, so the variance of the residuals may be as low as this.
_LEAST_VARIANCE = 0.5
_LEAST_DIFFERENCE_VARIANCE = 0.7  # the same kind of floor, for `_estimate_from_differences`
_NEGLIGIBLE = 1e-12  # a variance or a sum of squares below this is only rounding
_ALMOST_ONE = 1 - 1e-9  # keeps a correlation from 1, where the long-run variance is infinite

# See `_robust_half_variance`.
_SQUARE_CAP, _MEAN_OF_CAPPED, _UNCAPPING_POWER = 4, 1.48, 1.55
# Differences are trusted only if the autocorrelation is below this by two standard errors.
_MOST_CORRELATION_FOR_DIFFERENCES = 0.5
# A channel without noise is taken for a series of steps if it changes value at most 10 times, or
# at most once in 8 samples.
_FEW_STEPS, _ROWS_PER_STEP = 10, 8

# Subtracting a segment's mean lowers the residuals' autocorrelation by about this·(1 + ρ) / length.
_BIAS_PER_MEAN = 2.0
# Only the first 16 segment means get a bias correction that is half as large again, since they may
# have been fitted to noise. Applied to all, it would inflate the autocorrelation until a series
# with hundreds of real steps had none.
_SUSPECT_MEANS = 16
# The autocorrelation at lag 4 is used only if the segments have so many rows on average, and that
# at lag 1 is above this.
_ROWS_PER_SEGMENT_FOR_LAG_4, _LEAST_CORRELATION_FOR_LAG_4 = 100, 0.15
# Noise that is correlated over more than a small part of the series cannot be told from a change,
# and counts as one. So the inflation is at most 19, that of an AR(1) process with ρ = 0.9, or a
# twenty-fifth of the sample's length if that is more.
_MOST_INFLATION, _ROWS_PER_INFLATION = 19, 25


class LongRunVariance(NamedTuple):
    """The long-run variance of each channel, as the product of two factors."""

    variance: Floats
    """The ordinary variance of the noise, after dividing it by `Noise.deviation`."""
    inflation: Floats
    """The long-run variance over the variance: ``(1 + ρ) / (1 - ρ)`` for an AR(1) process."""


def null_gain_quantile(parameters: float, overlap: float, length: float) -> float:
    """A gain that a breakpoint seldom exceeds anywhere in a series that has no change.

    Each gain is taken to be a χ² with `parameters` degrees of freedom. The result is 3·log n for
    one degree, and grows with more as the χ²'s upper tail does: by a term for its mean, and one for
    its standard deviation. `overlap` is the largest eigenvalue of the channels' correlation matrix,
    so k copies of one channel get k times the result for that channel.
    """
    logarithm, overlap = math.log(max(length, 2)), min(overlap, parameters)
    spread = math.sqrt(overlap * logarithm) * (math.sqrt(parameters) - math.sqrt(overlap))
    return 3 * overlap * logarithm + (parameters - overlap) + 3 * spread


def long_run_variance(signal: Signal, cost: Cost, noise: Noise) -> LongRunVariance:
    """Estimate it from the residuals of `cost`, which is `l2` or a regression by least squares."""
    traits = cost.traits(signal.channels)
    piece, sample, junctions = _scaled_sample(signal, traits, noise)
    length, min_size = sample.length, max(2, traits.min_size)
    penalty = null_gain_quantile(free_parameters(cost, noise), noise.overlap, signal.length)
    least_variance = _NEGLIGIBLE if traits.regression else _least_variance(piece.values)

    def from_residuals(breakpoints: Ints) -> LongRunVariance:
        if traits.regression:
            residuals = _residuals_from_fits(piece, breakpoints, traits.shift_invariant)
        else:
            residuals = _residuals_from_means(piece, breakpoints)
        segments = len(breakpoints) + 1
        variance = np.einsum("ij,ij->j", residuals, residuals) / (length * noise.moving)
        variance *= length / max(1, length - segments * cost.traits(1).parameters)
        inflation = _inflation(residuals, np.union1d(breakpoints, junctions), segments)
        return LongRunVariance(np.maximum(variance, least_variance), inflation)

    previous = np.empty(0, np.int64)
    estimate = from_residuals(previous)
    # Start from two thirds of the total variance, which turns 3·log n into BIC's 2·log n and finds
    # only the obvious steps. Where the differences show little autocorrelation, their estimate is
    # used if it is lower.
    assumed = estimate.variance * 2 / 3
    if not traits.regression:
        assumed = np.minimum(assumed.clip(1), _estimate_from_differences(piece.values, noise))
    for _ in range(_MOST_ROUNDS if length >= 2 * min_size else 0):
        scaled = sample.scaled(assumed**-0.5, shift=traits.shift_invariant)
        breakpoints = Pelt().with_penalty(Problem(scaled, cost, min_size), penalty).rows
        unchanged = np.array_equal(breakpoints, previous)
        if not unchanged:
            estimate = from_residuals(breakpoints)
        # After huge steps were removed, the autocorrelation that is left may come from smaller
        # steps. So the next round ignores it on those channels.
        collapsed = estimate.variance < assumed / _COLLAPSE
        updated = np.where(collapsed, estimate.variance, estimate.variance * estimate.inflation)
        if not collapsed.any() and (unchanged or np.allclose(updated, assumed, _CONVERGED, 0)):
            break
        previous, assumed = breakpoints, updated
    return estimate


def _scaled_sample(signal: Signal, traits: Traits, noise: Noise) -> tuple[Piece, Signal, Ints]:
    """Take stretches of the signal, divided by `Noise.deviation`, with no weights and no `jump`.

    Returns them as one piece and as a signal, and the rows at which two stretches were joined.
    """
    wanted = signal.length // (_ROWS_PER_SAMPLED_ROW * _STRETCHES)
    stretch = int(np.clip(wanted, _SHORTEST_STRETCH, _LONGEST_STRETCH))
    sample = signal.sample(stretch, _STRETCHES).scaled(
        1 / noise.deviation, shift=traits.shift_invariant
    )
    piece = sample.whole()
    piece = piece._replace(
        starts=piece.positions,
        covariates=piece.covariates if traits.regression else piece.covariates[:, :0],
        weights=piece.weights[:, :0],
    )
    junctions = np.arange(stretch, sample.length if sample.length < signal.length else 0, stretch)
    return piece, sample.holding([piece]), junctions


def _least_variance(values: Floats) -> Floats:
    """A floor on each channel's residual variance.

    A channel that repeats a value is rounded or has no noise. Its residuals may then be far too
    small, so it keeps the whole variance that its first differences gave.
    """
    return np.where((values[1:] == values[:-1]).any(axis=0), 1, _LEAST_VARIANCE)


def _residuals_from_means(piece: Piece, breakpoints: Ints) -> Floats:
    """The residuals from each segment's mean."""
    starts = np.concatenate([[0], breakpoints])
    lengths = np.diff(starts, append=len(piece.values))
    values = piece.values - np.repeat(piece.values[starts], lengths, axis=0)
    means = np.add.reduceat(values, starts) / lengths[:, None]
    return values - np.repeat(means, lengths, axis=0)


def _residuals_from_fits(piece: Piece, breakpoints: Ints, intercept: bool) -> Floats:
    """The residuals from each segment's least-squares fit to the covariates."""
    residuals = []
    for values, inputs in zip(
        np.split(piece.values, breakpoints), np.split(piece.covariates, breakpoints), strict=True
    ):
        if intercept:
            values, inputs = values - values.mean(axis=0), inputs - inputs.mean(axis=0)
        inputs = inputs / (np.linalg.norm(inputs, axis=0) + TINY)
        residuals.append(values - inputs @ np.linalg.lstsq(inputs, values)[0])
    return np.concatenate(residuals)


def _robust_half_variance(squares: Floats) -> Floats:
    """Estimate half the variance of Gaussian differences from their squares, ignoring steps.

    The differences of white noise of variance 1 have a variance of 2, and the result is then 1.
    Capping their squares at 4 keeps steps out, but lowers the mean from 2 to 1.48, which is
    ``E[min(2·χ², 4)]``. The capped mean also grows more slowly than the variance, and the power
    1.55 approximately undoes that. The result is within 5% for true values from 0.5 to 1.25, and
    too low outside that range: by 16% at 2.
    """
    capped_mean = np.minimum(squares, _SQUARE_CAP).mean(axis=0)
    return (capped_mean / _MEAN_OF_CAPPED) ** _UNCAPPING_POWER


def _estimate_from_differences(values: Floats, noise: Noise) -> Floats:
    """The long-run variance from differences at lags 1 and 2, or inf where they are unreliable.

    For an AR(1) process, half their variances are ``σ²·(1 - ρ)`` and ``σ²·(1 - ρ²)``. So their
    ratio is ``1 + ρ``.
    """
    length = len(values)
    if length < 3:
        return np.full(values.shape[1], np.inf)
    squares = [np.square(values[lag:] - values[:-lag]) for lag in (1, 2)]
    lag_1, lag_2 = map(_robust_half_variance, squares)
    correlation = np.clip(lag_2 / np.maximum(lag_1, TINY) - 1, 0, _MOST_CORRELATION_FOR_DIFFERENCES)
    reliable = correlation + 2 / math.sqrt(length) < _MOST_CORRELATION_FOR_DIFFERENCES
    estimate = lag_1.clip(_LEAST_DIFFERENCE_VARIANCE) * (1 + correlation) / (1 - correlation) ** 2
    # In a channel without noise every change of value is a step, unless there are so many that it
    # is more likely a slow sensor that repeats each reading.
    few_steps = np.count_nonzero(squares[0], axis=0) <= max(_FEW_STEPS, length / _ROWS_PER_STEP)
    return np.where(
        noise.noisy, np.where(reliable, estimate, np.inf), np.where(few_steps, 1, np.inf)
    )


def _inflation(residuals: Floats, breaks: Ints, segments: int) -> Floats:
    """Estimate `LongRunVariance.inflation` from the residuals of a fit with so many segments."""
    length = len(residuals)
    squares = np.maximum(np.einsum("ij,ij->j", residuals, residuals), TINY)
    lag_1 = _autocorrelation(residuals, squares, breaks, 1)
    means = segments + min(segments, _SUSPECT_MEANS) / 2
    corrected = np.clip(lag_1 + _BIAS_PER_MEAN * (1 + lag_1) * means / length, 0, _ALMOST_ONE)
    inflation = (1 + corrected) / (1 - corrected)

    # White noise on top of an AR(1) process lowers the autocorrelation at every lag by one factor,
    # so lag 1 understates ρ. The ratio of lag 4 to lag 1 is still ρ³. Lag 4 is first lowered by
    # three standard errors, so that its sampling error seldom raises the estimate.
    correlated = lag_1 > _LEAST_CORRELATION_FOR_LAG_4
    if length >= _ROWS_PER_SEGMENT_FOR_LAG_4 * segments and correlated.any():
        lag_4 = _autocorrelation(residuals, squares, breaks, 4) - 3 * np.sqrt(inflation / length)
        ratio = lag_4 / np.maximum(lag_1, _LEAST_CORRELATION_FOR_LAG_4)
        decay = np.cbrt(np.clip(ratio, 0, _ALMOST_ONE))
        with_white_noise = 1 + 2 * lag_1 / (1 - decay)
        inflation = np.where(correlated, np.maximum(inflation, with_white_noise), inflation)
    return np.minimum(inflation, max(_MOST_INFLATION, length / _ROWS_PER_INFLATION))


def _autocorrelation(residuals: Floats, squares: Floats, breaks: Ints, lag: int) -> Floats:
    """Each channel's autocorrelation, from the differences that cross none of the `breaks`.

    `squares` is each channel's sum of squared residuals.
    """
    differences = residuals[lag:] - residuals[:-lag]
    crossing = (breaks[:, None] - np.arange(1, lag + 1)).ravel()
    differences[crossing[(crossing >= 0) & (crossing < len(differences))]] = 0
    squared_differences = np.einsum("ij,ij->j", differences, differences)
    return np.where(squares > _NEGLIGIBLE, 1 - squared_differences / squares / 2, 0)
