"""From the model of the noise and the traits of a cost, to the treatment and the null gain."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from xcpd._calibration.modes import deviation_at_median, gaps_between_modes
from xcpd._calibration.noise_model import Form, NoiseModel, Sampled, fit_noise
from xcpd._calibration.outliers import find_outliers
from xcpd._calibration.texture import texture_of
from xcpd._calibration.treatment import Treatment, without_drift
from xcpd._core.floats import TINY
from xcpd._core.traits import Traits
from xcpd._core.types import Bools, Floats
from xcpd._solvers.block_kernels import Rows
from xcpd.costs import Cost

# In the overall regression, a value this many interquartile ranges from the median is left out as
# a fill value. It is a round number, far beyond any noise.
_FAR_OUT = 1e3
_LEAST_WEIGHT = 1e-100  # a weight of 0 would leave a row's level undefined


class Assessment(NamedTuple):
    """What is known of each series of a block. An array is ``(series, channels)``."""

    treatment: Treatment
    model: NoiseModel
    varies: Bools
    deviation: Floats
    """Dividing by it makes the channel's gains those of white noise of variance 1, if the cost has
    a `scale_power`."""
    weight_unit: Floats
    """For each series, ``Σw² / Σw``: the factor by which the given weights multiply null gains."""


def fits_spread(cost: Cost) -> bool:
    """Whether it is a likelihood with a variance, which a few equal values would make zero."""
    return cost.traits(1).null_gain is not None and cost.traits(1).min_size > 1


def is_about_location(traits: Traits) -> bool:
    return bool(traits.scale_power or traits.location_only)


def assess(
    source: Rows,
    sampled: Sampled,
    cost: Cost,
    transform: Callable[[Floats], Rows],
    drift: Floats | None = None,
    *,
    robust: bool,
    may_weigh: bool = True,
) -> Assessment:
    """Fit the model, and decide how to treat each series.

    `transform` gives what the cost makes of other values for these rows. Unless it is `robust`, the
    noise is taken to be independent and Gaussian, and the series keeps its outliers and its drift.
    The `drift` is chosen here, unless its coefficients are given.
    """
    traits = cost.traits(source.values.shape[2])
    treatment = Treatment(traits.periods)
    if traits.regression and traits.covariates:
        treatment = treatment._replace(coefficients=_overall_fits(source, traits.shift_invariant))
    values = treatment.points(treatment.apply(source, sampled.times).values)
    texture = texture_of(values, source.lengths)
    outliers = find_outliers(values, source.lengths, sampled.totals, texture)
    tamed = treatment._replace(outliers=outliers).apply(source, sampled.times).values

    regresses = traits.regression or traits.lags > 0
    rows = transform(tamed) if regresses else source._replace(values=treatment.points(tamed))
    form = _form(traits, rows, robust, may_weigh)
    weight_unit = _weight_unit(rows)
    rows = rows._replace(
        weights=np.maximum(rows.weights / weight_unit[:, None, None], _LEAST_WEIGHT)
    )
    sampled = sampled._replace(totals=sampled.totals - traits.lags)
    if form.drift and drift is not None:
        drift = drift * texture.noisy[..., None]
        rows = rows._replace(values=without_drift(tamed, sampled.times, drift, sampled.middles))
    model = fit_noise(rows, sampled, texture, form._replace(drift=form.drift and drift is None))
    drift = model.drift * model.unit[..., None] if drift is None else drift

    # Absolute errors grow with an outlier too, though more slowly than squares.
    clips = robust and bool(traits.outlier_sensitive or traits.scale_power or traits.periods)
    # A few equal values have no variance, and two values have no median between them.
    dithers = fits_spread(cost) or (robust and traits.scale_power == 1)
    # Without weights, the whole series counts as being as loud as its loudest stretch.
    variance = np.maximum(model.variance * model.tails, model.loudest)
    grid = texture.grid if dithers else None
    if dithers and robust:
        grid = np.maximum(texture.grid, gaps_between_modes(model, rows.lengths))
        if traits.scale_power == 1:
            at_median = deviation_at_median(model, rows.lengths)
            variance = np.maximum(variance, (grid == 0) * at_median**2)
    deviation = model.unit * np.sqrt(variance) * model.inflation ** (1 / (traits.scale_power or 2))
    origin = (tamed if clips else values)[:, 0] * traits.shift_invariant
    treatment = treatment._replace(
        outliers=outliers if clips else None,
        loudness=(model.unit, _quiet_levels(model, traits)) if form.weighed else None,
        grid=grid,
        drift=(drift, sampled.middles) if form.drift else None,
        rescaling=(origin, 1 / deviation) if traits.scale_power else None,
    )
    return Assessment(treatment, model, texture.typical > 0, deviation, weight_unit)


def _quiet_levels(model: NoiseModel, traits: Traits) -> Floats:
    """A turn moves an angle's noise between its cosine and its sine, so both get their sum."""
    if not traits.periods:
        return model.quiet
    measured = np.where(np.isfinite(model.quiet), model.quiet, 0) * model.unit**2
    pooled = (measured[:, ::2] + measured[:, 1::2]).repeat(2, axis=1)
    return np.where(pooled > 0, pooled / model.unit**2, np.inf)


def _form(traits: Traits, rows: Rows, robust: bool, may_weigh: bool) -> Form:
    channels, columns = rows.values.shape[2], rows.covariates.shape[2]
    regression = Form(not robust, False, False, columns, False, traits.shift_invariant)
    if traits.regression:
        return regression
    if traits.lags:
        lags = traits.lags if columns == channels * traits.lags else 0
        return regression._replace(covariates=lags, own_covariates=True)
    takes_weights = may_weigh and traits.takes_weights and not rows.weights.shape[2]
    weighed = robust and takes_weights and is_about_location(traits)
    return Form(not robust, robust and traits.shift_invariant, weighed, 0, False, True)


def _weight_unit(rows: Rows) -> Floats:
    units = np.ones(len(rows.lengths))
    for series in np.flatnonzero(rows.lengths * rows.weights.shape[2]):
        weights = rows.weights[series, : rows.lengths[series]]
        units[series] = max(np.square(weights).sum() / max(weights.sum(), TINY), TINY)
    return units


def _overall_fits(rows: Rows, intercept: bool) -> Floats:
    """`Treatment.coefficients`."""
    coefficients = np.zeros((len(rows.lengths), rows.covariates.shape[2], rows.values.shape[2]))
    for series in np.flatnonzero(rows.lengths):
        values, inputs = (array[series, : rows.lengths[series]] for array in rows[:2])
        low, middle, high = np.sort(values, axis=0)[len(values) * np.arange(1, 4) // 4]
        usual = (np.abs(values - middle) <= _FAR_OUT * (high - low)).all(axis=1)
        if usual.any():
            values, inputs = values[usual], inputs[usual] - intercept * inputs[usual].mean(axis=0)
            scales = np.abs(inputs).max(axis=0) + TINY
            coefficients[series] = np.linalg.lstsq(inputs / scales, values)[0] / scales[:, None]
    return coefficients
