"""The mean and the deviation of each channel, over the values that are present."""

import math
from collections.abc import Iterable

import numpy as np

from xcpd._core.jit import kernel
from xcpd._core.types import Floats


def channel_moments(
    blocks: Iterable[Floats], channels: int, constant: float = 1.0
) -> tuple[Floats, Floats]:
    """A constant channel is given the deviation `constant`, so that it can be divided by."""
    totals = np.zeros((5, channels))
    for values in blocks:
        _update(values, totals)
    count, origin, unit, mean, scatter = totals
    deviation = unit * np.sqrt(scatter / np.maximum(count, 1))
    return origin + unit * mean, np.where(deviation > 0, deviation, constant)


@kernel
def _update(values: Floats, totals: Floats) -> None:
    """Welford's method, in units of the largest offset so far, so that no square overflows."""
    count, origin, unit, mean, scatter = totals[0], totals[1], totals[2], totals[3], totals[4]
    for i in range(len(values)):
        for j in range(len(mean)):
            if math.isnan(values[i, j]):
                continue
            if count[j] == 0:
                origin[j] = values[i, j]
            count[j] += 1
            offset = values[i, j] - origin[j]
            if abs(offset) > unit[j]:
                shrink = unit[j] / abs(offset)
                unit[j], mean[j], scatter[j] = abs(offset), mean[j] * shrink, scatter[j] * shrink**2
            if unit[j] > 0:
                value = offset / unit[j]
                change = value - mean[j]
                mean[j] += change / count[j]
                scatter[j] += change * (value - mean[j])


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
