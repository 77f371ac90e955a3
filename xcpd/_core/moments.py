"""The mean and the standard deviation of each channel, over the values that are present."""

from collections.abc import Iterable

import numpy as np

from xcpd._core import lanes
from xcpd._core.jit import kernel
from xcpd._core.lanes import load, store, where
from xcpd._core.types import Floats

_LEAST_UNIT = 1e-307  # near the smallest normal float64, so that its inverse is still finite
# The rows of the running totals. The mean and the scatter (the sum of squared deviations from the
# mean) are those of ``(value - origin) / unit``, where the origin is the channel's first value.
_COUNT, _ORIGIN, _UNIT, _MEAN, _SCATTER = _ROWS = range(5)


def channel_moments(blocks: Iterable[Floats], channels: int) -> tuple[Floats, Floats]:
    """Each channel's mean and standard deviation, ignoring NaN.

    A constant channel is given a deviation of 1, so that it is always safe to divide by it.
    """
    totals = np.zeros((len(_ROWS), channels))
    count, origin, unit, mean, scatter = totals
    for values in blocks:
        _update_totals(values, totals)
    deviation = unit * np.sqrt(scatter / np.maximum(count, 1))
    return origin + unit * mean, np.where(deviation > 0, np.maximum(deviation, _LEAST_UNIT), 1.0)


@kernel
def _update_totals(values: Floats, totals: Floats) -> None:
    """Add the values to the running totals by Welford's method.

    The unit is the largest distance from the origin so far, so that no square can overflow.
    """
    channels = values.shape[1]
    for j in range(0, channels, lanes.WIDTH):
        count, origin = load(totals, _COUNT, j, channels), load(totals, _ORIGIN, j, channels)
        mean, scatter = load(totals, _MEAN, j, channels), load(totals, _SCATTER, j, channels)
        unit = load(totals, _UNIT, j, channels)
        unit = where(unit > 0, unit, _LEAST_UNIT)
        inverse = 1 / unit
        for i in range(len(values)):
            value = load(values, i, j, channels)
            present = value == value
            origin = where(count < present, value, origin)  # the first value that is present
            offset, count = value - origin, count + present
            if lanes.anywhere(abs(offset) > unit):
                larger = where(abs(offset) > unit, abs(offset), unit)
                shrink, unit, inverse = unit / larger, larger, 1 / larger
                mean, scatter = mean * shrink, scatter * shrink * shrink
            value = where(present, offset * inverse, mean)
            change = value - mean
            mean = mean + change * (1 / where(present, count, 1))
            scatter = scatter + change * (value - mean)
        store(totals, _COUNT, j, channels, count)
        store(totals, _ORIGIN, j, channels, origin)
        store(totals, _UNIT, j, channels, unit)
        store(totals, _MEAN, j, channels, mean)
        store(totals, _SCATTER, j, channels, scatter)


def rescale(values: Floats, origin: Floats, factors: Floats) -> Floats:
    """``(values - origin) * factors``, which NumPy does slowly when the rows are short."""
    result = np.empty(values.shape)
    _write_rescaled(np.ascontiguousarray(values), origin, factors, result)
    return result


@kernel
def _write_rescaled(values: Floats, origin: Floats, factors: Floats, result: Floats) -> None:
    for i in range(len(values)):
        for j in range(len(origin)):
            result[i, j] = (values[i, j] - origin[j]) * factors[j]
