"""The exact recursion, with bounds that skip whole groups of candidates.

For each edge t in turn it finds the candidate s that minimises ``entry[s] + C(s, t)``. Since
``C(s, t) >= C(s, a) + C(a, t)``, a group of candidates is bounded by one evaluation:

    min over the group of entry[s] + C(s, t)  >=  floor + C(anchor, t)

where the floor is a lower bound on that minimum at an earlier edge, the anchor. The groups are the
nodes of a row of binary trees. After each look at them, all candidates but the winner are one group
more, the rivals; while its bound holds, the trees are not touched. docs/search.md has the argument.

The edges are solved a block at a time. For most costs a block is one edge, and the values below are
floats. If a table can evaluate a segment for several ends at once, they are `Lanes` with an edge in
each, and one walk of the trees serves them all.
"""

import math
from typing import Any, NamedTuple

from xcpd._core.jit import inline, kernel, natural
from xcpd._core.lanes import Lanes, anywhere, lane, last_lane, like, where
from xcpd._core.tables import (
    Table,
    block_costs,
    block_growth,
    block_stop,
    focus,
    open_block,
    segment_cost,
)
from xcpd._core.types import Floats, Ints
from xcpd._solvers.forest import LEAF, State, close_leaf, needs_rebase, oldest_candidate, rebase

# These were tuned for speed on the cases of benchmarks/speed.py. They never change the optimum.
# Opening a node in vain takes about so many evaluations: of one edge, and of a block.
_FAILURE, _FAILURE_IN_BLOCK = 32, 8
_MARGIN_OF_PENALTY = 0.03
_RENEWAL = 7  # margins: a root's old bound that holds by less is evaluated afresh
_MOST_NEWCOMERS = 8 * LEAF  # they are then taken in, since that is when the dead are dropped


class Rules(NamedTuple):
    penalty: float
    """``entry[t]`` is the optimum at t plus this. In a layer, which adds none, it is inf."""
    min_size: int
    lag: int
    prune: bool
    rising: bool
    """Whether no cost is negative, so that a bound holds for all later edges as it stands."""
    is_layer: bool
    """Whether it is a layer of the search for a count, whose entries are the last one's optima."""


class _Block(NamedTuple):
    """Edges that are solved together. A bound must hold at each, and is renewed at the last."""

    first: int
    last: int
    first_row: int
    last_row: int
    entry: float
    """At the last edge: in a layer of `opt`, where it is given; and otherwise inf."""


class _Lead(NamedTuple):
    """The best candidate so far at each edge of a block."""

    best: Lanes
    winner: Lanes
    rival: float
    """At the last edge, a lower bound on all the other candidates that were met."""
    spent: int
    """How often the table was called."""


@kernel
def advance(
    table: Table, rows: Ints, state: State, rules: Rules, stop: int, size: int, effort: int
) -> None:
    """Solve the blocks that start before `stop`, or as many as `effort` evaluations allow.

    `size` edges are known. If more follow, a whole block must fit between `stop` and `size`, so
    that the blocks are the same wherever a piece ends.
    """
    entry, marks = state.entry, state.marks[0]
    t, admitted, spent = marks.next, marks.admitted, 0
    while t < stop and spent < effort:
        t = natural(t)
        admitted, marks.newcomers = _admit(entry, rows, rules, t, admitted, marks.newcomers)
        if admitted == 0:
            _record(state, rules, t, math.inf, 0)
            t += 1
            continue
        # A block ends where a leaf of candidates does, so that the next finds no newcomers left.
        full = rows[natural(min(admitted | (LEAF - 1), size - 1))] + rules.min_size
        last = block_stop(table, t, size) - 1
        while last > t and rows[natural(last)] >= full:
            last -= 1
        given = entry[natural(last)] if rules.is_layer else math.inf
        block = _Block(t, last, rows[t], rows[natural(last)], given)
        lead = _solve(table, rows, state, rules, block, admitted)
        t, admitted, late = _conclude(table, rows, state, rules, block, lead, admitted)
        spent += lead.spent * (last + 1 - block.first) + late
    marks.next, marks.admitted = t, admitted
    marks.evaluations += spent


@inline
def _admit(
    entry: Floats, rows: Ints, rules: Rules, t: int, admitted: int, least: float
) -> tuple[int, float]:
    """Move on to the first candidate that is too near `t`, and keep the least entry of the rest."""
    while rows[natural(t)] - rows[natural(admitted)] >= rules.min_size:
        least, admitted = min(least, entry[natural(admitted)]), admitted + 1
    return admitted, least


