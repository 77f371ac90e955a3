"""The long-run variance of noise that may be autocorrelated, in a series that may have steps.

Steps look like memory, and memory looks like steps. So alternate: segment with the present
estimate, and estimate again from the residuals. It runs on a sample of a long series.
"""

import math
from typing import NamedTuple

import numpy as np

from xcpd._calibration.independent import free_parameters
from xcpd._core.noise import Noise
from xcpd._core.signal import Piece, Signal
from xcpd._core.types import Floats, Ints
from xcpd._solvers.problem import Problem
from xcpd.costs import Cost
from xcpd.searches import Pelt

_ROUNDS = 5
_STRETCHES = 16
_BIAS = 2.0  # removing a mean lowers the residuals' correlation by about this·(1 + ρ) / length
# The first few means count for half as much again, since they may have been fitted to noise.
# Were all to, hundreds of true steps would be taken for memory.
_DOUBTED = 16


class Memory(NamedTuple):
    """For each channel, in units of `Noise.deviation`."""

    variance: Floats
    inflation: Floats
    """The long-run variance over the variance: ``(1 + ρ) / (1 - ρ)`` for an AR(1) process."""


def chance_gain(parameters: float, overlap: float, length: float) -> float:
    """What a χ² of so many degrees seldom exceeds anywhere in a series.

    It is 3·log n for one degree, and grows as the χ²'s tail does. `overlap` is the weight of the
    heaviest direction, so copies of one channel count as that channel many times over.
    """
    logarithm, overlap = math.log(max(length, 2)), min(overlap, parameters)
    spread = math.sqrt(overlap * logarithm) * (math.sqrt(parameters) - math.sqrt(overlap))
    return 3 * overlap * logarithm + (parameters - overlap) + 3 * spread


