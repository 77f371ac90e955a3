"""A term of the penalty that depends on each segment's length, as a wrapper of any table."""

import math
from typing import NamedTuple

import numpy as np

from xcpd._core.tables import Table, focus, segment_cost
from xcpd._core.types import Floats, Ints


class LengthPrior(NamedTuple):
    """Each segment adds ``weight·log(its length / total)``."""

    weight: float
    total: float


class WithLengths(NamedTuple):
    """A table whose costs are those of `inner` plus the term of a `LengthPrior`."""

    inner: Table
    rows: Ints
    prior: Floats
    """The two numbers of the `LengthPrior`. A loop over many series overwrites them."""

    def kernel(self, start: int, stop: int) -> float:
        # The product of two parts' shares is less than their sum. So cutting a segment never
        # raises this term, and pruning stays valid.
        weight, total = self.prior[0], self.prior[1]
        share = (self.rows[stop] - self.rows[start]) / total
        return segment_cost(self.inner, start, stop) + weight * math.log(share)

    def growth(self, start: int, stop: int) -> float:
        # The term only rises as a segment gets longer, so a lower bound may leave it out.
        return segment_cost(self.inner, start, stop)

    def focus(self, start: int, stop: int) -> None:
        focus(self.inner, start, stop)


def with_length_prior(table: Table, rows: Ints, prior: LengthPrior | None) -> Table:
    return table if prior is None else WithLengths(table, rows, np.array(prior, np.float64))
