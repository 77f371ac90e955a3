"""Hampel's filter, which clips outliers and leaves steps as they are.

Its window is as short as it can be without a run of outliers ever passing for a segment.
"""

import math
from typing import NamedTuple

import numpy as np

from xcpd._calibration.order import median_around, order_statistic
from xcpd._calibration.texture import SHORTEST_SEGMENT, WINDOW, Texture
from xcpd._core.jit import kernel, natural, subroutine
from xcpd._core.types import Floats, Ints

# Gaussian noise is further than this many deviations from its running median once in 100,000 rows.
_OUTLYING = 4.75
# An outlier is brought back to this many deviations, and counts for as much in their estimate. With
# the square root of 8, a second mode is taken for outliers only if it has under an eighth of the
# rows. A more frequent one widens the noise so much that its chance runs are harmless.
_CLIPPED = math.sqrt(8)
# The median absolute difference is 0.95 deviations in Gaussian noise. That of one `WINDOW` has a
# standard error of a quarter, by which it is lowered, so that only a clear rise counts.
_LOCAL_DISCOUNT = 0.7
# The chance that some window of a series may have of holding a majority of outliers.
_RISK = 0.01
# Values this many typical differences away, such as fill values, are outliers even if they are more
# frequent, as long as the widest median can remove them. It is a round number.
_FAR_OUT = 50
# The distances from the median give the local scale if it is this round factor below that of the
# differences. Outliers raise them only if they are the majority, but the differences from 30%.
_CLEARLY_LESS = 3
LARGEST_RADIUS = WINDOW
"""Of the running median. It meets `_RISK` if an eighth of a billion rows are outliers."""
_LEAST_RADIUS = SHORTEST_SEGMENT - 1
_LEAST_WINDOW = 2 * _LEAST_RADIUS + 1
# Outliers that need this radius are some 7% of the rows. Clipped, they would be a second mode, so
# each becomes the mirror image of the row before it, about the median.
_RADIUS_IF_FREQUENT = 7


class Outliers(NamedTuple):
    """The settings of the filter. Each array is ``(series, channels)``."""

    deviation: Floats
    """Of the noise about its running median; inf for a channel that is left alone."""
    radius: Ints


def find_outliers(values: Floats, lengths: Ints, totals: Ints, texture: Texture) -> Outliers:
    """`values` holds `lengths` rows of each series, which has `totals` in all."""
    shape = texture.grid.shape
    outliers = Outliers(np.full(shape, np.inf), np.full(shape, _LEAST_RADIUS))
    residuals, windows = np.empty(values.shape[1]), np.empty((_LEAST_WINDOW, values.shape[1]))
    _set_each(values, lengths, totals, texture, residuals, windows, _scratch(), outliers)
    return outliers


def clipped(values: Floats, lengths: Ints, outliers: Outliers) -> Floats:
    result = values.copy()
    _clip_each(values, lengths, outliers, _scratch(), result)
    return result


def _scratch() -> Floats:
    return np.empty(2 * LARGEST_RADIUS + 1)


