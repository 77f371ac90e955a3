"""Where the noise is louder than in the quiet part of a series, and by how much.

The local variance is the median realised variance of Andersen, Dobrev and Schaumburg (2012): the
square of the median of three successive absolute differences, which one step does not raise. It is
averaged over blocks of rows. A block is loud if it, or the median of the blocks around it, is above
the quiet level by more than chance allows.
"""

import math

import numpy as np

from xcpd._calibration.order import median_around, order_statistic
from xcpd._core.jit import kernel, natural, subroutine
from xcpd._core.types import Floats, Ints

BLOCK = 8
"""In rows. It is twice the shortest segment."""
# The windows have 1, 5 and 17 blocks: each is about four times the last.
_RADII = (0, 2, 8)
_MIDDLE_RADIUS = _RADII[1]
REACH = BLOCK * (_RADII[-1] + 3)
"""A weight depends on no row that is further away than this."""
# In Gaussian white noise, by simulation: the standard deviation of a block's variance over its
# mean, and the mean over the lower quartile of the middle windows.
_BLOCK_SPREAD, _MEAN_OVER_QUARTILE = 0.8, 1.34
_MEDIAN_INEFFICIENCY = math.sqrt(math.pi / 2)  # a median's standard error over that of a mean
# A window is loud from this many standard errors. One in 30 series of white noise then has one.
_STANDARD_ERRORS = 3.5
# The running sums of weights keep enough digits for a segment whose weights are all this small.
_LEAST_WEIGHT = 1e-6


def loudness_weights(values: Floats, lengths: Ints, units: Floats, quiet: Floats) -> Floats:
    """For each row of each series, one over the loudness of the channel that is loudest there.

    `quiet` is each channel's `quiet_level`, in the square of its `units`.
    """
    weights, line = np.ones(values.shape[:2]), np.empty(values.shape[1])
    _weigh_each(values, lengths, units, quiet, line, *block_buffers(values.shape[1]), weights)
    return weights


def block_buffers(rows: int) -> tuple[Floats, Floats]:
    variances, scratch = np.empty((2, rows // BLOCK + 2 * _RADII[-1] + 2))
    return variances, scratch


@kernel
def _weigh_each(
    values: Floats,
    lengths: Ints,
    units: Floats,
    quiet: Floats,
    line: Floats,
    variances: Floats,
    scratch: Floats,
    weights: Floats,
) -> None:
    for s in range(len(values)):
        for j in range(values.shape[2]):
            if quiet[s, j] < math.inf:
                for i in range(lengths[s]):
                    line[i] = values[s, i, j] / units[s, j]
                blocks = block_variances(line[: lengths[s]], variances)
                lower_weights(variances[:blocks], quiet[s, j], scratch, weights[s, : lengths[s]])


@subroutine
def block_variances(line: Floats, variances: Floats) -> int:
    """Fill in the variance of each block, and return their number. The last may be longer."""
    n, blocks = len(line), len(line) // BLOCK
    for block in range(blocks):
        first = max(block * BLOCK, 2)
        stop = (block + 1) * BLOCK if block + 1 < blocks else n - 1
        before, here = abs(line[first - 1] - line[first - 2]), abs(line[first] - line[first - 1])
        total = 0.0
        for i in range(first, stop):
            after = abs(line[natural(i + 1)] - line[natural(i)])
            total += max(min(before, here), min(max(before, here), after)) ** 2
            before, here = here, after
        variances[block] = total / (stop - first)
    return blocks


@subroutine
def quiet_level(variances: Floats, floor: float, scratch: Floats, medians: Floats) -> float:
    """The variance of the quietest quarter of the blocks; inf if there are too few to tell.

    Stretches in which the sensor is stuck are left out.
    """
    radius, count = min(_MIDDLE_RADIUS, (len(variances) - 1) // 2), 0
    for block in range(len(variances) if radius else 0):
        medians[count] = median_around(variances, block, radius, scratch)
        count += medians[count] > 0
    if not count:
        return math.inf
    return max(floor, _MEAN_OVER_QUARTILE * order_statistic(medians, count, count // 4))


@subroutine
def lower_weights(variances: Floats, quiet: float, scratch: Floats, weights: Floats) -> float:
    """Lower the weights of loud rows. Returns the greatest loudness that outlasts one block."""
    blocks, lasting = len(variances), 1.0
    for radius in _RADII:
        size = 2 * radius + 1
        spread = _BLOCK_SPREAD * (_MEDIAN_INEFFICIENCY if radius else 1.0) / math.sqrt(size)
        # The cube root of a χ² is nearly normal, as Wilson and Hilferty found.
        threshold = quiet * (1 + _STANDARD_ERRORS * spread / 3) ** 3
        for block in range(blocks if blocks >= size else 0):
            first, above = max(0, min(block - radius, blocks - size)), 0
            for k in range(first, first + size):
                above += variances[natural(k)] > threshold
            if above > radius:
                level = median_around(variances, block, radius, scratch)
                weight = max(quiet / level, _LEAST_WEIGHT)
                # Loudness may begin late in the block before, too late to show in its variance.
                stop = (block + 2) * BLOCK if block + 2 < blocks else len(weights)
                for i in range(max(0, block - 1) * BLOCK, stop):
                    weights[i] = min(weights[i], weight)
                lasting = max(lasting, 1 / weight) if radius else lasting
    return lasting
