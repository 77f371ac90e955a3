"""Fitting the model of the noise to every channel of a block of series."""

import math
from typing import NamedTuple

import numpy as np

from xcpd._calibration.appraisal import Buffers, Channel
from xcpd._calibration.choice import choose
from xcpd._calibration.drift import HIGHEST, set_time
from xcpd._calibration.loudness import block_buffers, block_variances, lower_weights, quiet_level
from xcpd._calibration.regression import Regression
from xcpd._calibration.texture import SHORTEST_SEGMENT, Texture
from xcpd._core.jit import kernel, subroutine
from xcpd._core.noise import LEAST_RELATIVE_DEVIATION
from xcpd._core.types import Bools, Floats, Ints
from xcpd._solvers.block_kernels import Rows

STRETCH, STRETCHES = 1024, 16
"""The model of a longer series is fitted to so many evenly spread stretches, of so many rows. They
are round numbers that bound the time, and give the variance to about 1%."""


class Sampled(NamedTuple):
    """Where the rows of a block lie in their series."""

    times: Floats
    """The time of each row, in samples since the first. All series have the same."""
    totals: Ints
    """How many rows each whole series has."""
    middles: Floats
    """For each series, the time halfway to its last row here."""

    @classmethod
    def of(cls, times: Floats, lengths: Ints, totals: Ints) -> "Sampled":
        return cls(times, totals, np.maximum(times[lengths - 1], 1) / 2)


class Form(NamedTuple):
    """What the model may have."""

    independent: bool
    """`Channel.independent`."""
    drift: bool
    weighed: bool
    """Whether the search will weigh rows by their loudness, so that `loudest` is not needed."""
    covariates: int
    """How many each channel is regressed on."""
    own_covariates: bool
    """Whether each channel has its own, as in an autoregression, or all have the same."""
    intercept: bool


class NoiseModel(NamedTuple):
    """Each array is ``(series, channels)``, or ``(series, rows, channels)``."""

    unit: Floats
    """What the channel was divided by. All that follows is in those units."""
    variance: Floats
    """Where the noise is quiet."""
    tails: Floats
    """`Fit.tails`."""
    inflation: Floats
    """The long-run variance over the variance: ``(1 + ρ) / (1 - ρ)`` for an AR(1) process."""
    drift: Floats
    """``(series, channels, terms)``: `Drift.coefficients`, with zeros for the terms it lacks."""
    quiet: Floats
    """`quiet_level`; inf if the loudness is not measured."""
    loudest: Floats
    """The variance in the loudest stretch; 0 if none stands out."""
    score: Floats
    """`Fit.score`; 0 for a channel without noise."""
    residuals: Floats
    starts: Bools
    """Whether a segment of the channel starts in this row."""


class _Scratch(NamedTuple):
    line: Floats
    weights: Floats
    variances: Floats
    window: Floats
    medians: Floats


def fit_noise(rows: Rows, sampled: Sampled, texture: Texture, form: Form) -> NoiseModel:
    """`rows` are without their outliers. Their weights, if any, are such that Σw² = Σw."""
    size, length, channels = rows.values.shape
    unit, variance, tails, inflation = np.ones((4, size, channels))
    drift, (loudest, score) = np.zeros((size, channels, HIGHEST)), np.zeros((2, size, channels))
    quiet = np.full((size, channels), np.inf)
    per_row = np.zeros(rows.values.shape), np.zeros(rows.values.shape, bool)
    model = NoiseModel(unit, variance, tails, inflation, drift, quiet, loudest, score, *per_row)
    line, weights, medians = np.empty((3, length))
    scratch = _Scratch(line, weights, *block_buffers(length), medians)
    fits = None
    if form.covariates or not form.intercept:
        # Only a segment at the end of a stretch may be shorter than the least that is chosen.
        most = length // (SHORTEST_SEGMENT + form.covariates) + 2 * STRETCHES + 1
        width = form.covariates + 1
        fits = Regression(
            np.empty((length, form.covariates)),
            form.intercept,
            np.empty((most, width)),
            np.empty((most, width, width)),
            np.empty(most),
            np.empty((width, width)),
            np.empty(width),
        )
    _fit_each(rows, sampled, texture, form, fits, Buffers.with_room(length), scratch, model)
    return model


@kernel
def _fit_each(
    rows: Rows,
    sampled: Sampled,
    texture: Texture,
    form: Form,
    fits: Regression | None,
    buffers: Buffers,
    scratch: _Scratch,
    model: NoiseModel,
) -> None:
    for s in range(len(rows.lengths)):
        n = rows.lengths[s]
        line, weights = scratch.line[:n], scratch.weights[:n]
        for i in range(n if form.drift else 0):
            set_time(buffers.drift, i, sampled.times[i] / sampled.middles[s] - 1)
        for j in range(rows.values.shape[2]):
            values, extent = rows.values[s, :n, j], texture.typical[s, j]
            origin = values[0] if form.intercept and n else 0.0
            for i in range(n):
                extent = max(extent, abs(values[i] - origin))
            least = max(texture.least[s, j], extent * LEAST_RELATIVE_DEVIATION)
            unit = max(texture.typical[s, j], least)
            model.unit[s, j], model.variance[s, j] = unit, (least / unit) ** 2
            if not (texture.noisy[s, j] and n):
                for i in range(n):
                    model.starts[s, i, j] = i == 0 or values[i] != values[i - 1]
                continue

            for i in range(n):
                line[i] = (values[i] - origin) / unit
                weights[i] = rows.weights[s, i, 0] if rows.weights.shape[2] else 1.0
            if fits is not None:
                for i in range(n):
                    for k in range(form.covariates):
                        column = k + j * form.covariates * form.own_covariates
                        fits.inputs[i, k] = rows.covariates[s, i, column]
            # Weights that were given stand for the loudness. That of a regression shows only in
            # its residuals.
            floor = (texture.grid[s, j] / unit) ** 2
            measures_loudness = not (form.independent or rows.weights.shape[2])
            if measures_loudness and not form.covariates:
                model.quiet[s, j] = _weigh(line, floor, scratch, weights)[0]

            stretch = STRETCH if n < sampled.totals[s] else n
            facts = model.variance[s, j], texture.moving[s, j], form.covariates, stretch
            channel = Channel(line, weights, *facts, sampled.totals[s], form.independent)
            fit = choose(channel, fits, form.drift, buffers)
            model.variance[s, j], model.inflation[s, j] = fit.variance, fit.inflation
            model.tails[s, j], model.score[s, j] = fit.tails, fit.score
            for k in range(fit.degree):
                model.drift[s, j, k] = buffers.drift.coefficients[k]
            for i in range(n):
                model.residuals[s, i, j], weights[i] = buffers.residuals[i], 1.0
                model.starts[s, i, j] = buffers.chosen[i] >= fit.rung
            if measures_loudness and not form.weighed:
                lasting = _weigh(buffers.residuals[:n], floor, scratch, weights)[1]
                for i in range(n if lasting > 1 else 0):
                    model.loudest[s, j] += lasting * weights[i] * buffers.residuals[i] ** 2 / n


@subroutine
def _weigh(line: Floats, floor: float, scratch: _Scratch, weights: Floats) -> tuple[float, float]:
    """Lower the weights where the line is loud. Returns its quiet level, and greatest loudness."""
    variances = scratch.variances[: block_variances(line, scratch.variances)]
    quiet = quiet_level(variances, floor, scratch.window, scratch.medians)
    if quiet == math.inf:
        return quiet, 1.0
    return quiet, lower_weights(variances, quiet, scratch.window, weights)
