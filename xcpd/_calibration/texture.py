"""What a channel's first differences show: whether it is noisy, rounded or stuck."""

import math
from typing import NamedTuple

import numpy as np

from xcpd._calibration.order import order_statistic
from xcpd._core.floats import FEW_ROUNDINGS, TINY
from xcpd._core.jit import kernel
from xcpd._core.noise import LEAST_CONSECUTIVE_SHARE, NOISELESS_STEP_DEVIATIONS, STUCK_LENGTH
from xcpd._core.types import Bools, Floats, Ints

SHORTEST_SEGMENT = 4
"""In rows. Anything briefer counts as noise. It is one below the 5 rows from which the default
promises to find an obvious step."""
WINDOW = 31
"""A median of so many absolute differences gives the scale of the noise to within a quarter."""


class Texture(NamedTuple):
    """Each array is ``(series, channels)``."""

    typical: Floats
    """The median size of a change from one row to the next, where there is one; or else 0."""
    noisy: Bools
    """False if the channel is constant, or holds its levels exactly."""
    grid: Floats
    """The step to which noisy values were rounded; 0 if no value is ever repeated."""
    least: Floats
    """A floor on the deviation of the noise. A rounded value that flips between two neighbours on
    its grid has a deviation of up to half a step, however rare the flips are elsewhere."""
    moving: Floats
    """The share of the rows in which the channel is not stuck at one value."""


def texture_of(values: Floats, lengths: Ints) -> Texture:
    """`values` is ``(series, rows, channels)``, and `lengths` says how many rows each one has."""
    shape = len(values), values.shape[2]
    typical, grid, least, moving = np.zeros((4, *shape))
    texture = Texture(typical, np.zeros(shape, bool), grid, least, moving)
    _describe_each(values, lengths, np.empty(WINDOW), texture)
    return texture


@kernel
def _describe_each(values: Floats, lengths: Ints, sizes: Floats, texture: Texture) -> None:
    for s in range(len(values)):
        n = lengths[s]
        shortest = min(SHORTEST_SEGMENT, max(2, n // (2 * SHORTEST_SEGMENT)))  # less, in a few rows
        for j in range(values.shape[2]):
            changes = brief = repeats = stuck = 0
            smallest = smallest_after_repeat = math.inf
            for i in range(1, n):
                size = abs(values[s, i, j] - values[s, i - 1, j])
                if size <= FEW_ROUNDINGS * abs(values[s, i, j]):  # as 0.1 + 0.2 differs from 0.3
                    repeats += 1
                    stuck += (repeats >= STUCK_LENGTH) + (repeats == STUCK_LENGTH) * (repeats - 1)
                    continue
                if repeats:
                    smallest_after_repeat = min(smallest_after_repeat, size)
                brief += changes > 0 and repeats + 1 < shortest
                if changes < WINDOW:
                    sizes[changes] = size
                smallest, changes, repeats = min(smallest, size), changes + 1, 0
            texture.least[s, j] = texture.moving[s, j] = 1.0
            if not changes:
                continue
            count = min(changes, WINDOW)
            typical = order_statistic(sizes, count, (count - 1) // 2)
            noisy = brief >= LEAST_CONSECUTIVE_SHARE * changes
            # The grid is read where the value had stood still. Elsewhere two values may differ by
            # far less, as the relative changes of a price that is quoted in cents do.
            rounded = noisy and smallest_after_repeat < math.inf
            grid = min(smallest_after_repeat, typical) if rounded else 0.0
            texture.typical[s, j], texture.noisy[s, j], texture.grid[s, j] = typical, noisy, grid
            texture.least[s, j] = max(grid / 2, smallest / NOISELESS_STEP_DEVIATIONS, TINY)
            texture.moving[s, j] = 1 - stuck / n