def measure_memory(signal: Signal, cost: Cost, noise: Noise) -> Memory:
    """`cost` is `l2` or a regression by least squares."""
    traits = cost.traits(signal.channels)
    stretch = int(np.clip(signal.length // (8 * _STRETCHES), 256, 2048))
    sample = signal.sample(stretch, _STRETCHES).scaled(
        1 / noise.deviation, shift=traits.shift_invariant
    )
    piece = sample.whole()
    plain = not traits.regression
    piece = piece._replace(
        starts=piece.positions,
        covariates=piece.covariates[:, :0] if plain else piece.covariates,
        weights=piece.weights[:, :0],
    )
    sample, length = sample.holding([piece]), sample.length
    junctions = np.arange(stretch, length if length < signal.length else 0, stretch)
    min_size = max(2, traits.min_size)
    penalty = chance_gain(free_parameters(cost, noise), noise.overlap, signal.length)

    # Steps inflate the moves a little; rounding and a lack of noise make the variance too small.
    least = (
        np.where((piece.values[1:] == piece.values[:-1]).any(axis=0), 1, 0.5) if plain else 1e-12
    )

    def estimate(rows: Ints) -> Memory:
        residuals = (
            _less_means(piece, rows) if plain else _less_fits(piece, rows, traits.shift_invariant)
        )
        breaks = np.union1d(rows, junctions)
        variance = np.einsum("ij,ij->j", residuals, residuals) / (length * noise.moving)
        inflation = _inflation(residuals, breaks, len(rows) + 1)
        variance *= length / max(1, length - (len(rows) + 1) * cost.traits(1).parameters)
        return Memory(np.maximum(variance, least), inflation)

    rows = np.empty(0, np.int64)
    memory = estimate(rows)
    # Start from the whole variance, which finds only what is plain to see; or from the moves
    # between samples, where those show that the noise has little memory.
    trial = memory.variance * 2 / 3
    if plain:
        trial = np.minimum(trial.clip(1), _from_moves(piece.values, noise))
    for _ in range(_ROUNDS if length >= 2 * min_size else 0):
        scaled = sample.scaled(trial**-0.5, shift=traits.shift_invariant)
        found = Pelt().with_penalty(Problem(scaled, cost, min_size), penalty).rows
        if not np.array_equal(found, rows):
            memory = estimate(found)
        # Where far larger steps were just found, what is left may be steps rather than memory.
        sharper = memory.variance < trial / 100
        following = np.where(sharper, memory.variance, memory.variance * memory.inflation)
        if not sharper.any() and (
            np.array_equal(found, rows) or np.allclose(following, trial, 0.25, 0)
        ):
            break
        rows, trial = found, following
    return memory


def _less_means(piece: Piece, breakpoints: Ints) -> Floats:
    """The residuals from each segment's mean."""
    starts = np.concatenate([[0], breakpoints])
    lengths = np.diff(starts, append=len(piece.values))
    values = piece.values - np.repeat(piece.values[starts], lengths, axis=0)
    means = np.add.reduceat(values, starts) / lengths[:, None]
    return values - np.repeat(means, lengths, axis=0)


def _less_fits(piece: Piece, breakpoints: Ints, intercept: bool) -> Floats:
    """The residuals from each segment's least-squares fit to the covariates."""
    residuals = []
    for values, inputs in zip(
        np.split(piece.values, breakpoints), np.split(piece.covariates, breakpoints), strict=True
    ):
        if intercept:
            values, inputs = values - values.mean(axis=0), inputs - inputs.mean(axis=0)
        inputs = inputs / (np.linalg.norm(inputs, axis=0) + 1e-300)
        residuals.append(values - inputs @ np.linalg.lstsq(inputs, values)[0])
    return np.concatenate(residuals)


def _from_moves(values: Floats, noise: Noise) -> Floats:
    """The long-run variance from moves over one and two samples; inf where they cannot tell."""
    length = len(values)
    if length < 3:
        return np.full(values.shape[1], np.inf)
    one, two = (np.square(values[lag:] - values[:-lag]) for lag in (1, 2))
    moves = np.count_nonzero(one, axis=0)
    # Capping the squares keeps steps out. This undoes it for Gaussian moves of variance near 2.
    one, two = ((np.minimum(squares, 4).mean(axis=0) / 1.48) ** 1.55 for squares in (one, two))
    correlation = np.clip(two / np.maximum(one, 1e-300) - 1, 0, 0.5)
    short = correlation + 2 / math.sqrt(length) < 0.5
    noisy = np.where(short, one.clip(0.7) * (1 + correlation) / (1 - correlation) ** 2, np.inf)
    # Levels that are held exactly are steps, unless a slow sensor is repeating its readings.
    return np.where(noise.flickers, noisy, np.where(moves <= max(10, length / 8), 1, np.inf))


def _inflation(residuals: Floats, breaks: Ints, segments: int) -> Floats:
    length = len(residuals)
    squares = np.maximum(np.einsum("ij,ij->j", residuals, residuals), 1e-300)

    def correlation(lag: int) -> Floats:
        moves = residuals[lag:] - residuals[:-lag]
        across = (breaks[:, None] - np.arange(1, lag + 1)).ravel()
        moves[across[(across >= 0) & (across < len(moves))]] = 0
        return np.where(squares > 1e-12, 1 - np.einsum("ij,ij->j", moves, moves) / squares / 2, 0)

    first = correlation(1)
    means = segments + min(segments, _DOUBTED) / 2
    corrected = np.clip(first + _BIAS * (1 + first) * means / length, 0, 1 - 1e-9)
    inflation = (1 + corrected) / (1 - corrected)
    # White noise on top of slow noise hides its memory from the first lag, but not from later ones.
    if length >= 100 * segments and (first > 0.15).any():
        later = correlation(4) - 3 * np.sqrt(inflation / length)
        decay = np.cbrt(np.clip(later / np.maximum(first, 0.15), 0, 1 - 1e-9))
        inflation = np.where(
            first > 0.15, np.maximum(inflation, 1 + 2 * first / (1 - decay)), inflation
        )
    # Memory longer than a small part of the series cannot be told from a change, and counts as one.
    return np.minimum(inflation, max(19, length / 25))
