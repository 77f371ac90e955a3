"""The exact recursion, with bounds that skip whole groups of candidates.

For each edge t in turn it finds the candidate s that minimises ``entry[s] + C(s, t)``. Since
``C(s, t) >= C(s, a) + C(a, t)``, a group of candidates is bounded by one evaluation:

    min over the group of entry[s] + C(s, t)  >=  floor + C(anchor, t)

where the floor is a lower bound on that minimum at an earlier edge, the anchor. The groups are the
nodes of a row of binary trees. After each look at them, all candidates but the winner are one group
more, the rivals; while its bound holds, the trees are not touched. docs/search.md has the argument.
"""

import math
from typing import NamedTuple

from xcpd._core.jit import (
    Table,
    focus,
    inline,
    kernel,
    least_growth,
    natural,
    rarely,
    segment_cost,
    subroutine,
)
from xcpd._core.types import Floats, Ints

LEAF = 8
"""Candidates in a leaf. Nodes are numbered in order: leaf i is node 2i, and a node that spans w
leaves has its children w / 2 to either side. So the trees can grow at one end and be cut at the
other."""
MAX_ROOTS = 192
NEVER = 1 << 62
_FAILURE = 32  # about how many evaluations it takes to open a node and find nothing

# The entries of `State.marks`.
NEXT = 0  # the next edge to solve
ADMITTED = 1  # the candidates before this one are at least min_size behind
TAIL = 2  # the candidates from this one on are in no leaf yet
WINNER = 3
ROOTS = 4  # how many trees there are
LOOKED = 5  # the edge at which the trees were last looked at: the rivals' anchor
EVALUATIONS = 6
MARKS = 7
# The entries of `State.rivals`.
FLOOR = 0
NEWCOMERS = 1  # a bound on the candidates that are in no leaf yet


class Rules(NamedTuple):
    penalty: float
    """``entry[t]`` is the optimum at t plus this. For a layer of `opt`, inf: they are given."""
    min_size: int
    lag: int
    prune: bool
    rising: bool
    """Whether no cost is negative, so that a bound holds for all later edges as it stands."""


class State(NamedTuple):
    # For each edge:
    entry: Floats  # the cost of all that precedes a segment which starts here
    optimum: Floats  # for a layer of `opt` only
    previous: Ints
    # For each node:
    floor: Floats
    anchor: Ints
    seen: Floats  # its latest bound, while it is a root
    failures: Ints  # of its bound, since it was last scanned
    dead_from: Ints  # the row from which none of its candidates can win
    # For each tree, oldest first:
    roots: Ints
    spans: Ints
    # Other:
    marks: Ints
    rivals: Floats
    pending: Floats  # scratch: the left child's bound at each depth


class _Lead(NamedTuple):
    """The best candidate so far at one edge, and a bound on all others that were met."""

    best: float
    winner: int
    rival: float
    spent: int


@kernel
def advance(table: Table, rows: Ints, state: State, rules: Rules, stop: int, effort: int) -> None:
    """Solve the edges before `stop`, or as many as `effort` evaluations allow."""
    entry, marks = state.entry, state.marks
    t, admitted, winner, looked = marks[NEXT], marks[ADMITTED], marks[WINNER], marks[LOOKED]
    floor, newcomers = state.rivals[FLOOR], state.rivals[NEWCOMERS]
    spent = 0
    while t < stop and spent < effort:
        t, winner = natural(t), natural(winner)
        while rows[t] - rows[natural(admitted)] >= rules.min_size:
            newcomers = min(newcomers, entry[natural(admitted)])
            admitted += 1
        best = math.inf
        if admitted > 0:
            focus(table, oldest_candidate(state, winner), t)
            best = entry[winner] + segment_cost(table, winner, t)
            spent += 1
            if admitted - marks[TAIL] >= 8 * LEAF:
                newcomers = -math.inf  # taking them in is also when the dead are dropped
            holds = rules.rising and best <= newcomers
            if holds and best > floor:
                holds = looked < t and rows[t] - rows[natural(looked)] >= rules.lag
                holds = holds and best <= floor + least_growth(table, looked, t)
                spent += 1
            if not holds:
                lead = _Lead(best, winner, math.inf, spent)
                if not rules.rising or best > newcomers:
                    lead, newcomers = _take_in(table, rows, state, rules, admitted, t, lead)
                best, winner, floor, spent = _look(table, rows, state, rules, t, lead)
                looked = t
                if needs_rebase(entry[winner], rules):
                    _rebase(state, winner, t)
                    newcomers = -math.inf
                    continue
        if rules.penalty < math.inf:
            entry[t] = best + rules.penalty
        else:
            state.optimum[t] = best
        state.previous[t] = winner
        t += 1
    marks[NEXT], marks[ADMITTED], marks[WINNER], marks[LOOKED] = t, admitted, winner, looked
    state.rivals[FLOOR], state.rivals[NEWCOMERS] = floor, newcomers
    marks[EVALUATIONS] += spent


