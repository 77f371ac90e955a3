"""What a breakpoint gains in a treated series where there is no change: a unit times a χ²."""

from typing import NamedTuple

import numpy as np

from xcpd._calibration.rule import Assessment, fits_spread, is_about_location
from xcpd._calibration.totals import total_of_rows
from xcpd._calibration.windows import SegmentCosts, measured_units
from xcpd._core.floats import TINY
from xcpd._core.types import Floats, Ints
from xcpd._solvers.block_kernels import Rows
from xcpd.costs import Cost

# With absolute errors, a gain is χ² / (4·f), where f is the noise's density at its median. For
# Gaussian noise of deviation 1, the factor is √(2π) / 4.
_ABSOLUTE_ERROR_UNIT = 0.63
# The variance of ranks is 1/12 overall and at most 1/4 anywhere, so a loud stretch raises the gains
# of a bounded cost by up to 3. The same bound keeps changes of variance from passing for tails.
_MOST_FOR_BOUNDED = 3
_COPY_CORRELATION = 0.999  # two channels whose noise correlates more are copies of each other
_CHANNELS_PER_BLOCK = 256  # the correlation matrix is built in blocks of rows, to bound its memory


class NullGains(NamedTuple):
    """Each array has a value for each series."""

    unit: Floats
    parameters: Ints
    """The χ²'s degrees of freedom."""
    overlap: Floats
    """How much heavier than a χ²'s the tail is: 1 for independent channels."""
    copies: Ints
    """The size of the largest group of channels that are copies of each other, up to a factor."""
    scale: Floats
    """What `Problem.unit` is. Costs are reported as if every channel's deviation were the geometric
    mean of them all. For one channel, that is in the data's own units."""


def null_gains(
    found: Assessment, treated: Rows, cost: Cost, costs: SegmentCosts, *, robust: bool
) -> NullGains:
    """`treated` are the rows after `Cost.transform`, and `costs` evaluates segments of them."""
    size, model = len(found.varies), found.model
    varying = found.varies.reshape(size, -1, 2 if found.treatment.periods else 1).any(axis=2)
    traits, counts = cost.traits(varying.shape[1]), varying.sum(axis=1).clip(1)
    parameters = np.zeros(size, np.int64)
    for count in np.unique(counts).tolist():  # a constant channel has no parameters
        parameters[counts == count] = cost.traits(count).parameters

    overlap, copies = np.ones(size), np.ones(size, np.int64)
    for series in np.flatnonzero(counts > 1):
        noise = model.residuals[series, : treated.lengths[series]]
        overlap[series], copies[series] = channel_dependence(noise.T)

    shares = _shares(found)
    if power := traits.scale_power:
        with np.errstate(over="ignore"):
            scale = np.exp(power * (shares * np.log(found.deviation)).sum(axis=1))
        unit = found.weight_unit * (1 if power == 2 else _ABSOLUTE_ERROR_UNIT)
        return NullGains(unit, parameters, overlap, copies, scale)

    declared = (traits.null_gain or 0) * found.weight_unit
    if declared.any() and not robust:
        return NullGains(declared, parameters, overlap, copies, np.ones(size))
    unit = measured_units(model, shares, treated, traits, costs) / parameters
    if fits_spread(cost):  # it does not depend on the scale of the noise, only on its tails
        unit = np.clip(unit, declared, declared * _MOST_FOR_BOUNDED)
    elif found.treatment.outliers is not None:
        # A likelihood that declares its unit has tails of its own, which that unit allows for.
        for_tails = unit * (1 + (shares * (model.tails - 1)).sum(axis=1))
        unit = np.maximum(unit, np.minimum(for_tails, declared if declared.any() else np.inf))
    if is_about_location(traits) and found.treatment.loudness is None:
        squares = total_of_rows(np.square(model.residuals))
        loudness = model.loudest * treated.lengths[:, None] / (squares + TINY)
        unit *= np.clip(loudness.max(axis=1), 1, _MOST_FOR_BOUNDED)
    # The channels cannot be rescaled one by one, so the reddest of them dominates the tail.
    inflation = 1 + (shares * (model.inflation - 1)).sum(axis=1)
    reddest = (shares * model.inflation).max(axis=1) * counts
    overlap = np.maximum(overlap, reddest / inflation)
    return NullGains(unit * inflation, parameters, overlap, copies, np.ones(size))


def _shares(found: Assessment) -> Floats:
    """How much each channel counts in a mean over them: all that vary, alike.

    Cosines and sines have common units, and so count by their variances.
    """
    sizes = found.varies * 1.0
    if found.treatment.periods:
        sizes *= found.model.variance * found.model.unit**2
    return sizes / np.maximum(sizes.sum(axis=1, keepdims=True), TINY)


def channel_dependence(noise: Floats) -> tuple[float, int]:
    """`NullGains.overlap` and `NullGains.copies`, from the ``(channels, rows)`` noise.

    The overlap is the largest eigenvalue of the correlation matrix, less what sampling alone adds
    to it by the law of Marchenko and Pastur.
    """
    noise = np.ascontiguousarray(noise)
    directions = noise / np.sqrt(np.maximum(np.square(noise).sum(axis=1, keepdims=True), TINY))
    if not (directions.size and np.isfinite(directions).all()):
        return 1.0, 1
    # A @ A.T and A.T @ A have the same largest eigenvalue, so use the smaller of the two.
    narrow = directions if len(directions) <= directions.shape[1] else directions.T
    by_chance = (1 + np.sqrt(len(directions) / directions.shape[1])) ** 2 - 1
    overlap = np.linalg.eigvalsh(narrow @ narrow.T)[-1] - by_chance
    copies = 1
    for first in range(0, len(directions), _CHANNELS_PER_BLOCK):
        correlations = directions[first : first + _CHANNELS_PER_BLOCK] @ directions.T
        copies = max(copies, int((np.abs(correlations) > _COPY_CORRELATION).sum(axis=1).max()))
    return max(float(copies), float(overlap)), copies