@inline
def _record(state: State, rules: Rules, t: int, best: float, winner: int) -> None:
    if rules.is_layer:
        state.optimum[natural(t)] = best
    else:
        state.entry[natural(t)] = best + rules.penalty
    state.previous[natural(t)] = winner


@inline
def _solve(
    table: Table, rows: Ints, state: State, rules: Rules, block: _Block, admitted: int
) -> _Lead:
    """The best of the candidates before `admitted`. Mostly it is still the last winner."""
    marks = state.marks[0]
    winner, looked = natural(marks.winner), natural(marks.looked)
    focus(table, oldest_candidate(state.trees, marks), block.last)
    open_block(table, block.first, block.last)
    best = state.entry[winner] + block_costs(table, winner, block.last)
    lead = _Lead(best, like(best, winner), math.inf, 1)

    crowded = admitted - marks.tail >= _MOST_NEWCOMERS
    if crowded or not rules.rising or anywhere(best > marks.newcomers):
        while rules.prune and admitted - marks.tail >= LEAF:
            close_leaf(state.nodes, state.trees, marks, block.first, block.first_row)
            if block.last > block.first:
                lead = _give_floor(table, state, marks.tail, lead)
        lead, marks.newcomers = _scan(table, state.entry, marks.tail, admitted, block.last, lead)
    elif not anywhere(best > marks.rivals):
        return lead
    elif block.first_row - rows[looked] >= rules.lag:
        lead = _bounded(lead, math.inf, 1)
        if not anywhere(best > marks.rivals + block_growth(table, looked, block.last)):
            return lead

    margin = _margin(rows, state.entry, rules, block, lead)
    for number in range(marks.trees - 1, -1, -1):
        tree = state.trees[natural(number)]
        root = state.nodes[natural(tree.root)]
        if rules.rising and not anywhere(root.seen < lead.best + _RENEWAL * margin):
            lead = _bounded(lead, root.seen, 0)
            _condemn(root, rules, block, root.seen, lead)
        else:
            lead, root.seen = _visit(table, rows, state, rules, tree, block, lead, margin)
    marks.winner, marks.rivals, marks.looked = int(last_lane(lead.winner)), lead.rival, block.last
    return lead


@inline
def _conclude(
    table: Table, rows: Ints, state: State, rules: Rules, block: _Block, lead: _Lead, admitted: int
) -> tuple[int, int, int]:
    """Record the edges of a block in turn. Each admits more candidates, which the rest must try.

    Returns the next edge to solve, the candidates admitted, and the evaluations that it took.
    """
    entry, marks = state.entry, state.marks[0]
    t, late, least, spent = natural(block.first), admitted, math.inf, 0
    while t <= block.last:
        best, winner = lane(lead.best, t - block.first), int(lane(lead.winner, t - block.first))
        if t > block.first:
            admitted, least = _admit(entry, rows, rules, t, admitted, least)
            if best > least:
                value, candidate = _least(table, entry, late, admitted, t)
                spent += admitted - late
                if value < best:
                    best, winner = value, candidate
        if needs_rebase(entry[natural(winner)], rules.penalty):
            marks.winner = winner
            rebase(entry, state.nodes, state.trees, marks, t)
            break
        _record(state, rules, t, best, winner)
        t += 1
    marks.newcomers = min(marks.newcomers, least)
    return t, admitted, spent