@inline
def _take_in(
    table: Table, rows: Ints, state: State, rules: Rules, admitted: int, t: int, lead: _Lead
) -> tuple[_Lead, float]:
    """Put the newcomers in leaves. Those left over are evaluated, and their least is returned."""
    while rules.prune and admitted - state.marks[TAIL] >= LEAF:
        _close_leaf(state, t, rows[t])
    return _scan(table, state.entry, state.marks[TAIL], admitted, t, lead)


@inline
def _look(table: Table, rows: Ints, state: State, rules: Rules, t: int, lead: _Lead) -> _Lead:
    # A bound that only just holds would call for another look at once, so it is renewed or opened.
    # The margins are shares of the penalty, but stay near the winner's cost for one sample.
    room = _limit(state, rules, t, lead.best) - lead.best
    growth = (lead.best - state.entry[lead.winner]) / (rows[t] - rows[lead.winner])
    margin = (
        min(0.03 * room, growth / 2) if rules.rising and room > 0 and growth < math.inf else 0.0
    )
    for tree in range(state.marks[ROOTS] - 1, -1, -1):
        root = natural(state.roots[tree])
        if not (rules.rising and state.seen[root] >= lead.best + 7 * margin):
            lead, state.seen[root] = _visit(table, rows, state, rules, tree, t, lead, margin)
        else:
            lead = _bounded(lead, state.seen[root], 0)
    return lead


@inline
def _bounded(lead: _Lead, bound: float, spent: int) -> _Lead:
    return _Lead(lead.best, lead.winner, min(lead.rival, bound), lead.spent + spent)


@inline
def _scan(
    table: Table, entry: Floats, first: int, stop: int, t: int, lead: _Lead
) -> tuple[_Lead, float]:
    """Also returns the least value among these candidates."""
    best, winner, rival, spent = lead
    least = math.inf
    for s in range(first, stop):
        value = entry[natural(s)] + segment_cost(table, s, t)
        least = min(least, value)
        rival = min(rival, max(value, best) if s != winner else math.inf)
        if value < best:
            best, winner = value, s
    return _Lead(best, winner, rival, spent + stop - first), least


