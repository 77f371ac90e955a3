"""How a compiled search calls a cost: through the methods of the cost's table, inlined.

Only `kernel` is required. The other methods let a table that has them be searched faster.
"""

import functools
from collections.abc import Callable
from typing import Any, Protocol, TypeVar, cast

from xcpd._core.failure import finite
from xcpd._core.jit import inline, named_apart, specialised

F = TypeVar("F", bound=Callable[..., Any])


MOST_TABLE_CLASSES = 32
"""How many table classes around users' functions are kept, each with its compiled searches. It is a
round number, more than a program is likely to use in turn."""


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
    return _checked_class(cast(type, type(table)))(*table)


@functools.lru_cache(maxsize=MOST_TABLE_CLASSES)
def _checked_class(table_class: type[Table]) -> Callable[..., Table]:
    unchecked = inline(table_class.kernel)

    class CheckedTable(table_class):  # type: ignore[valid-type, misc]
        def kernel(self, start: int, stop: int) -> float:
            return finite(unchecked(self, start, stop))

    return named_apart(CheckedTable)


def _dispatched(method: str) -> Callable[[F], F]:
    """Make a function the fallback for this method: a call uses the table's own, if it has one."""

    def register(fallback: F) -> F:
        def call(table: Any, start: int, stop: int) -> Any:
            return getattr(type(table), method, fallback)(table, start, stop)

        def choose(table: Any, start: Any, stop: Any) -> Any:
            return getattr(table.instance_class, method, fallback)

        return cast(F, specialised(choose)(functools.wraps(fallback)(call)))

    return register


@_dispatched("kernel")
def segment_cost(table: Table, start: int, stop: int) -> float:
    raise NotImplementedError


@_dispatched("growth")
def least_growth(table: Table, start: int, stop: int) -> float:
    """The least by which a segment's cost rises when its end moves from `start` to `stop`."""
    return segment_cost(table, start, stop)


@_dispatched("focus")
def focus(table: Table, start: int, stop: int) -> None:
    """Tell a table that keeps a moving window that the next segments lie within these edges."""


# A table may evaluate a segment for a block of consecutive ends at once. It then has all three of
# the methods below, no `growth`, and no negative cost. For any other table a block is one edge.


@_dispatched("block_stop")
def block_stop(table: Table, start: int, stop: int) -> int:
    """The edge after the longest block that begins at `start` and ends before `stop`."""
    return start + 1


@_dispatched("open_block")
def open_block(table: Table, first: int, last: int) -> None:
    """Tell a table that the next segments end at each of the edges from `first` to `last`."""


@_dispatched("block_kernel")
def block_costs(table: Table, start: int, last: int) -> Any:
    """The cost from `start` to each edge of the open block, whose last fills any spare lanes."""
    return segment_cost(table, start, last)


def _growth_in_block(table: Any, start: Any, last: Any) -> Any:
    if hasattr(table.instance_class, "block_kernel"):
        return lambda table, start, last: block_costs(table, start, last)
    return lambda table, start, last: least_growth(table, start, last)


@specialised(_growth_in_block)
def block_growth(table: Table, start: int, last: int) -> Any:
    """`least_growth` from `start` to each edge of the open block."""
    return (block_costs if hasattr(table, "block_kernel") else least_growth)(table, start, last)