@kernel
def _set_each(
    values: Floats,
    lengths: Ints,
    totals: Ints,
    texture: Texture,
    residuals: Floats,
    windows: Floats,
    scratch: Floats,
    outliers: Outliers,
) -> None:
    for s in range(len(values)):
        n = lengths[s]
        for j in range(values.shape[2]):
            if n < 2 * SHORTEST_SEGMENT or not texture.noisy[s, j]:
                continue
            line, unit = values[s, :n, j], texture.typical[s, j]
            _subtract_running_median(line, unit, windows, residuals)
            far = 0
            for i in range(n):
                far += abs(residuals[i]) > _FAR_OUT
            removable = _safe_radius(far / n, totals[s]) < min(LARGEST_RADIUS, n // 2)
            deviation = _huber_deviation(residuals, n, _FAR_OUT if removable else math.inf)
            deviation = max(unit * deviation, texture.least[s, j])
            above = below = 0
            for i in range(n):
                size = abs(residuals[i]) * unit
                if size > _OUTLYING * deviation and size > _OUTLYING * _local(line, i, scratch):
                    above, below = above + (residuals[i] > 0), below + (residuals[i] < 0)
            outliers.deviation[s, j] = deviation
            radius = _safe_radius(max(above, below) / n, totals[s])
            outliers.radius[s, j] = min(radius, (n - 1) // 2)


@subroutine
def _subtract_running_median(line: Floats, unit: float, windows: Floats, residuals: Floats) -> None:
    """With the least radius. All windows are bubble-sorted at once, which needs no branch."""
    count = len(line) - _LEAST_WINDOW + 1
    for k in range(_LEAST_WINDOW):
        for i in range(count):
            windows[k, i] = line[natural(i + k)]
    for unsorted in range(_LEAST_WINDOW - 1, _LEAST_RADIUS - 1, -1):
        for k in range(unsorted):
            lower, upper = windows[k], windows[k + 1]
            for i in range(count):
                a, b = lower[natural(i)], upper[natural(i)]
                lower[natural(i)], upper[natural(i)] = (a if a < b else b), (b if a < b else a)
    for i in range(len(line)):
        window = max(0, min(i - _LEAST_RADIUS, count - 1))
        residuals[i] = (line[i] - windows[_LEAST_RADIUS, natural(window)]) / unit


@subroutine
def _huber_deviation(residuals: Floats, n: int, limit: float) -> float:
    """Huber's Proposal 2: the root mean square, with large residuals counted at `_CLIPPED`.

    The equation may have several solutions. This is the largest that clips within `limit`.
    """
    while True:
        squares, beyond = 0.0, 0
        for i in range(n):
            inside = abs(residuals[i]) <= limit
            squares += residuals[i] ** 2 if inside else 0.0
            beyond += not inside
        room = n - beyond * _CLIPPED**2
        deviation = math.sqrt(squares / (room if room > 0 else max(1, n - beyond)))
        if not _CLIPPED * deviation < limit:
            return deviation
        limit = _CLIPPED * deviation


@subroutine
def _safe_radius(share: float, length: int) -> int:
    """The least radius at which outliers this frequent seldom fill half a window.

    The chance of that is about the first term of the binomial tail.
    """
    radius, chance = 0, share
    while radius < _LEAST_RADIUS or (length * chance > _RISK and radius < LARGEST_RADIUS):
        radius += 1
        chance *= share * (1 - share) * 2 * (2 * radius + 1) / (radius + 1)
    return radius


@subroutine
def _local(line: Floats, row: int, scratch: Floats) -> float:
    """The deviation around a row, so that a loud stretch is not taken for a run of outliers."""
    size = min(WINDOW, len(line) - 1)
    first = max(0, min(row - size // 2, len(line) - 1 - size))
    for k in range(size):
        scratch[k] = abs(line[natural(first + k + 1)] - line[natural(first + k)])
    difference = order_statistic(scratch, size, size // 2)
    centre = median_around(line, row, size // 2, scratch)
    for k in range(size):
        scratch[k] = abs(line[natural(first + k)] - centre)
    distance = order_statistic(scratch, size, size // 2)
    return _LOCAL_DISCOUNT * min(difference, _CLEARLY_LESS * distance)


@kernel
def _clip_each(
    values: Floats, lengths: Ints, outliers: Outliers, scratch: Floats, result: Floats
) -> None:
    for s in range(len(values)):
        for j in range(values.shape[2]):
            line = values[s, : lengths[s], j]
            deviation, radius = outliers.deviation[s, j], outliers.radius[s, j]
            for i in range(len(line) if deviation < math.inf else 0):
                # A value that is close to half of its window is close to the median.
                close = radius <= i < len(line) - radius
                for k in range(i - radius if close else i, i):
                    close &= abs(line[i] - line[natural(k)]) <= _OUTLYING * deviation
                if close:
                    continue
                centre = median_around(line, i, radius, scratch)
                offset = line[i] - centre
                if abs(offset) <= _OUTLYING * deviation:
                    continue
                local = max(deviation, _local(line, i, scratch))
                if abs(offset) > _OUTLYING * local:
                    if radius >= _RADIUS_IF_FREQUENT and i:
                        offset = centre - result[s, i - 1, j]
                    result[s, i, j] = centre + min(max(offset, -_CLIPPED * local), _CLIPPED * local)
