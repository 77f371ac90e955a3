"""How much memory the engine needs for one series, known before any value is read."""

from typing import NamedTuple

from xcpd._core.workspace import Workspace
from xcpd._engine.settings import Settings
from xcpd.costs._base import RunningCost
from xcpd.searches._frontier import Frontier


class Demand(NamedTuple):
    whole: int
    """Bytes for a series held whole, at worst: when it has no change."""
    per_edge: int
    """Bytes for each edge that a carried search remembers."""
    channels: int
    obstacle: str | None
    """Why the search cannot be carried from piece to piece, and what to use instead."""


def demand(settings: Settings, kind: str, count: int, length: int, channels: int) -> Demand:
    """`kind` is that of the constraint, and `count` the most breakpoints to allow for."""
    cost, inputs = settings.cost, channels
    copies = 8 * length * (channels + 1)
    if settings.features is not None:
        length = -(-length // settings.features._step(settings.jump))
        channels = settings.features._channels(channels)
        copies = 8 * length * (channels + 1)
        edges = length + 1
    else:
        edges = length // settings.jump + 2
    per_edge = cost._table_bytes(1, 1, channels) + Frontier.BYTES_PER_EDGE
    search = cost._table_bytes(length, edges, channels) + edges * Frontier.BYTES_PER_EDGE
    pieces = 4 * 8 * min(length * channels, Workspace().piece_values)

    obstacle = None
    if kind != "penalty":
        search += edges * (8 + 4 * (count + 1))
        obstacle = f"a search for {kind} holds the whole series; a penalty is carried in pieces"
    if not isinstance(cost, RunningCost):
        obstacle = f"the cost {cost.name!r} holds the whole series; 'l2' and 'meanvar' do not"
    # Growing the buffers takes half as much again.
    return Demand(copies + pieces + search * 3 // 2, per_edge, inputs, obstacle)
