"""The memory and the time that one series needs, known before any value is read."""

import math
import os
import sys
from dataclasses import replace
from typing import NamedTuple

from xcpd._core.arguments import Span, is_duration, number, seconds
from xcpd._core.workspace import Workspace
from xcpd._engine.constraints import Constraint, Penalised
from xcpd._engine.feature_choice import candidates
from xcpd._engine.settings import Settings
from xcpd._solvers.frontier import Frontier
from xcpd.penalties import Penalty

ASSUMED_COUNT = 10
"""How many breakpoints are planned for where their number can only be guessed."""

# The sizes below are counted from the arrays that each step makes. benchmarks/memory.py measures
# the peaks that result.
_WORD_BYTES = 8  # a float64 or an int64
_PIECES_AT_ONCE = 4  # a piece is copied as it passes through the steps
_LAYER_BYTES = 4  # for each edge and count: where its last segment starts
_APPROXIMATE_SEARCH_BYTES = 64  # for each edge: about eight arrays
_FEWEST_EDGES = 4096  # that stay in memory however low the limit, so that files are seldom touched
_PIECES_IN_BUFFERS = 8  # a carried search has room for so many pieces
_CYCLE_BYTES = 160  # for each sample and period: one channel's copies, times and sparse design


class AnalysisDemand(NamedTuple):
    """What an analysis needs beyond a search. Any of it means holding the whole series."""

    bytes_per_edge: int = 0
    searches: int = 1
    quadratic: float = 0.0
    """Evaluations for each pair of edges."""


class Demand(NamedTuple):
    whole: int
    """Bytes for a series held whole, at worst: when it has no change."""
    per_edge: int
    """Bytes for each edge that a carried search remembers."""
    channels: int
    obstacle: str | None
    """Why the search cannot be carried from piece to piece, and what to use instead."""
    seconds: float
    alternative: str

    @classmethod
    def worst_of(cls, demands: list["Demand"]) -> "Demand":
        slowest = max(demands, key=lambda each: each.seconds)
        return slowest._replace(
            whole=max(each.whole for each in demands),
            per_edge=max(each.per_edge for each in demands),
            obstacle=next((each.obstacle for each in demands if each.obstacle), None),
        )

    def workspace(self, limit: int, input_bytes: int) -> tuple[Workspace, int]:
        """How to stay within `limit` while a series takes `input_bytes`; and the bytes used."""
        if self.whole + input_bytes <= limit:
            return Workspace(), self.whole
        if self.obstacle is not None:
            needed = math.ceil((self.whole + input_bytes) / 1e6)
            raise ValueError(
                f"one series needs {needed:,} MB, but the memory allowed is {limit / 1e6:,.3g} MB: "
                f"{self.obstacle}. Otherwise use a larger jump, or allow memory='{needed}MB'"
            )
        # A carried search takes half the limit, and half of that is for the edges that it
        # remembers.
        most_edges = max(_FEWEST_EDGES, limit // 4 // self.per_edge)
        pieces = min(Workspace().piece_values, most_edges // _PIECES_IN_BUFFERS * self.channels)
        return Workspace(False, pieces, most_edges), limit // 2

    def require_time(self, limit: Span | None) -> None:
        if limit is None:
            return
        allowed = (
            seconds("time_limit", limit) if is_duration(limit) else number("time_limit", limit, 0)
        )
        if self.seconds > allowed:
            raise ValueError(
                f"one series could take {self.seconds / 3600:,.2g} hours, beyond "
                f"time_limit={limit!r}; use {self.alternative}, or pass time_limit=None to run it"
            )


def machine_memory() -> int:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):
        return sys.maxsize


def demand(
    settings: Settings,
    constraint: Constraint | type[Constraint],
    count: int,
    length: int,
    extra: AnalysisDemand | None = None,
) -> Demand:
    """`count` is the most breakpoints to allow for, if the constraint is not a penalty."""
    if settings.chooses_features:
        options = (replace(settings.given, features=f) for f in candidates(settings.clock.sampling))
        each = [Settings.of(choice, settings.inputs) for choice in options]
        return Demand.worst_of([demand(s, constraint, count, length, extra) for s in each])
    cost, search, inputs = settings.cost, settings.search, len(settings.order)
    channels, edges = len(settings.segmented), length // settings.jump + 2
    loaded = _WORD_BYTES * length * inputs
    if settings.season is not None:  # the fit holds one channel at a time, and searches it
        loaded += loaded + length * (_CYCLE_BYTES * len(settings.season) + Frontier.BYTES_PER_EDGE)
    if settings.features is not None:
        layout = settings.features.layout(channels, settings.jump)
        length = -(-length // layout.step)
        channels, edges = layout.channels, length + 1
    # The signal has its values, two copies of the other columns, and two arrays of positions.
    copies = loaded + _WORD_BYTES * length * (channels + 2 * settings.extras + 2)
    traits = cost.traits(channels)
    resources = cost.resources(length, edges, channels)
    per_edge = cost.resources(1, 1, channels).table_bytes + Frontier.BYTES_PER_EDGE
    working = resources.table_bytes + edges * Frontier.BYTES_PER_EDGE
    channels = traits.transformed_channels or channels
    pieces = (
        _PIECES_AT_ONCE * _WORD_BYTES * channels * min(length, Workspace().piece_length(inputs))
    )
    penalised = constraint.argument == Penalised.argument
    effort = search.effort(edges, None if penalised else count, traits.prunable)

    obstacle = None
    if settings.evidence is not None:
        obstacle = "evidence=True holds it whole"
    if not penalised:
        working += edges * (_WORD_BYTES + _LAYER_BYTES * (count + 1))
        obstacle = (
            f"a search for {constraint.argument} holds it whole, while a penalty is carried in "
            "pieces"
        )
    if not effort.in_pieces:
        working += _APPROXIMATE_SEARCH_BYTES * edges
        obstacle = f"the search {search.name!r} holds it whole, while 'pelt' is carried in pieces"
    if not (traits.running_sums and traits.separable):
        obstacle = (
            f"the cost {cost.name!r} holds it whole, while 'l2' or 'meanvar' is carried in pieces"
        )
    if extra is not None:
        working += edges * extra.bytes_per_edge
        obstacle = "this analysis holds it whole, while segment() is carried in pieces"

    extra, searches = extra or AnalysisDemand(), 1
    if isinstance(constraint, Penalised) and isinstance(constraint.value, Penalty):
        searches = constraint.value.searches
    time = (
        effort.evaluations * resources.evaluation_seconds + effort.passes * resources.pass_seconds
    )
    time *= extra.searches * searches
    time += extra.quadratic * edges**2 / 2 * resources.evaluation_seconds
    alternatives = [effort.alternative, resources.alternative, "a larger jump"]
    alternative = " or ".join(filter(None, alternatives))
    # Growing the buffers takes half as much again.
    return Demand(copies + pieces + working * 3 // 2, per_edge, inputs, obstacle, time, alternative)
