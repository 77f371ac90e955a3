"""A cycle as a table of values at evenly spaced phases, between which it is interpolated."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from xcpd._core.types import Floats, Ints
from xcpd._engine.season.periods import Period

_FEWEST_NODES = 1 << 11
"""For samples that fall between nodes. Interpolation then misses a sine by (π / 2048)² / 2, or a
millionth of its amplitude."""
_MOST_NODES = 1 << 17  # the power of two that holds a day of seconds
_NODES_OUT_OF_STEP = 1 << 9  # enough for 128 harmonics: in a year, for what lasts two days
_NODES_PER_STEP = 2  # so that the fastest harmonic that the samples can show has four nodes
_IN_STEP = 1e-3  # a period this close to a whole multiple of another is taken for one


class Table(NamedTuple):
    """Where one period's nodes lie in the vector that holds those of all periods."""

    period: Period
    first: int
    size: int
    most_harmonics: int
    may_be_sharp: bool = True
    """Whether single nodes may depart from the harmonics."""

    @property
    def nodes(self) -> slice:
        return slice(self.first, self.first + self.size)

    def smooth(self, harmonics: int) -> "Table":
        """The same table, for a cycle of at most so many harmonics and nothing else."""
        return self._replace(most_harmonics=min(harmonics, self.most_harmonics), may_be_sharp=False)

    def neighbours(self, elapsed: Floats) -> tuple[Ints, Ints, Floats]:
        """The nodes before and after each time, and the share of the later one."""
        place = np.remainder(elapsed, self.period.steps) * (self.size / self.period.steps)
        before = place.astype(np.int64)
        after = (before + 1) % self.size
        return self.first + before % self.size, self.first + after, place - before


def tables_for(periods: Sequence[Period]) -> list[Table]:
    """The periods are in ascending order."""
    tables, first = [], 0
    for period in periods:
        # The normal equations have an entry for each pair of nodes that meet in a sample. If two
        # periods are out of step, all pairs do, so the longer one gets a small table.
        multiple = period.steps / periods[0].steps
        most = _MOST_NODES if abs(multiple - round(multiple)) < _IN_STEP else _NODES_OUT_OF_STEP
        harmonics = round(period.steps) // 2
        if period.steps.is_integer() and period.steps <= most:
            between_nodes = period.by_time
            size = int(period.steps)
            size *= math.ceil(_FEWEST_NODES / size) if between_nodes else 1
        else:
            wanted = 2 ** math.ceil(math.log2(_NODES_PER_STEP * period.steps))
            size = min(max(wanted, _FEWEST_NODES), most)
            harmonics = min(harmonics, size // (2 * _NODES_PER_STEP))
        tables.append(Table(period, first, size, harmonics))
        first += size
    return tables


def design(tables: Sequence[Table], elapsed: Floats) -> sparse.csr_array:
    """The matrix that takes the nodes' values to the sum of the cycles at each sample.

    `elapsed` is ``(samples, periods)``.
    """
    columns, shares = [], []
    for table, times in zip(tables, elapsed.T, strict=True):
        before, after, share = table.neighbours(times)
        columns += [before, after]
        shares += [1 - share, share]
    starts = np.arange(len(elapsed) + 1) * len(columns)
    indices = np.column_stack(columns).ravel().astype(np.int32)  # SciPy keeps the narrower type
    matrix = sparse.csr_array(
        (np.column_stack(shares).ravel(), indices, starts.astype(np.int32)),
        shape=(len(elapsed), tables[-1].nodes.stop),
    )
    matrix.eliminate_zeros()
    return matrix
