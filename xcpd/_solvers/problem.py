"""What a search is given, and what it returns."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from xcpd._core.channels import rows_before
from xcpd._core.clock import LostRows
from xcpd._core.errors import SeriesError, Status
from xcpd._core.jit import kernel
from xcpd._core.pace import Pace
from xcpd._core.prepared import Prepared
from xcpd._core.running_sums import RunningSums
from xcpd._core.signal import Signal
from xcpd._core.sums import start_sums
from xcpd._core.tables import Table, checked_table
from xcpd._core.traits import Traits
from xcpd._core.types import Floats, Ints
from xcpd._solvers import by_channel
from xcpd._solvers.evaluation import appraise, segment_costs
from xcpd._solvers.length_prior import LengthPrior, with_length_prior
from xcpd.costs import Cost


@dataclass(frozen=True, eq=False)
class Partition:
    """What a search returns. `Problem.partition` makes one.

    Examples
    --------
    >>> signal = xcpd.extending.Signal.of(np.array([[0.0], [2.0], [9.0], [9.0]]))
    >>> partition = xcpd.extending.Problem(signal, xcpd.costs.L2(), min_size=1).partition([2])
    >>> partition.rows, partition.cost, partition.gains
    (array([2]), 2.0, array([64.]))
    """

    problem: "Problem" = field(repr=False)
    """The problem that it answers."""
    rows: Ints
    """The breakpoints: the signal's first row in each segment but the first."""
    positions: Ints
    """The same places, in the input."""
    cost: float
    """The sum of the segments' costs."""
    costs: Floats
    """The cost of each segment, without `Prepared.constant`."""
    gains: Floats
    """How much the cost would rise without each breakpoint."""
    rounding: float
    evaluations: int
    penalty: float = math.nan
    """The penalty to report with it; NaN if a count or a budget chose it."""

    def priced(self, penalty: float) -> "Partition":
        """Return the same partition, with the penalty that chose it."""
        return replace(self, penalty=penalty)


