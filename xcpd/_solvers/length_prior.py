"""A term of the penalty that depends on each segment's length, as a wrapper of any table."""

import math
from typing import Any, NamedTuple

from xcpd._core.tables import Table, focus, segment_cost
from xcpd._core.types import Ints


class LengthPrior(NamedTuple):
    """Each segment adds ``weight·log(its length / total)``."""

    weight: float
    total: float


class WithLengths(NamedTuple):
    inner: Any
    rows: Ints
    weight: float
    total: float

    def kernel(self, start: int, stop: int) -> float:
        # The shares of two parts multiply to less than their sum, so pruning stays valid.
        share = (self.rows[stop] - self.rows[start]) / self.total
        return segment_cost(self.inner, start, stop) + self.weight * math.log(share)

    def growth(self, start: int, stop: int) -> float:
        return segment_cost(self.inner, start, stop)

    def focus(self, start: int, stop: int) -> None:
        focus(self.inner, start, stop)


def with_length_prior(table: Table, rows: Ints, prior: LengthPrior | None) -> Table:
    return table if prior is None else WithLengths(table, rows, *map(float, prior))
