"""What the exact recursion remembers: each edge's optimum, and a row of trees over the candidates.

`tree` searches the trees. This module grows them at one end, and cuts them at the other.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xcpd._core.jit import inline, kernel, natural, rarely
from xcpd._core.types import Floats, Ints

LEAF = 8
"""Candidates in a leaf. Nodes are numbered in order: leaf i is node 2i, and a node that spans w
leaves has its children w / 2 to either side. So the trees can grow at one end and be cut at the
other."""
MAX_DEPTH = 64
MAX_TREES = 3 * MAX_DEPTH
NEVER = 1 << 62


def _record(**fields: type) -> np.dtype[Any]:
    """Its fields are attributes, in a kernel and in Python."""
    return np.dtype((np.record, list(fields.items())), align=True)


NODE = _record(
    floor=np.float64,  # a lower bound on its candidates' objective at the anchor
    anchor=np.int64,
    seen=np.float64,  # its latest bound, while it is a root
    failures=np.int64,  # of its bound, since it was last scanned
    dead_from=np.int64,  # the row from which none of its candidates can win
)
TREE = _record(root=np.int64, span=np.int64)
MARKS = _record(
    next=np.int64,  # the next edge to solve
    admitted=np.int64,  # the candidates before this one are at least min_size behind
    tail=np.int64,  # the candidates from this one on, the newcomers, are in no leaf yet
    winner=np.int64,
    looked=np.int64,  # the edge at which the trees were last looked at: the rivals' anchor
    trees=np.int64,  # how many there are
    evaluations=np.int64,
    rivals=np.float64,  # the floor of all candidates that were looked at, but the winner
    newcomers=np.float64,  # a lower bound on their objective
)
FIRST_MARKS = np.array([(1, 0, 0, 0, 0, 0, 0, -math.inf, -math.inf)], MARKS)
"""Of a search that has solved only edge 0, whose entry is 0."""
EDGE_MARKS = ("next", "admitted", "tail", "winner", "looked")
"""Those that are the number of an edge."""


class State(NamedTuple):
    entry: Floats
    """For each edge: the cost of all that precedes a segment which starts there."""
    optimum: Floats
    """For each edge, in a layer of `opt` only."""
    previous: Ints
    """For each edge: where the last segment of its best partition starts."""
    nodes: NDArray[Any]
    trees: NDArray[Any]
    """Oldest first."""
    marks: NDArray[Any]
    """One record."""
    pending: Floats
    """Scratch for a walk: the left child's bound at each depth."""


@inline
def close_leaf(nodes: NDArray[Any], trees: NDArray[Any], marks: Any, t: int, row: int) -> None:
    """Make a leaf of the oldest newcomers, at the edge `t`, which follows so many rows."""
    count, number, span = marks.trees, marks.tail // LEAF * 2, 1
    marks.tail += LEAF
    while True:  # merge equal trees like a carry, but leave the oldest a leaf
        node = nodes[natural(number)]
        node.floor = node.seen = -math.inf
        node.anchor, node.failures, node.dead_from = t, 0, NEVER
        if count < 2 or trees[natural(count - 1)].span != span:
            break
        count, number, span = count - 1, number - span, 2 * span
    newest, oldest, second = trees[natural(count)], trees[0], trees[1]
    newest.root, newest.span = number, span
    count += 1
    # Drop what is dead from the old end. Splitting the oldest tree to get at it costs nothing:
    # the winner is usually there, so its ancestors would be opened at every step.
    while count > 0:
        number, half = natural(oldest.root), oldest.span // 2
        dead_from = nodes[number].dead_from
        if dead_from <= row:
            count -= 1
            for i in range(count):
                trees[i] = trees[i + 1]
        elif half:
            for i in range(count, 1, -1):
                trees[natural(i)] = trees[natural(i - 1)]
            oldest.root, second.root = number - half, number + half
            oldest.span = second.span = half
            count += 1
            for child in (nodes[natural(number - half)], nodes[natural(number + half)]):
                child.dead_from = min(child.dead_from, dead_from)
        else:
            break
    marks.trees = count


@inline
def oldest_candidate(trees: NDArray[Any], marks: Any) -> int:
    oldest = trees[0].root // 2 * LEAF if marks.trees else marks.tail
    return min(oldest, marks.winner)


@inline
def needs_rebase(entry: float, penalty: float) -> bool:
    """After one huge outlier, no digits would be left for what follows it."""
    return abs(entry) > 2.0**32 * penalty > 0


@inline
def rebase(entry: Floats, nodes: NDArray[Any], trees: NDArray[Any], marks: Any, t: int) -> None:
    """Count from the winner on, in the entries before `t`. No bound holds any longer."""
    rarely()
    oldest, base = oldest_candidate(trees, marks), entry[marks.winner]
    for s in range(oldest, t):
        entry[s] -= base
    for number in range(oldest // LEAF * 2, marks.tail // LEAF * 2):
        node = nodes[number]
        node.floor = node.seen = -math.inf
    marks.newcomers = -math.inf


@kernel
def trace_path(previous: Ints, start: int, stop: int, edges: Ints) -> int:
    """Count the edges of the best path from `start` to `stop`, with both, and end `edges` with
    them if there is room."""
    count = 0
    while True:
        count += 1
        if count <= len(edges):
            edges[natural(len(edges) - count)] = stop
        if stop <= start:
            return count
        stop = previous[natural(stop)]


@kernel
def meet_paths(
    entry: Floats, previous: Ints, settled: int, oldest: int, first: int, stop: int, meeting: int
) -> int:
    """The latest edge on the best paths to `meeting` and to the candidates from `first` to `stop`.

    All paths are known to pass through `settled`, and `oldest` is the first candidate of all.
    `meeting` is -1 at first.
    """
    latest = -1
    for s in range(first, stop):
        if entry[s] == math.inf or previous[s] >= oldest:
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
