"""The exact recursion, with bounds that skip whole groups of candidates.

For each edge t in turn it finds the candidate s that minimises ``entry[s] + C(s, t)``. Since
``C(s, t) >= C(s, a) + C(a, t)``, a group of candidates is bounded by one evaluation:

    min over the group of entry[s] + C(s, t)  >=  floor + C(anchor, t)

where the floor is a lower bound on that minimum at an earlier edge, the anchor. docs/search.md has
the argument. There are three kinds of group:

- The nodes of a row of binary trees. A node whose bound fails is opened: its children are tried.
- The newcomers, which are the latest candidates and are in no tree yet.
- The rivals, which are all the candidates except the winner of the last search of the trees. While
  their bound holds, the trees are not searched again.

The edges are solved a block at a time. For most costs a block is one edge, and the values below are
floats. If a table can evaluate a segment for several ends at once, they are `Lanes` with an edge in
each, and one walk of the trees serves them all.
"""

import math
from typing import NamedTuple

import numpy as np

from xcpd._core.jit import inline, kernel, natural, subroutine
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
# A bound that fails wastes about as much time as so many evaluations: of one edge, and of a block.
_FAILURE, _FAILURE_IN_BLOCK = 32, 8
# The largest result of `_safety_margin`, as a fraction of the penalty.
_MARGIN_OF_PENALTY = 0.03
# A root's old bound is reused only if it holds by so many margins. Otherwise it is evaluated again.
_RENEWAL = 7
# So many newcomers are put into leaves even if their bound holds, since dead candidates are
# dropped only when a leaf is made.
_MOST_NEWCOMERS = 8 * LEAF


class Rules(NamedTuple):
    """The settings of one search."""

    penalty: float
    """``entry[t]`` is the optimum at t plus this. In a layer, which adds none, it is inf."""
    min_size: int
    lag: int
    """The fewest rows from an anchor to an edge at which its bound is evaluated."""
    prune: bool
    """Whether the bound is valid for this cost. If not, every candidate stays a newcomer."""
    rising: bool
    """Whether no cost is negative, so that a bound also holds at every later edge."""
    is_layer: bool
    """Whether it is a layer of the search for a count. Its entries are the last layer's optima."""


class _Block(NamedTuple):
    """Edges that are solved together. A bound must hold at each, and is renewed at the last."""

    first: int
    last: int
    first_row: int
    last_row: int
    entry: float
    """In a layer of `opt`, the entry of the last edge. Otherwise it is unknown, and inf."""


class _Lead(NamedTuple):
    """The best candidate so far at each edge of a block."""

    best: Lanes
    winner: Lanes
    rival: float
    """At the last edge, a lower bound on all the other candidates tried so far."""
    spent: int
    """How often the table was called."""


@kernel
def advance(
    table: Table, rows: Ints, state: State, rules: Rules, stop: int, size: int, effort: int
) -> None:
    """`solve_edges`, for Python to call. A kernel that called this one would optimise it twice."""
    solve_edges(table, rows, state, rules, stop, size, effort)


