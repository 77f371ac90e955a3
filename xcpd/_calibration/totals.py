"""Sums over the rows of a block, which give a series the same bits as it gets on its own."""

from xcpd._core.types import Floats


def total_of_rows(values: Floats) -> Floats:
    """The sum along axis 1, taken in order. NumPy's pairwise sum would depend on the padding."""
    return values.cumsum(axis=1)[:, -1]
