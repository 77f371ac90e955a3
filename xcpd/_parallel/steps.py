"""The slope of each segment and the step at its start, from the segments' moments."""

import numpy as np

from xcpd._core.angles import shorter_arc
from xcpd._core.types import Bools, Floats
from xcpd._parallel.moments import Moments

CHANGES = ("slope", "step_size", "direction", "mean_change")
"""What `changes` gives."""

_DRIFT_LEVEL = 0.001
"""The level of the F tests for a slope. It is the strictest of the customary ones, since a slope
that is fitted in vain doubles the standard error of a step."""


def changes(after: Moments, axis: int, period: float | None, *, lines: bool) -> tuple[Floats, ...]:
    """The `CHANGES` of the segments along `axis`. All but the slope are NaN for the first.

    With `lines`, every segment has a slope of its own. `period` is set for angles.
    """
    before = Moments._make(_previous(field, axis) for field in after)
    mean_change = np.where((before.count > 0) & (after.count > 0), after.mean - before.mean, np.nan)
    slopes = (before.slope, after.slope) if lines else _supported_slopes(before, after)
    # Both fits are taken at the later segment's first value, so drift across a gap is no step.
    step = mean_change + slopes[1] * (after.first_time - after.time)
    step -= slopes[0] * (after.first_time - before.time)
    if period is not None:
        step, mean_change = shorter_arc(step, period), shorter_arc(mean_change, period)
    return np.where(after.time_scatter > 0, after.slope, np.nan), step, np.sign(step), mean_change


def _previous(field: Floats, axis: int) -> Floats:
    """That of the segment before, and 0 for the first, as for any segment with no values."""
    shifted = np.roll(field, 1, axis)
    np.moveaxis(shifted, axis, 0)[0] = 0
    return shifted


def _supported_slopes(before: Moments, after: Moments) -> tuple[Floats, Floats]:
    """The slopes of two segments, by the analysis of covariance.

    Each has its own if they differ significantly. Otherwise they share one if that is significant,
    and else both are 0.
    """
    count, scatter = before.count + after.count, before.scatter + after.scatter
    pooled = before._replace(
        covariance=before.covariance + after.covariance,
        time_scatter=before.time_scatter + after.time_scatter,
    )
    by_common = pooled.slope * pooled.covariance
    by_own = before.slope * before.covariance + after.slope * after.covariance
    # The models have two means, and one slope or two.
    drifts = _is_significant(by_common, scatter - by_common, count - 3)
    differ = _is_significant(by_own - by_common, scatter - by_own, count - 4)
    differ &= (before.time_scatter > 0) & (after.time_scatter > 0)
    common = np.where(drifts, pooled.slope, 0)
    return np.where(differ, before.slope, common), np.where(differ, after.slope, common)


def _is_significant(gain: Floats, residual: Floats, degrees: Floats) -> Bools:
    """The F test of one more parameter, which lowers a sum of squares by `gain` to `residual`."""
    from scipy.special import fdtrc  # imported here because the import is slow

    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        ratio = gain * degrees / np.maximum(residual, 0)
    return (degrees > 0) & (fdtrc(1, degrees, ratio) < _DRIFT_LEVEL)
