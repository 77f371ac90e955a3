"""A kernel cost in O(n) memory.

The cost of a segment is the sum of the squared distances between all pairs of its rows, in the
kernel's feature space, divided by its length. The Gram matrix is never stored. The table keeps a
window of rows, and for each row the sum of its distances to the later rows of the window. Extending
the window by a row, at either end, takes one line of the Gram matrix. The searches ask for segments
in an order that suits this. Other orders give the same costs, but slowly.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from xcpd._core.failure import finite
from xcpd._core.floats import TINY
from xcpd._core.jit import compile_function, inline, named_apart, subroutine
from xcpd._core.tables import MOST_TABLE_CLASSES
from xcpd._core.types import Floats, Ints

GAUSSIAN, POLYNOMIAL, CHI2 = range(3)
_START, _STOP, _VALID_FROM = range(3)  # the entries of `GramWindow.marks`

_LARGEST_EXPONENT = 60.0
"""A round number: exp(-60) is 1e-26, which vanishes when it is subtracted from 1."""
_ROUNDER = 1.5 * 2.0**52
"""Floats of this size are 1 apart. So adding it rounds a small number to a whole one, which then
stands in the low bits of the sum."""
# The layout of a float64.
_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023
_EXPONENT_MASK = 2047


class GramWindow(NamedTuple):
    """The samples, the kernel's settings, and the sums of distances within the present window."""

    rows: Ints
    channels: Floats
    """``(channels, rows)``."""
    norms: Floats
    """The kernel of each row with itself."""
    kind: int
    """`GAUSSIAN`, `POLYNOMIAL` or `CHI2`. A user's kernel ignores it and the next three fields."""
    gamma: float
    offset: float
    degree: int
    marks: Ints
    """The start and stop of the window, and the first row for which `within` is up to date."""
    later: Floats
    """For each row, the sum of its squared distances to the later rows of the window."""
    within: Floats
    """The sum of `later` from each row on, which covers all pairs from there to the stop."""
    line: Floats
    """Scratch for the squared distances from one row to the others."""

    @classmethod
    def empty(
        cls,
        rows: Ints,
        values: Floats,
        norms: Floats,
        kind: int,
        gamma: float,
        offset: float,
        degree: int,
    ) -> Self:
        """A table for these ``(rows, channels)`` values, whose window holds no rows yet."""
        channels, marks = np.ascontiguousarray(values.T), np.zeros(3, np.int64)
        later, within, line = np.zeros((3, len(values) + 1))
        return cls(rows, channels, norms, kind, gamma, offset, degree, marks, later, within, line)


def _kernel_for_distances(
    distances: Callable[[GramWindow, int, int, int], None],
) -> Callable[[GramWindow, int, int], float]:
    """Make a table's `kernel` method.

    ``distances(table, row, low, high)`` must fill ``table.line[low:high]`` with the squared
    distances from `row` to those rows.
    """

    @subroutine
    def move_window(table: GramWindow, start: int, stop: int) -> None:
        """Make the window end at row `stop`, and bring `within` up to date from row `start`."""
        marks, later, within, line = table.marks, table.later, table.within, table.line
        if not start <= marks[_STOP] <= stop:  # nothing can be reused, so begin anew
            marks[_START] = marks[_STOP] = marks[_VALID_FROM] = start
            within[start] = 0.0
        while marks[_START] > start:
            row = marks[_START] = marks[_START] - 1
            distances(table, row, row + 1, marks[_STOP])
            later[row] = 0.0
            for i in range(row + 1, marks[_STOP]):
                later[row] += line[i]
        for row in range(marks[_STOP], stop):
            distances(table, row, marks[_START], row)
            sums, terms = later[marks[_START] : row], line[marks[_START] : row]
            for i in range(len(sums)):
                sums[i] += terms[i]
            later[row] = within[row + 1] = 0.0
            marks[_STOP] = marks[_VALID_FROM] = row + 1
        total = within[marks[_VALID_FROM]]
        for row in range(marks[_VALID_FROM] - 1, start - 1, -1):
            total += later[row]
            within[row] = total
        marks[_VALID_FROM] = min(marks[_VALID_FROM], start)

    def kernel(table: GramWindow, start: int, stop: int) -> float:
        first, last = table.rows[start], table.rows[stop]
        if last != table.marks[_STOP] or first < table.marks[_VALID_FROM]:
            move_window(table, first, last)
        return table.within[first] / (last - first)

    return kernel


