"""A kernel cost in O(n) memory.

The cost of a segment is the sum of the squared distances between its pairs, in the kernel's space,
over its length. The table keeps a window of rows, and for each the sum of its distances to the
later ones. Moving either end of the window outwards takes one line of the Gram matrix. Searches
ask for segments in an order that suits this; any other order is slow, but right.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from xcpd._core.failure import finite
from xcpd._core.jit import compile_function, inline, named_apart, subroutine
from xcpd._core.tables import MOST_TABLE_CLASSES
from xcpd._core.types import Floats, Ints

GAUSSIAN, POLYNOMIAL, CHI2 = range(3)
_LOW, _HIGH, _SUMMED = range(3)  # the window, and the first row for which `within` is current


class GramWindow(NamedTuple):
    rows: Ints
    channels: Floats
    """``(channels, rows)``."""
    norms: Floats
    """The kernel of each row with itself."""
    kind: int
    gamma: float
    offset: float
    degree: int
    marks: Ints
    later: Floats
    within: Floats
    """The sum of `later` from each row on."""
    line: Floats  # scratch

    @classmethod
    def over(cls, rows: Ints, values: Floats, norms: Floats, *settings: Any) -> Any:
        scratch = np.zeros(3, np.int64), *np.zeros((3, len(values) + 1))
        return cls._make([rows, np.ascontiguousarray(values.T), norms, *settings, *scratch])


def _kernel_of(distances: Callable[[Any, int, int, int], None]) -> Callable[[Any, int, int], float]:
    """``distances(table, row, low, high)`` fills ``line[low:high]``."""

    @subroutine
    def move(table: Any, start: int, stop: int) -> None:
        marks, later, within, line = table.marks, table.later, table.within, table.line
        if not start <= marks[_HIGH] <= stop:
            marks[_LOW] = marks[_HIGH] = marks[_SUMMED] = start
            within[start] = 0.0
        while marks[_LOW] > start:
            row = marks[_LOW] = marks[_LOW] - 1
            distances(table, row, row + 1, marks[_HIGH])
            later[row] = 0.0
            for i in range(row + 1, marks[_HIGH]):
                later[row] += line[i]
        for row in range(marks[_HIGH], stop):
            distances(table, row, marks[_LOW], row)
            sums, terms = later[marks[_LOW] : row], line[marks[_LOW] : row]
            for i in range(len(sums)):
                sums[i] += terms[i]
            later[row] = within[row + 1] = 0.0
            marks[_HIGH] = marks[_SUMMED] = row + 1
        total = within[marks[_SUMMED]]
        for row in range(marks[_SUMMED] - 1, start - 1, -1):
            total += later[row]
            within[row] = total
        marks[_SUMMED] = min(marks[_SUMMED], start)

    def kernel(table: Any, start: int, stop: int) -> float:
        first, last = table.rows[start], table.rows[stop]
        if last != table.marks[_HIGH] or first < table.marks[_SUMMED]:
            move(table, first, last)
        return table.within[first] / (last - first)

    return kernel


def _focus(table: Any, start: int, stop: int) -> None:
    marks = table.marks
    marks[_LOW] = max(marks[_LOW], min(table.rows[start], marks[_HIGH]))
    marks[_SUMMED] = max(marks[_SUMMED], marks[_LOW])


@subroutine
def _built_in(table: Any, row: int, low: int, high: int) -> None:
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
                line[i] += (others[i] - value) ** 2 / max(others[i] + value, 1e-300)
        else:
            for i in range(len(line)):
                line[i] += others[i] * value
    if table.kind == POLYNOMIAL:
        for i in range(len(line)):
            product = (gamma * line[i] + table.offset) ** table.degree
            line[i] = table.norms[row] + table.norms[low + i] - 2 * product
    else:
        for i in range(len(line)):
            line[i] = 2 - 2 * _decay(gamma * line[i])


@inline
def _decay(x: float) -> float:
    """``exp(-x)`` for x ≥ 0, to 1e-15, in a form that vectorises."""
    x = x if x < 60 else 60.0
    # Adding this rounds to a whole number, which is then in the low bits.
    shifted = 6755399441055744.0 - x * (1 / math.log(2))
    r = -x - (shifted - 6755399441055744.0) * math.log(2)
    r2 = r * r
    r4 = r2 * r2
    low = (1 + r) + r2 * (1 / 2 + r * (1 / 6))
    middle = (1 / 24 + r * (1 / 120)) + r2 * (1 / 720 + r * (1 / 5040))
    high = (1 / 40320 + r * (1 / 362880)) + r2 * (1 / 3628800 + r * (1 / 39916800))
    series = low + r4 * (middle + r4 * (high + r4 * (1 / 479001600)))
    power = np.int64(((np.float64(shifted).view(np.int64) + 1023) & 2047) << 52)
    return series * power.view(np.float64)


class GramTable(GramWindow):
    kernel = _kernel_of(_built_in)
    focus = _focus


@functools.lru_cache(maxsize=MOST_TABLE_CLASSES)
def table_around(function: Callable[[Floats, Floats], float], channels: int) -> tuple[Any, Any]:
    """The table class for a user's kernel, and that kernel compiled."""
    example = np.ones((channels, 2))[:, 0]
    compiled = compile_function(function, "the kernel", example, example)

    @subroutine
    def distances(table: Any, row: int, low: int, high: int) -> None:
        for i in range(low, high):
            product = compiled(table.channels[:, i], table.channels[:, row])
            table.line[i] = table.norms[i] + table.norms[row] - 2 * finite(product)

    class UserGramTable(GramWindow):
        kernel = _kernel_of(distances)
        focus = _focus

    return named_apart(UserGramTable), compiled
