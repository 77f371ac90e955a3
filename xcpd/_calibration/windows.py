"""The null gain of a cost that is no sum of errors, measured by cutting short windows in half.

Such gains vary as a χ² does, so their mean over a short series is unsteady. But the gains of `l2`
on the same windows vary with them, and their mean is known. The ratio of the two means is steady,
and free of the autocorrelation: in the terms of simulation, `l2` is a control variate.
"""

from collections.abc import Callable

import numpy as np

from xcpd._calibration.noise_model import NoiseModel
from xcpd._calibration.totals import total_of_rows
from xcpd._core.floats import TINY
from xcpd._core.traits import Traits
from xcpd._core.types import Bools, Floats, Ints
from xcpd._solvers.block_kernels import Rows

SegmentCosts = Callable[[Ints, Ints, Ints], Floats]
"""From the series, the starts and the stops of some segments to their costs."""

# Half a window has 16 rows, or four times as many as the cost needs, so that a gain is close to a
# χ². But the mean segment must have room for two windows. These are round numbers.
_USUAL_HALF, _HALF_OVER_MIN_SIZE, _HALVES_PER_SEGMENT = 16, 4, 4
# A χ² is over 20 times its median in 0.3% of windows at most. So such a window holds a change that
# the model of the levels cannot see, such as one of variance.
_OUTLYING_GAIN = 20
# A gain below this fraction of the whole series' cost may be rounding. It is some hundreds of times
# the precision of a float64.
_ROUNDING = 1e-13


def measured_units(
    model: NoiseModel, shares: Floats, rows: Rows, traits: Traits, costs: SegmentCosts
) -> Floats:
    """For each series, the mean gain of a breakpoint if its noise were independent.

    `shares` are the weights of the channels in a mean over them.
    """
    half, starts, inside, steady = _windows(model.starts, rows.lengths, traits)
    series = np.nonzero(inside)[0]
    first, size = starts[inside], half[series, 0]
    lows = np.column_stack([first, first, first + size]).ravel()
    highs = np.column_stack([first + 2 * size, first + size, first + 2 * size]).ravel()
    whole, left, right = costs(series.repeat(3), lows, highs).reshape(-1, 3).T
    gains, magnitudes, controls = np.zeros((3, *starts.shape))
    gains[inside], magnitudes[inside] = whole - left - right, np.abs(whole) / size
    controls[inside] = _gains_of_l2(model, shares, rows, series, first, size)

    floor = _ROUNDING * (1 + rows.lengths * magnitudes.max(axis=1))
    ordered = np.sort(np.where(steady, gains, np.inf), axis=1)
    median = ordered[np.arange(len(ordered)), steady.sum(axis=1) // 2][:, None]
    steady &= (gains <= _OUTLYING_GAIN * median) | (median <= floor[:, None])
    # Among rare events most windows are constant, and only the others say what chance can gain.
    eventful = steady & (gains > floor[:, None])
    ratio = _total(gains, steady) / (_total(controls, steady) + TINY)
    ratio *= steady.sum(axis=1) / eventful.sum(axis=1).clip(1)
    measurable = eventful.any(axis=1) & (_total(controls, steady) > 0)
    return np.maximum(np.where(measurable, ratio, 0), floor)


def _windows(breaks: Bools, lengths: Ints, traits: Traits) -> tuple[Ints, Ints, Bools, Bools]:
    """Each series' half window; and ``(series, windows)`` arrays: their starts, whether they are
    inside the series, and whether they are inside one of its segments, if any of them is."""
    passed = np.cumsum(breaks.any(axis=2), axis=1)
    room = lengths // (_HALVES_PER_SEGMENT * passed[:, -1].clip(1))
    usual = max(_USUAL_HALF, _HALF_OVER_MIN_SIZE * traits.min_size)
    half = np.clip(room, traits.min_size, usual)[:, None]
    stride = (half + 1) // 2
    starts = stride * np.arange((lengths[:, None] // stride).max() + 1)
    inside = starts + 2 * half <= lengths[:, None]
    first, last = (np.where(inside, row, 0) for row in (starts, starts + 2 * half - 1))
    crosses = np.take_along_axis(passed, last, 1) > np.take_along_axis(passed, first, 1)
    steady = inside & ~crosses
    return half, starts, inside, np.where(steady.any(axis=1, keepdims=True), steady, inside)


def _gains_of_l2(
    model: NoiseModel, shares: Floats, rows: Rows, series: Ints, starts: Ints, halves: Ints
) -> Floats:
    """On the residuals, scaled so that the mean gain in white noise is 1."""
    residuals = model.residuals[:, : rows.values.shape[1]]
    if rows.weights.shape[2]:
        residuals = residuals * np.sqrt(np.nan_to_num(rows.weights[:, : residuals.shape[1]]))
    variances = total_of_rows(np.square(residuals)) / rows.lengths.clip(1)[:, None]
    sums = np.pad(residuals.cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))
    ends = sums[series, starts] + sums[series, starts + 2 * halves]
    contrasts = ends - 2 * sums[series, starts + halves]
    gains = contrasts**2 / (2 * halves[:, None] * variances[series] + TINY)
    return (gains * shares[series]).sum(axis=1)


def _total(values: Floats, wanted: Bools) -> Floats:
    return total_of_rows(np.where(wanted, values, 0))