@dataclass(frozen=True)
class Problem:
    """One series and a cost, as a search and a penalty get them.

    A search works with edges, the places where a segment may start or stop. They are numbered from
    0, which precedes the signal, to ``len(rows) - 1``, which follows it. With ``jump=1`` there is
    one before every row.

    Examples
    --------
    >>> signal = xcpd.extending.Signal.of(np.array([[0.0], [2.0], [9.0], [9.0]]))
    >>> xcpd.extending.Problem(signal, xcpd.costs.L2(), min_size=1).costs(0, [1, 2, 4])
    array([ 0.,  2., 66.])
    """

    signal: Signal
    """The series, as `Cost.transform` gave it."""
    cost: Cost
    """The cost, bound to the channels of this series."""
    min_size: int
    """The fewest rows in a segment."""
    lead: int = 0
    """Rows that the cost used up before the signal, but that count towards the first `min_size`."""
    reference: Signal | None = None
    """The signal of which this one is a part, if it is."""
    length_prior: LengthPrior | None = None
    untransformed: Signal | None = None
    unit: float = 1.0
    """What costs and penalties are multiplied by to report them, if the signal was rescaled."""
    forced: tuple[int, ...] = ()
    """The positions at which `max_gap` starts a segment. A search gets one stretch at a time."""
    lost: LostRows = field(default_factory=LostRows)
    """The samples that the clock skips between positions, during which a drift goes on."""

    @cached_property
    def traits(self) -> Traits:
        """Those of the cost, on the channels of this series."""
        return self.cost.traits(self.source.channels)

    @property
    def rows(self) -> Ints:
        """How many rows precede each edge. A segment's length is the difference between two."""
        return self.prepared.rows

    def costs(self, starts: ArrayLike, stops: ArrayLike) -> Floats:
        """Return what a search must minimise, for the segments between these edges.

        The two arrays are broadcast together, and each segment must have at least `min_size` rows.
        """
        lows, highs = np.broadcast_arrays(self._as_edges(starts), self._as_edges(stops))
        self._require_min_size(lows, highs)
        return segment_costs(self.objective, lows.flatten(), highs.flatten()).reshape(lows.shape)

    def partition(self, cuts: ArrayLike, evaluations: int = 0) -> Partition:
        """Return the partition with a breakpoint at each of these edges, given in any order."""
        inner = np.sort(self._as_edges(cuts))
        edges = np.concatenate([[0], inner, [len(self.rows) - 1]])
        if len(inner):
            self._require_min_size(edges[:-1], edges[1:])
        return self.partition_between(edges, evaluations)

    @cached_property
    def most_breakpoints(self) -> int:
        """How many breakpoints `min_size` and the edges leave room for."""
        count, latest, row = 0, -self.lead, 0
        for piece in self.signal:
            count, latest = _place_early(
                piece.starts, row, self.signal.length, self.min_size, count, latest
            )
            row += len(piece.starts)
        return count

    @cached_property
    def forced_rows(self) -> Ints:
        """The rows that start a stretch, but for the first. A stretch with no rows has none."""
        rows = rows_before(self.signal, np.array(self.forced, np.int64))
        return np.unique(rows[(rows > 0) & (rows < self.signal.length)]) if len(rows) else rows

    @property
    def source(self) -> Signal:
        """The series before `Cost.transform`."""
        return self.untransformed or self.signal

    def with_source(self, source: Signal) -> "Problem":
        """Return the same problem on another version of `source`, such as a rescaled one."""
        signal = by_channel.transform(self.cost, source)
        return replace(self, signal=signal, untransformed=source, reference=None)

    def on_part(self, signal: Signal) -> "Problem":
        """The same cost, as it was fitted to this problem's signal, on some of its rows."""
        return replace(self, signal=signal, reference=self.reference or self.signal)

    @cached_property
    def prepared(self) -> Prepared:
        reference = self.reference or self.signal
        if self.signal.partial:
            prepared = by_channel.tabulate_by_channel(
                self.cost, self.signal, reference, self.source.channels
            )
        else:
            prepared = self.cost.tabulate(self.signal, reference)
        rows = prepared.rows.copy() if self.lead else prepared.rows
        rows[0] = -self.lead
        return replace(prepared, table=checked_table(prepared.table), rows=rows)

    def empty_sums(self) -> RunningSums:
        """For a search that adds the signal piece by piece. The cost must have running sums."""
        reference = self.reference or self.signal
        if self.signal.partial:
            return by_channel.sums_by_channel(self.cost, reference, self.source.channels)
        return start_sums(self.cost.sums(reference), reference)

    @property
    def is_prepared(self) -> bool:
        return "prepared" in vars(self)

    def prepare_for_several_searches(self) -> None:
        """If there is room, prepare the table now, so that no search sums the signal again."""
        if self.signal.workspace.resident:
            _ = self.prepared

    @property
    def objective(self) -> Table:
        """The table that a search minimises: the cost's own, plus any term in the lengths."""
        return with_length_prior(self.prepared.table, self.rows, self.length_prior)

    def pace(self) -> Pace:
        """For a kernel whose effort is counted in evaluations of this cost."""
        length = self.signal.length
        needs = self.cost.resources(length, length + 1, self.source.channels)
        return Pace.of(needs.evaluation_seconds + needs.pass_seconds / max(1, length))

    def require_room(self, count: int) -> None:
        """With forced breakpoints, the room is known only once the stretches are searched."""
        if count > self.most_breakpoints and not self.forced:
            raise SeriesError(
                f"n_breakpoints={count} does not fit: {self.signal.length} samples with "
                f"min_size={self.min_size} and this jump allow at most {self.most_breakpoints}",
                Status.TOO_SHORT,
            )

    def partition_between(self, edges: Ints, evaluations: int = 0) -> Partition:
        """The partition from all its edges in order, with the first and the last, unchecked."""
        prepared, inner = self.prepared, edges[1:-1]
        cost, costs, gains = appraise(prepared.table, edges, self.pace())
        return Partition(
            self,
            rows=prepared.rows[inner],
            positions=prepared.positions[inner],
            cost=cost + prepared.constant,
            costs=costs,
            gains=gains,
            rounding=prepared.rounding,
            evaluations=evaluations,
        )

    def partition_at(self, rows: Ints) -> Partition:
        """The partition at any rows. With running sums it takes no memory to speak of."""
        coarse = self.on_part(self.signal.cut_only_at(rows))
        return replace(coarse.partition_between(np.arange(len(rows) + 2)), problem=self)

    def unbroken(self) -> Partition:
        """The partition with no breakpoint, unless some are forced."""
        if self.traits.running_sums or self.forced:
            return self.partition_at(self.forced_rows)
        return self.partition([])

    # Tables do not check their indices, so what comes through the public methods is checked here.

    def _as_edges(self, given: ArrayLike) -> Ints:
        edges, last = np.asarray(given), len(self.rows) - 1
        if edges.size and not (
            edges.dtype.kind in "iu" and 0 <= edges.min() <= edges.max() <= last
        ):
            raise IndexError(f"edges must be whole numbers from 0 to {last}, not {edges}")
        return edges.astype(np.int64)

    def _require_min_size(self, starts: Ints, stops: Ints) -> None:
        if (short := self.rows[stops] - self.rows[starts] < self.min_size).any():
            raise ValueError(
                f"the segment from edge {starts[short][0]} to edge {stops[short][0]} is shorter "
                f"than min_size, which is {self.min_size} rows; see Problem.rows"
            )


@kernel
def _place_early(
    starts: Ints, row: int, length: int, min_size: int, count: int, latest: int
) -> tuple[int, int]:
    """Place breakpoints in a piece as early as they may go. Returns their count and the latest."""
    for i in range(len(starts)):
        if starts[i] >= 0 and latest + min_size <= row + i <= length - min_size:
            count, latest = count + 1, row + i
    return count, latest