@subroutine
def solve_edges(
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
        admitted, marks.newcomers = _admit_candidates(
            entry, rows, rules, t, admitted, marks.newcomers
        )
        if admitted == 0:
            _store_optimum(state, rules, t, math.inf, natural(0))
            t += 1
            continue
        # End the block where a leaf of candidates becomes complete, so that the next block starts
        # with no newcomers left over.
        leaf_complete_row = rows[natural(min(admitted | (LEAF - 1), size - 1))] + rules.min_size
        last = block_stop(table, t, size) - 1
        while last > t and rows[natural(last)] >= leaf_complete_row:
            last -= 1
        last_entry = entry[natural(last)] if rules.is_layer else math.inf
        block = _Block(t, last, rows[t], rows[natural(last)], last_entry)
        lead = _search_block(table, rows, state, rules, block, admitted)
        t, admitted, late = _finish_block(table, rows, state, rules, block, lead, admitted)
        spent += lead.spent * (last + 1 - block.first) + late
    marks.next, marks.admitted = t, admitted
    marks.evaluations += spent


@inline
def _admit_candidates(
    entry: Floats, rows: Ints, rules: Rules, t: int, admitted: int, least: float
) -> tuple[int, float]:
    """Admit the candidates that are at least `min_size` rows before edge `t`.

    Returns the first that is not admitted, and the minimum of `least` and the new entries.
    """
    while rows[natural(t)] - rows[natural(admitted)] >= rules.min_size:
        least, admitted = min(least, entry[natural(admitted)]), admitted + 1
    return admitted, least


@inline
def _store_optimum(state: State, rules: Rules, t: int, best: float, winner: int) -> None:
    if rules.is_layer:
        state.optimum[natural(t)] = best
    else:
        state.entry[natural(t)] = best + rules.penalty
    state.previous[natural(t)] = winner


@inline
def _search_block(
    table: Table, rows: Ints, state: State, rules: Rules, block: _Block, admitted: int
) -> _Lead:
    """Find the best of the candidates before `admitted`, at each edge of the block.

    Usually it is still the last winner, and the bounds on the newcomers and the rivals prove it.
    Only if they do not are the trees searched.
    """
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
                lead = _anchor_new_leaf(table, state, marks.tail, lead)
        lead, marks.newcomers = _scan_candidates(
            table, state.entry, marks.tail, admitted, block.last, lead
        )
    elif not anywhere(best > marks.rivals):
        return lead
    elif block.first_row - rows[looked] >= rules.lag:
        lead = _with_rival_bound(lead, math.inf, 1)
        if not anywhere(best > marks.rivals + block_growth(table, looked, block.last)):
            return lead

    margin = _safety_margin(rows, state.entry, rules, block, lead)
    for number in range(marks.trees - 1, -1, -1):
        tree = state.trees[natural(number)]
        root = state.nodes[natural(tree.root)]
        if rules.rising and not anywhere(root.latest_bound < lead.best + _RENEWAL * margin):
            lead = _with_rival_bound(lead, root.latest_bound, 0)
            _prune_if_beaten(root, rules, block, root.latest_bound, lead)
        else:
            lead, root.latest_bound = _search_tree(
                table, rows, state, rules, tree, block, lead, margin
            )
    marks.winner, marks.rivals, marks.looked = int(last_lane(lead.winner)), lead.rival, block.last
    return lead


@inline
def _finish_block(
    table: Table, rows: Ints, state: State, rules: Rules, block: _Block, lead: _Lead, admitted: int
) -> tuple[int, int, int]:
    """Store the optimum of each edge of a block in turn.

    Each edge after the first admits candidates that `_search_block` did not cover, so those are
    tried here. Returns the next edge to solve, the new `admitted`, and the evaluations made.
    """
    entry, marks = state.entry, state.marks[0]
    t, late, least, spent = natural(block.first), admitted, math.inf, 0
    while t <= block.last:
        best, winner = lane(lead.best, t - block.first), int(lane(lead.winner, t - block.first))
        if t > block.first:
            admitted, least = _admit_candidates(entry, rows, rules, t, admitted, least)
            if best > least:
                value, candidate = _best_at_edge(table, entry, late, admitted, t)
                spent += admitted - late
                if value < best:
                    best, winner = value, candidate
        if needs_rebase(entry[natural(winner)], rules.penalty):
            marks.winner = winner
            rebase(entry, state.nodes, state.trees, marks, t)
            break
        _store_optimum(state, rules, t, best, winner)
        t += 1
    marks.newcomers = min(marks.newcomers, least)
    return t, admitted, spent


@inline
def _anchor_new_leaf(table: Table, state: State, stop: int, lead: _Lead) -> _Lead:
    """Give a new leaf an exact floor, anchored at the edge `stop` that follows it.

    Evaluating its candidates at that one edge is quicker than scanning them for a whole block.
    """
    leaf = state.nodes[natural(stop // LEAF * 2 - 2)]
    leaf.floor, leaf.anchor = _best_at_edge(table, state.entry, stop - LEAF, stop, stop)[0], stop
    return _with_rival_bound(lead, math.inf, 1)


@inline
def _best_at_edge(table: Table, entry: Floats, first: int, stop: int, t: int) -> tuple[float, int]:
    """The least objective at edge `t` among these candidates, and the candidate that has it."""
    best, winner = math.inf, first
    for s in range(first, stop):
        value = entry[natural(s)] + segment_cost(table, s, t)
        if value < best:
            best, winner = value, s
    return best, winner


@inline
def _safety_margin(rows: Ints, entry: Floats, rules: Rules, block: _Block, lead: _Lead) -> float:
    """By how much a bound must beat the best so far for its node to stay closed.

    A bound that only just holds would force another search of the trees at the very next edge.
    Blocks of several edges need no margin, since their searches are up to eight edges apart anyway.
    """
    winner, best = natural(int(last_lane(lead.winner))), last_lane(lead.best)
    room = _entry_upper_bound(rules, block, lead) - best
    growth = (best - entry[winner]) / (block.last_row - rows[winner])  # the winner's cost per row
    if block.last > block.first or not (rules.rising and room > 0 and growth < math.inf):
        return 0.0
    return min(_MARGIN_OF_PENALTY * room, growth / 2)


@inline
def _with_rival_bound(lead: _Lead, bound: float, spent: int) -> _Lead:
    """Take account of a group that was skipped with this bound, and of `spent` evaluations."""
    return _Lead(lead.best, lead.winner, min(lead.rival, bound), lead.spent + spent)


@inline
def _scan_candidates(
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
def _search_tree(
    table: Table,
    rows: Ints,
    state: State,
    rules: Rules,
    tree: np.record,
    block: _Block,
    lead: _Lead,
    margin: float,
) -> tuple[_Lead, float]:
    """Walk one tree depth first, opening only the nodes whose bound beats the best so far.

    Also returns a lower bound on all its candidates at the block's last edge.
    """
    number, span = tree.root, tree.span
    failure = _FAILURE_IN_BLOCK if block.last > block.first else _FAILURE
    depth = turns = 0  # `turns` has a bit for each level: 1 for a right child
    while True:
        node, bound = state.nodes[natural(number)], math.inf
        if block.first_row < node.dead_from:
            has_winner = abs(int(last_lane(lead.winner)) // LEAF * 2 - number) < span
            opened = True
            if not has_winner and node.floor > -math.inf and _is_past_lag(node, rows, rules, block):
                bounds = node.floor + block_growth(table, node.anchor, block.last)
                opened, bound = anywhere(bounds < lead.best + margin), last_lane(bounds)
                lead = _with_rival_bound(lead, math.inf if opened else bound, 1)
                node.failures += opened
            # A floor that is derived from the children's bounds gets looser at each level. So once
            # a node's failures have cost as much as evaluating all its candidates would, it is
            # scanned instead of descended into, which gives it an exact floor.
            if opened and span > 1 and node.failures * failure < span * LEAF:
                span >>= 1
                number, depth, turns = number - span, depth + 1, turns << 1
                continue
            if opened:
                first, node.failures = (number + 1 - span) // 2 * LEAF, 0
                lead, bound = _scan_candidates(
                    table, state.entry, first, first + span * LEAF, block.last, lead
                )
                _renew_floor(node, rows, rules, block, bound)
            _prune_if_beaten(node, rules, block, bound, lead)
        # Climb while this is a right child. Each parent gets the lesser of its children's bounds.
        while turns & 1:
            number, span, depth, turns = number - span, span << 1, depth - 1, turns >> 1
            node, bound = state.nodes[natural(number)], min(bound, state.pending[natural(depth)])
            _renew_floor(node, rows, rules, block, bound)
            _prune_if_beaten(node, rules, block, bound, lead)
        if depth == 0:
            return lead, bound
        # This is a left child: keep its bound, and move on to its sibling.
        state.pending[natural(depth - 1)] = bound
        number, turns = number + 2 * span, turns | 1


@inline
def _entry_upper_bound(rules: Rules, block: _Block, lead: _Lead) -> float:
    """An upper bound on the entry that the block's last edge will get."""
    return min(last_lane(lead.best) + rules.penalty, block.entry)


@inline
def _is_past_lag(node: np.record, rows: Ints, rules: Rules, block: _Block) -> bool:
    """Whether the block is far enough from the node's anchor to evaluate its bound."""
    return block.first_row - rows[natural(node.anchor)] >= rules.lag


@inline
def _renew_floor(node: np.record, rows: Ints, rules: Rules, block: _Block, bound: float) -> None:
    """Make `bound` the node's floor at the block's last edge, unless its own is too recent."""
    if node.floor == -math.inf or _is_past_lag(node, rows, rules, block):
        node.floor, node.anchor = bound, block.last


@inline
def _prune_if_beaten(
    node: np.record, rules: Rules, block: _Block, bound: float, lead: _Lead
) -> None:
    """Mark a node as dead if, as a candidate, the block's last edge will always beat it.

    That edge can be used only `min_size` rows later, so the node stays alive until then.
    """
    if bound > _entry_upper_bound(rules, block, lead):
        node.dead_from = min(node.dead_from, block.last_row + rules.min_size)
