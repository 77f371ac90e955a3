"""The mean and the deviation of each channel, over the values that are present."""

from collections.abc import Iterable

import numpy as np

from xcpd._core import lanes
from xcpd._core.jit import kernel
from xcpd._core.lanes import load, store, where
from xcpd._core.types import Floats

_LEAST_UNIT = 1e-307  # about the least float64 whose inverse is finite


def channel_moments(blocks: Iterable[Floats], channels: int) -> tuple[Floats, Floats]:
    """A constant channel is given a deviation of 1, so that it can be divided by."""
    totals = np.zeros((5, channels))
    count, origin, unit, mean, scatter = totals
    for values in blocks:
        _update(values, totals)
    deviation = unit * np.sqrt(scatter / np.maximum(count, 1))
    return origin + unit * mean, np.where(deviation > 0, np.maximum(deviation, _LEAST_UNIT), 1.0)


@kernel
def _update(values: Floats, totals: Floats) -> None:
    """Welford's method, in units of the largest offset so far, so that no square overflows."""
    channels = values.shape[1]
    for j in range(0, channels, lanes.WIDTH):
        count, origin = load(totals, 0, j, channels), load(totals, 1, j, channels)
        mean, scatter = load(totals, 3, j, channels), load(totals, 4, j, channels)
        unit = load(totals, 2, j, channels)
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
        store(totals, 0, j, channels, count)
        store(totals, 1, j, channels, origin)
        store(totals, 2, j, channels, unit)
        store(totals, 3, j, channels, mean)
        store(totals, 4, j, channels, scatter)


def rescale(values: Floats, origin: Floats, factors: Floats) -> Floats:
    """``(values - origin) * factors``, which NumPy does slowly when the rows are short."""
    result = np.empty(values.shape)
    _rescale(np.ascontiguousarray(values), origin, factors, result)
    return result


@kernel
def _rescale(values: Floats, origin: Floats, factors: Floats, result: Floats) -> None:
    for i in range(len(values)):
        for j in range(len(origin)):
            result[i, j] = (values[i, j] - origin[j]) * factors[j]