def _focus(table: GramWindow, start: int, stop: int) -> None:
    """Drop the rows before edge `start` from the window, so that extending it takes less time."""
    marks = table.marks
    marks[_START] = max(marks[_START], min(table.rows[start], marks[_STOP]))
    marks[_VALID_FROM] = max(marks[_VALID_FROM], marks[_START])


@subroutine
def _built_in_distances(table: GramWindow, row: int, low: int, high: int) -> None:
    """The squared distances ``k(x, x) + k(y, y) - 2·k(x, y)``, for a built-in kernel k."""
    line, gamma = table.line[low:high], table.gamma
    for i in range(len(line)):
        line[i] = 0.0
    for j in range(len(table.channels)):
        others, value = table.channels[j, low:high], table.channels[j, row]
        if table.kind == GAUSSIAN:
            for i in range(len(line)):
                line[i] += (others[i] - value) * (others[i] - value)
        elif table.kind == CHI2:
            for i in range(len(line)):
                line[i] += (others[i] - value) ** 2 / max(others[i] + value, TINY)
        else:
            for i in range(len(line)):
                line[i] += others[i] * value
    if table.kind == POLYNOMIAL:
        for i in range(len(line)):
            product = (gamma * line[i] + table.offset) ** table.degree
            line[i] = table.norms[row] + table.norms[low + i] - 2 * product
    else:
        for i in range(len(line)):
            line[i] = 2 - 2 * _exp_of_negative(gamma * line[i])


@inline
def _exp_of_negative(x: float) -> float:
    """``exp(-x)`` for x ≥ 0, to 1e-15. Unlike a loop over `math.exp`, one over this vectorises.

    It writes -x as ``k·log(2) + r``, with a whole k and ``|r| ≤ log(2) / 2``. Then exp(r) is its
    Taylor series to degree 12, whose coefficients are 1 / n!, in groups that can be computed side
    by side (Estrin's scheme). The factor 2**k is made by writing k into the exponent of a float.
    """
    x = x if x < _LARGEST_EXPONENT else _LARGEST_EXPONENT
    shifted = _ROUNDER - x * (1 / math.log(2))
    r = -x - (shifted - _ROUNDER) * math.log(2)
    r2 = r * r
    r4 = r2 * r2
    low = (1 + r) + r2 * (1 / 2 + r * (1 / 6))
    middle = (1 / 24 + r * (1 / 120)) + r2 * (1 / 720 + r * (1 / 5040))
    high = (1 / 40320 + r * (1 / 362880)) + r2 * (1 / 3628800 + r * (1 / 39916800))
    series = low + r4 * (middle + r4 * (high + r4 * (1 / 479001600)))
    exponent = (np.float64(shifted).view(np.int64) + _EXPONENT_BIAS) & _EXPONENT_MASK
    power = np.int64(exponent << _MANTISSA_BITS)
    return series * power.view(np.float64)


class GramTable(GramWindow):
    kernel = _kernel_for_distances(_built_in_distances)
    focus = _focus


@functools.lru_cache(maxsize=MOST_TABLE_CLASSES)
def user_table_class(
    function: Callable[[Floats, Floats], float], channels: int
) -> tuple[type[GramTable], Callable[[Floats, Floats], float]]:
    """The table class for a user's kernel, and that kernel compiled."""
    example = np.ones((channels, 2))[:, 0]  # strided, like a sample in `GramWindow.channels`
    compiled = compile_function(function, "the kernel", example, example)

    @subroutine
    def distances(table: GramWindow, row: int, low: int, high: int) -> None:
        for i in range(low, high):
            product = compiled(table.channels[:, i], table.channels[:, row])
            table.line[i] = table.norms[i] + table.norms[row] - 2 * finite(product)

    class UserGramTable(GramTable):
        kernel = _kernel_for_distances(distances)

    return named_apart(UserGramTable), compiled
