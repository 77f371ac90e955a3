"""How a compiled search calls a cost: through the methods of the cost's table, inlined.

Only `kernel` is required. The other methods let a table that has them be searched faster.
"""

import functools
import math
from collections.abc import Callable
from typing import Protocol, TypeVar, cast

from numba import types

from xcpd._core.failure import finite
from xcpd._core.jit import inline, named_apart, specialised
from xcpd._core.lanes import Lanes, load_down, put
from xcpd._core.types import Floats

F = TypeVar("F", bound=Callable[..., object])


MOST_TABLE_CLASSES = 32
"""Each function that a user supplies gets a table class of its own, with its own compiled searches.
This is how many are cached: a round number, more than a program is likely to use in turn."""


class Table(Protocol):
    """A named tuple of arrays and numbers, from which a cost evaluates any segment of one signal.

    Numba compiles its `kernel` into the search. That may call ``numba.njit`` functions, but must
    not allocate arrays: keep any scratch space in the tuple.

    Examples
    --------
    >>> from typing import NamedTuple
    >>> class SquaredLength(NamedTuple):
    ...     rows: np.ndarray
    ...     def kernel(self, start, stop):
    ...         return float(self.rows[stop] - self.rows[start]) ** 2
    """

    def kernel(self, start: int, stop: int) -> float:
        """The cost of the samples between two edges, given by their numbers."""


def checked_table(table: Table) -> Table:
    """A table from outside xcpd, wrapped so that a search refuses a cost that is not finite."""
    if type(table).__module__.startswith("xcpd."):
        return table
    if not (isinstance(table, tuple) and hasattr(table, "_fields") and hasattr(table, "kernel")):
        raise TypeError(f"a cost's table must be a named tuple with a method kernel, not {table!r}")
    return _class_with_finite_check(cast(type, type(table)))(*table)


@functools.lru_cache(maxsize=MOST_TABLE_CLASSES)
def _class_with_finite_check(table_class: type[Table]) -> Callable[..., Table]:
    unchecked = inline(table_class.kernel)

    class CheckedTable(table_class):  # type: ignore[valid-type, misc]
        def kernel(self, start: int, stop: int) -> float:
            return finite(unchecked(self, start, stop))

    return named_apart(CheckedTable)


def _default_for_method(method: str) -> Callable[[F], F]:
    """Decorate the default for a method of tables.

    A call of the decorated function runs the table's own `method` if it has one, and the function's
    body otherwise. Compiled code makes that choice once, from the type of the table.
    """

    def register(fallback: F) -> F:
        def call(table: Table, start: int, stop: int) -> object:
            return getattr(type(table), method, fallback)(table, start, stop)

        def choose(table: types.BaseNamedTuple, start: types.Integer, stop: types.Integer) -> F:
            return getattr(table.instance_class, method, fallback)

        return cast(F, specialised(choose)(functools.wraps(fallback)(call)))

    return register


@_default_for_method("kernel")
def segment_cost(table: Table, start: int, stop: int) -> float:
    """The cost of the segment between two edges. Every table has its own method for this."""
    raise NotImplementedError


@_default_for_method("growth")
def least_growth(table: Table, start: int, stop: int) -> float:
    """A lower bound on the rise in a segment's cost when its end moves from `start` to `stop`."""
    return segment_cost(table, start, stop)


@_default_for_method("focus")
def focus(table: Table, start: int, stop: int) -> None:
    """Tell a table that keeps a moving window that the next segments lie within these edges."""


# A table on running sums may offer a twin, by a method ``twin()``. It works in blocks, as below.
# Its costs agree with the table's to about 1e-10, but not bit for bit, and a search in blocks
# breaks ties in another order. So its answer is used only if `xcpd._solvers.uniqueness` finds it to
# be the only optimum, by more than `error_bound` leaves in doubt.


@_default_for_method("error_bound")
def error_bound(table: Table, start: int, stop: int) -> float:
    """The most by which rounding can alter a cost within these edges. Only twins know it."""
    return math.inf


# A table may evaluate several segments at once, one in each lane of a SIMD vector. They share their
# start, and end at consecutive edges, which are called a block. Such a table must have all three of
# the methods below, no `growth`, and no negative cost. For any other table a block is one edge.


@_default_for_method("block_stop")
def block_stop(table: Table, start: int, stop: int) -> int:
    """The edge after the longest block that begins at `start` and ends before `stop`."""
    return start + 1


@_default_for_method("open_block")
def open_block(table: Table, first: int, last: int) -> None:
    """Tell a table that the next segments end at each of the edges from `first` to `last`."""


@inline
def load_ends(ends: Floats, sums: Floats, columns: int, first: int, last: int) -> None:
    """Copy the sums at the edges of a block: a column to a line, an edge to a lane."""
    for column in range(columns):
        put(ends, column, load_down(sums, first, column, last))


@_default_for_method("block_kernel")
def block_costs(table: Table, start: int, last: int) -> float | Lanes:
    """The cost from `start` to each edge of the open block. Spare lanes repeat the `last` edge."""
    return segment_cost(table, start, last)


def _choose_block_growth(
    table: types.BaseNamedTuple, start: types.Integer, last: types.Integer
) -> Callable[[Table, int, int], float | Lanes]:
    if hasattr(table.instance_class, "block_kernel"):
        return lambda table, start, last: block_costs(table, start, last)
    return lambda table, start, last: least_growth(table, start, last)


@specialised(_choose_block_growth)
def block_growth(table: Table, start: int, last: int) -> float | Lanes:
    """`least_growth` from `start` to each edge of the open block."""
    return (block_costs if hasattr(table, "block_kernel") else least_growth)(table, start, last)
