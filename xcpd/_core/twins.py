"""What the twins of tables on running sums share. A table offers one by a method ``twin()``.

A twin evaluates a block of segments at once in SIMD lanes, as `xcpd._core.tables` describes. Its
costs agree with the table's to about 1e-10, but not bit for bit, and a search in blocks breaks ties
in another order. So a twin's answer is used only if `xcpd._solvers.uniqueness` finds it to be the
only optimum, by more than the twin's method ``error_bound`` leaves in doubt.
"""

from xcpd._core import lanes
from xcpd._core.jit import inline
from xcpd._core.types import Floats


@inline
def load_ends(ends: Floats, sums: Floats, first: int, last: int) -> None:
    """Copy the sums at the edges from `first` to `last`: a column to a line, an edge to a lane."""
    for column in range(sums.shape[1]):
        lanes.put(ends, column, lanes.load_down(sums, first, column, last))