@inline
def _visit(
    table: Table,
    rows: Ints,
    state: State,
    rules: Rules,
    tree: int,
    t: int,
    lead: _Lead,
    margin: float,
) -> tuple[_Lead, float]:
    """Walk one tree, opening only the nodes whose bound beats the best so far."""
    node, span = state.roots[tree], state.spans[tree]
    depth = turns = 0  # `turns` has a bit for each level: 1 for a right child
    while True:
        node, bound = natural(node), math.inf
        if rows[t] < state.dead_from[node]:
            bound = -math.inf
            has_winner = abs(lead.winner // LEAF * 2 - node) < span
            bar = lead.best + margin
            ripe = rows[t] - rows[natural(state.anchor[node])] >= rules.lag
            if ripe and not has_winner and state.floor[node] > bound:
                bound = state.floor[node] + least_growth(table, state.anchor[node], t)
                lead = _bounded(lead, bound if bound >= bar else math.inf, 1)
                if bound < bar:
                    state.failures[node] += 1
            # Each level that a floor passes through loosens it. Once failing has cost a node as
            # much as a plain scan would, it gets one, and an exact floor.
            if bound < bar and span > 1 and state.failures[node] * _FAILURE < span * LEAF:
                span >>= 1
                node, depth, turns = node - span, depth + 1, turns << 1
                continue
            if bound < bar:
                first, state.failures[node] = (node + 1 - span) // 2 * LEAF, 0
                lead, bound = _scan(table, state.entry, first, first + span * LEAF, t, lead)
                _anchor(rows, state, rules, node, t, bound)
            _condemn(rows, state, rules, node, t, bound, lead.best)
        while turns & 1:
            node, span, depth, turns = node - span, span << 1, depth - 1, turns >> 1
            node, bound = natural(node), min(bound, state.pending[natural(depth)])
            _anchor(rows, state, rules, node, t, bound)
            _condemn(rows, state, rules, node, t, bound, lead.best)
        if depth == 0:
            return lead, bound
        state.pending[depth - 1] = bound
        node, turns = node + 2 * span, turns | 1


@inline
def _limit(state: State, rules: Rules, t: int, best: float) -> float:
    """At most what `entry[t]` will be."""
    return best + rules.penalty if rules.penalty < math.inf else state.entry[t]


@inline
def _anchor(rows: Ints, state: State, rules: Rules, node: int, t: int, bound: float) -> None:
    if state.floor[node] == -math.inf or rows[t] - rows[natural(state.anchor[node])] >= rules.lag:
        state.floor[node], state.anchor[node] = bound, t


@inline
def _condemn(
    rows: Ints, state: State, rules: Rules, node: int, t: int, bound: float, best: float
) -> None:
    # Candidate t beats this node for good, but may itself be used only min_size later.
    if bound > _limit(state, rules, t, best):
        state.dead_from[node] = min(state.dead_from[node], rows[t] + rules.min_size)


@inline
def _close_leaf(state: State, t: int, row: int) -> None:
    roots, spans, dead_from = state.roots, state.spans, state.dead_from
    count = state.marks[ROOTS]
    node, span = state.marks[TAIL] // LEAF * 2, 1
    state.marks[TAIL] += LEAF
    while True:  # merge equal trees like a carry, but leave the oldest a leaf
        state.floor[node] = state.seen[node] = -math.inf
        state.anchor[node], state.failures[node], dead_from[node] = t, 0, NEVER
        if count < 2 or spans[count - 1] != span:
            break
        count, node, span = count - 1, node - span, 2 * span
    roots[count], spans[count] = node, span
    count += 1
    # Drop what is dead from the old end. Splitting the oldest tree to get at it costs nothing:
    # the winner is usually there, so its ancestors would be opened at every step.
    while count > 0 and (dead_from[roots[0]] <= row or spans[0] > 1):
        node, half = roots[0], spans[0] // 2
        if dead_from[node] <= row:
            count -= 1
            for i in range(count):
                roots[i], spans[i] = roots[i + 1], spans[i + 1]
        else:
            for i in range(count, 1, -1):
                roots[i], spans[i] = roots[i - 1], spans[i - 1]
            roots[0], roots[1], spans[0], spans[1] = node - half, node + half, half, half
            count += 1
            for child in (node - half, node + half):
                dead_from[child] = min(dead_from[child], dead_from[node])
    state.marks[ROOTS] = count


@inline
def oldest_candidate(state: State, winner: int) -> int:
    oldest = state.roots[0] // 2 * LEAF if state.marks[ROOTS] else state.marks[TAIL]
    return min(oldest, winner)


@inline
def needs_rebase(entry: float, rules: Rules) -> bool:
    """After one huge outlier, no digits would be left for what follows it."""
    return abs(entry) > 2.0**32 * rules.penalty > 0


@subroutine
def _rebase(state: State, winner: int, t: int) -> None:
    """Count from the winner on."""
    rarely()
    oldest, base = oldest_candidate(state, winner), state.entry[winner]
    for s in range(oldest, t):
        state.entry[s] -= base
    for node in range(oldest // LEAF * 2, state.marks[TAIL] // LEAF * 2):
        state.floor[node] = state.seen[node] = -math.inf


@kernel
def meet_paths(state: State, settled: int, oldest: int, first: int, stop: int, meeting: int) -> int:
    """The latest edge on the best paths to `meeting` and to the candidates from `first` to `stop`.

    All paths are known to pass through `settled`, and `oldest` is the first candidate of all.
    `meeting` is -1 at first.
    """
    previous = state.previous
    latest = -1
    for s in range(first, stop):
        if state.entry[s] == math.inf or previous[s] >= oldest:
            continue  # it has no path, or one through another candidate
        if meeting < 0:
            meeting = s
        elif previous[s] != latest:
            other = latest = previous[s]
            while other != meeting and min(other, meeting) > settled:
                if other > meeting:
                    other = previous[other]
                else:
                    meeting = previous[meeting]
            meeting = min(other, meeting)
    return meeting
