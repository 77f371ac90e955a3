"""Many short series with one cost. On those, Python's overhead would outweigh the search.

Every answer is that of a `Problem` on the series alone, bit for bit. A series for which that would
raise an error, or which needs more than these loops do, is left unsolved.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from xcpd._core.clock import LostRows
from xcpd._core.traits import Traits
from xcpd._core.types import Bools, Floats, Ints
from xcpd._solvers import block_sums
from xcpd._solvers.block_kernels import (
    Buffers,
    Goals,
    Results,
    Rows,
    cut_each_once,
    evaluate_each,
    search_each,
)
from xcpd._solvers.block_sums import BlockSums
from xcpd._solvers.forest import FIRST_MARKS
from xcpd._solvers.frontier import Frontier
from xcpd._solvers.length_prior import LengthPrior, WithLengths
from xcpd._solvers.partitions import Partitions
from xcpd._solvers.problem import Problem
from xcpd.costs import Cost

_MOST_HISTORY = 1 << 20
"""The most edges in all the layers of one series: a round number, which takes 8 MB."""
_CLEAR_LEAD = 1e-6
"""A share of the unbroken series' cost. No segment's cost is rounded by as much, since it is good
to this share of one sample's variance: see `xcpd._core.running_sums.is_accurate`."""


@dataclass(frozen=True)
class Problems:
    """A block of series with no gaps, and a cost on running sums.

    There is an edge before every row, so the two have the same numbers. Both count the rows of
    `signal`, from which `Traits.lags` rows of `source` are gone.
    """

    source: Rows
    """The series before `Cost.transform`: C-contiguous, and finite but for the padding."""
    cost: Cost
    min_size: int
    lead: int = 0
    """As in `Problem`."""
    length_priors: Floats | None = None
    """``(series, 2)``: the weight and the total of each one's `LengthPrior`."""
    part: tuple[Rows, BlockSums] | None = None
    """Set by `on_part`."""
    lost: LostRows = field(default_factory=LostRows)
    """As in `Problem`."""

    def __len__(self) -> int:
        return len(self.lengths)

    @property
    def values(self) -> Floats:
        """``(series, samples, channels)``, before `Cost.transform`."""
        return self.source.values

    @property
    def lengths(self) -> Ints:
        """How many of the `values` are each series' own. One that is left out has 0."""
        return self.source.lengths

    @cached_property
    def traits(self) -> Traits:
        return self.cost.traits(self.values.shape[2])

    @cached_property
    def signal(self) -> Rows:
        """The series as `Cost.transform` gives them. One that it refuses has a length of 0."""
        if self.part is not None:
            return self.part[0]
        return block_sums.transformed(self.source, self.cost, self.traits)

    @property
    def most_breakpoints(self) -> Ints:
        return ((self.signal.lengths + self.lead) // self.min_size - 1).clip(0)

    def with_values(self, values: Floats, weights: Floats | None = None) -> "Problems":
        """The same problems on other values. `weights`, ``(series, samples)``, replace theirs."""
        source = self.source._replace(values=np.ascontiguousarray(values, np.float64))
        if weights is not None:
            shape = (*values.shape[:2], 1)
            source = source._replace(weights=np.ascontiguousarray(weights.reshape(shape), float))
        return replace(self, source=source, part=None)

    def only(self, wanted: Bools) -> "Problems":
        """The same block, with all other series left out. The series keep their numbers."""
        if wanted[self.lengths > 0].all():
            return self
        source = self.source._replace(lengths=np.where(wanted, self.lengths, 0))
        return replace(self, source=source, part=None)

    def on_part(self, rows: slice, lengths: Ints, min_size: int) -> "Problems":
        """The cost as it was fitted to each whole series, on so many of these rows of `signal`."""
        values, covariates, weights = (np.ascontiguousarray(a[:, rows]) for a in self.signal[:3])
        part = Rows(values, covariates, weights, lengths), self._sums
        return replace(self, min_size=min_size, lead=0, part=part)

    def problem(self, series: int) -> Problem:
        """One series on its own."""
        source = block_sums.signal_of(self.source, series)
        prior = None if self.length_priors is None else LengthPrior(*self.length_priors[series])
        problem = Problem(source, self.cost, self.min_size, self.lead, length_prior=prior)
        return problem.with_source(source)

    def segment_costs(self, series: Ints, starts: Ints, stops: Ints) -> Floats:
        """The costs of these segments, without `Prepared.constant`. `series` must ascend.

        They are NaN for a series whose sums overflow.
        """
        return self._evaluate(series, starts, stops)[0]

    def costs_at(self, series: Ints, rows: Ints) -> Floats:
        """Each series' total cost with these breakpoints, which are in order. NaN if left out."""
        lengths = self.signal.lengths
        present = np.flatnonzero(lengths)
        owners = np.concatenate([present, series])
        order = np.argsort(owners, kind="stable")
        owners, starts = owners[order], np.concatenate([np.zeros_like(present), rows])[order]
        stops = np.where(np.diff(owners, append=-1) == 0, np.roll(starts, -1), lengths[owners])
        costs, weights = self._evaluate(owners, starts, stops)
        constants = np.full(len(self), np.nan)
        constants[owners] = self._sums.constants[owners] * weights
        return np.bincount(owners, costs, len(self)) + constants

    def with_penalties(self, penalties: Floats, *, expect_ties: bool = False) -> Partitions:
        """The exact search. A penalty of NaN skips a series, and inf gives it no breakpoint.

        `expect_ties` affects only the time. It forgoes the table's twin, which is quicker, but
        leaves each series with tied optima to be searched again.
        """
        no_budgets = np.full(len(self), np.nan)
        if expect_ties or not (np.isfinite(penalties).any() and self._has_twin):
            return self._search(penalties, None, no_budgets).priced(penalties)
        in_doubt = np.zeros(len(self), bool)
        found = self._search(penalties, None, no_budgets, in_doubt)
        if in_doubt.any():
            again = self._search(np.where(in_doubt, penalties, np.nan), None, no_budgets)
            found = again.where(in_doubt, found)
        return found.priced(penalties)

    def unbroken(self) -> Partitions:
        return self.with_penalties(np.full(len(self), np.inf))

    def with_one_breakpoint(self, wanted: Bools) -> Partitions:
        """One pass over each series, which is far quicker than a search over the penalty.

        A series is solved only if its best breakpoint is clearly better than all others, so that
        any exact search must find it. That can be judged only where no segment costs more than the
        whole series, and the rounding is known, as it is not for the determinant of a covariance.
        """
        size, traits = len(self), self.traits
        found, wanted = Partitions.unsolved(size), wanted & (self.most_breakpoints > 0)
        bounded = traits.prunable and traits.non_negative and (traits.additive or traits.squares)
        if not (wanted.any() and bounded and block_sums.has_built_in_sums(self.cost)):
            return found
        rows, gains, leads = np.empty(size, np.int64), np.empty(size), np.zeros(size)
        results = Results(found.counts, found.cost, found.rounding, rows, gains)
        limits = self.min_size - self.lead, self.min_size
        outputs = limits, self._sums.constants, results, leads
        for group in self._sums.groups:
            summing, table = self._sums.buffers(group, self.signal.values.shape[1] + 1)
            cut_each_once(group.first, group.stop, wanted, self.signal, summing, table, *outputs)
        found = replace(found, rows=rows[found.solved], gains=gains[found.solved])
        return found.only(leads > _CLEAR_LEAD)

    def in_layers(self, counts: Ints, budgets: Floats | None = None) -> Partitions:
        """What `Layers` gives: so many breakpoints, or the fewest up to that within the budgets.

        A negative count skips a series.
        """
        most = _MOST_HISTORY // (self.signal.values.shape[1] + 1) - 1
        if budgets is None:
            budgets = np.full(len(self), np.nan)
        else:
            counts = np.minimum(counts, most)
        wanted = (counts >= 0) & (counts <= np.minimum(most, self.most_breakpoints))
        return self._search(np.where(wanted, np.inf, np.nan), (counts + 1) * wanted, budgets)

    @cached_property
    def _sums(self) -> BlockSums:
        if self.part is not None:
            return self.part[1]
        return block_sums.sums_of(self.signal, self.cost, self.traits)

    @cached_property
    def _has_twin(self) -> bool:
        """Whether a search with a penalty can use the twins of `xcpd._core.tables`.

        Their bounds on rounding errors take the count of a segment to be exact, so not a weight.
        """
        if self.length_priors is not None or self.lead or self.signal.weights.shape[2]:
            return False
        bounded = self.traits.prunable and self.traits.non_negative
        tables = (self._sums.buffers(group, 1)[1] for group in self._sums.groups)
        built_in = block_sums.has_built_in_sums(self.cost)
        return bounded and built_in and all(hasattr(table, "twin") for table in tables)

    def _evaluate(self, series: Ints, starts: Ints, stops: Ints) -> tuple[Floats, Floats]:
        """The cost of each segment, and the total weight of its series."""
        block, (costs, weights) = self.signal, np.full((2, len(series)), np.nan)
        series, starts, stops = np.array([series, starts, stops], np.int64)
        inside = (starts >= 0) & (starts < stops) & (stops <= block.lengths[series])
        if not inside.all() or (np.diff(series, prepend=0) < 0).any():  # the kernel does not check
            raise IndexError("segments must lie within their series, which must be in order")
        for group in self._sums.groups:
            part = slice(*np.searchsorted(series, [group.first, group.stop]))
            buffers = self._sums.buffers(group, block.values.shape[1] + 1)
            segments = series[part], starts[part], stops[part]
            evaluate_each(*segments, block, *buffers, costs[part], weights[part])
        return costs, weights

    def _search(
        self, penalties: Floats, layers: Ints | None, budgets: Floats, in_doubt: Bools | None = None
    ) -> Partitions:
        """With `in_doubt`, it searches the tables' twins, and marks the series that it leaves."""
        block, size = self.signal, len(self)
        found, edges = Partitions.unsolved(size), block.values.shape[1] + 1
        wanted = ~np.isnan(penalties) & (block.lengths > 0)
        if not wanted.any():
            return found
        frontier = Frontier(
            self.problem(int(wanted.argmax())), math.inf, is_layer=layers is not None
        )
        frontier.reserve(edges)
        priors = np.empty((size, 0)) if self.length_priors is None else self.length_priors
        layers = np.ones(size, np.int64) if layers is None else layers
        goals = Goals(
            np.where(wanted, penalties, np.nan), priors, layers, budgets, self._sums.constants
        )
        rows, prior = np.append(-self.lead, np.arange(1, edges)), np.empty(priors.shape[1])
        history = np.empty((layers.max(), edges), np.int64)
        buffers = Buffers(rows, FIRST_MARKS, prior, history, np.empty_like(rows), np.empty(edges))
        room, listed = int(self.most_breakpoints[wanted].sum()), 0
        results = Results(
            found.counts, found.cost, found.rounding, np.empty(room, np.int64), np.empty(room)
        )
        search = frontier.state, frontier.rules, goals, buffers, results, in_doubt
        for group in self._sums.groups:
            if wanted[group.first : group.stop].any():
                summing, table = self._sums.buffers(group, edges)
                objective = WithLengths(table, rows, prior) if len(prior) else table
                if in_doubt is not None:
                    objective = cast(Any, table).twin()
                listed = search_each(
                    group.first, group.stop, listed, block, summing, table, objective, *search
                )
        return replace(
            found, rows=results.rows[:listed].copy(), gains=results.gains[:listed].copy()
        )