@inline
def _give_floor(table: Table, state: State, stop: int, lead: _Lead) -> _Lead:
    """Anchor a new leaf at the edge that follows it, which takes less than a scan for a block."""
    leaf = state.nodes[natural(stop // LEAF * 2 - 2)]
    leaf.floor, leaf.anchor = _least(table, state.entry, stop - LEAF, stop, stop)[0], stop
    return _bounded(lead, math.inf, 1)


@inline
def _least(table: Table, entry: Floats, first: int, stop: int, t: int) -> tuple[float, int]:
    """The best of these candidates at one edge."""
    best, winner = math.inf, first
    for s in range(first, stop):
        value = entry[natural(s)] + segment_cost(table, s, t)
        if value < best:
            best, winner = value, s
    return best, winner


@inline
def _margin(rows: Ints, entry: Floats, rules: Rules, block: _Block, lead: _Lead) -> float:
    """By how much a bound must beat the best so far for its node to stay closed.

    One that only just holds would call for another look at the very next edge. That matters little
    for a block, whose looks are eight edges apart anyway.
    """
    winner, best = natural(int(last_lane(lead.winner))), last_lane(lead.best)
    room = _limit(rules, block, lead) - best
    growth = (best - entry[winner]) / (block.last_row - rows[winner])  # the winner's, for one row
    if block.last > block.first or not (rules.rising and room > 0 and growth < math.inf):
        return 0.0
    return min(_MARGIN_OF_PENALTY * room, growth / 2)


@inline
def _bounded(lead: _Lead, bound: float, spent: int) -> _Lead:
    return _Lead(lead.best, lead.winner, min(lead.rival, bound), lead.spent + spent)


@inline
def _scan(
    table: Table, entry: Floats, first: int, stop: int, last: int, lead: _Lead
) -> tuple[_Lead, float]:
    """Evaluate these candidates. Also returns their least value at the block's last edge."""
    best, winner = lead.best, lead.winner
    rival, least = like(best, lead.rival), like(best, math.inf)
    for s in range(first, stop):
        value = entry[natural(s)] + block_costs(table, s, last)
        better = value < best
        loser = where(winner == s, math.inf, where(better, best, value))
        rival, least = where(loser < rival, loser, rival), where(value < least, value, least)
        best, winner = where(better, value, best), where(better, s, winner)
    return _Lead(best, winner, last_lane(rival), lead.spent + stop - first), last_lane(least)


@inline
def _visit(
    table: Table,
    rows: Ints,
    state: State,
    rules: Rules,
    tree: Any,
    block: _Block,
    lead: _Lead,
    margin: float,
) -> tuple[_Lead, float]:
    """Walk one tree, opening only the nodes whose bound beats the best so far."""
    number, span = tree.root, tree.span
    failure = _FAILURE_IN_BLOCK if block.last > block.first else _FAILURE
    depth = turns = 0  # `turns` has a bit for each level: 1 for a right child
    while True:
        node, bound = state.nodes[natural(number)], math.inf
        if block.first_row < node.dead_from:
            has_winner = abs(int(last_lane(lead.winner)) // LEAF * 2 - number) < span
            opened = True
            if not has_winner and node.floor > -math.inf and _is_ripe(node, rows, rules, block):
                bounds = node.floor + block_growth(table, node.anchor, block.last)
                opened, bound = anywhere(bounds < lead.best + margin), last_lane(bounds)
                lead = _bounded(lead, math.inf if opened else bound, 1)
                node.failures += opened
            # Each level that a floor passes through loosens it. Once failing has cost a node as
            # much as a plain scan would, it gets one, and an exact floor.
            if opened and span > 1 and node.failures * failure < span * LEAF:
                span >>= 1
                number, depth, turns = number - span, depth + 1, turns << 1
                continue
            if opened:
                first, node.failures = (number + 1 - span) // 2 * LEAF, 0
                lead, bound = _scan(
                    table, state.entry, first, first + span * LEAF, block.last, lead
                )
                _anchor(node, rows, rules, block, bound)
            _condemn(node, rules, block, bound, lead)
        while turns & 1:
            number, span, depth, turns = number - span, span << 1, depth - 1, turns >> 1
            node, bound = state.nodes[natural(number)], min(bound, state.pending[natural(depth)])
            _anchor(node, rows, rules, block, bound)
            _condemn(node, rules, block, bound, lead)
        if depth == 0:
            return lead, bound
        state.pending[natural(depth - 1)] = bound
        number, turns = number + 2 * span, turns | 1


@inline
def _limit(rules: Rules, block: _Block, lead: _Lead) -> float:
    """At most what the entry of the block's last edge will be."""
    return min(last_lane(lead.best) + rules.penalty, block.entry)


@inline
def _is_ripe(node: Any, rows: Ints, rules: Rules, block: _Block) -> bool:
    return block.first_row - rows[natural(node.anchor)] >= rules.lag


@inline
def _anchor(node: Any, rows: Ints, rules: Rules, block: _Block, bound: float) -> None:
    if node.floor == -math.inf or _is_ripe(node, rows, rules, block):
        node.floor, node.anchor = bound, block.last


@inline
def _condemn(node: Any, rules: Rules, block: _Block, bound: float, lead: _Lead) -> None:
    # The block's last edge beats this node for good, but may itself be used only min_size later.
    if bound > _limit(rules, block, lead):
        node.dead_from = min(node.dead_from, block.last_row + rules.min_size)
