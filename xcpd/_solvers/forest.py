"""The state of the exact recursion: each edge's optimum, and a row of trees over the candidates.

`tree` searches the trees, and its docstring defines the terms. This module adds new candidates at
one end of the row, and drops dead ones from the other.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xcpd._core.jit import inline, kernel, natural, rarely
from xcpd._core.types import Floats, Ints

LEAF = 8
"""The number of candidates in a leaf.

Nodes are numbered from left to right: leaf i is node 2i, and the children of a node that spans w
leaves are w / 2 to either side of it. So no node is renumbered when trees merge or split.
"""
MAX_DEPTH = 64
"""No tree is deeper, since nodes are numbered by 64-bit integers."""
MAX_TREES = 3 * MAX_DEPTH
"""With room to spare: merging leaves one tree of each size, and splitting the oldest adds one."""
NEVER = 1 << 62
"""A row that no signal reaches, and to which a length can be added without overflow."""
# An entry of over so many penalties resolves only 20 of a float64's 52 bits below the penalty.
_MOST_PENALTIES_IN_ENTRY = 2.0**32


def _record_dtype(**fields: type) -> np.dtype:
    """A structured dtype whose fields can be read as attributes, in a kernel and in Python."""
    return np.dtype((np.record, list(fields.items())), align=True)


NODE = _record_dtype(
    floor=np.float64,  # a lower bound on its candidates' objective at the anchor
    anchor=np.int64,
    latest_bound=np.float64,  # kept only while it is a root
    failures=np.int64,  # how often its bound has failed since it was last scanned
    dead_from=np.int64,  # the row from which none of its candidates can win
)
TREE = _record_dtype(root=np.int64, span=np.int64)  # the span is the number of leaves
MARKS = _record_dtype(
    next=np.int64,  # the next edge to solve
    admitted=np.int64,  # the candidates before this one are at least min_size behind
    tail=np.int64,  # the candidates from this one on, the newcomers, are in no leaf yet
    winner=np.int64,  # the best candidate at the last search of the trees
    looked=np.int64,  # the edge at which the trees were last searched: the rivals' anchor
    trees=np.int64,  # the number of trees
    evaluations=np.int64,
    rivals=np.float64,  # the floor of all the candidates in that search except the winner
    newcomers=np.float64,  # a lower bound on the newcomers' objective
)
FIRST_MARKS = np.array([(1, 0, 0, 0, 0, 0, 0, -math.inf, -math.inf)], MARKS)
"""The marks of a search that has solved only edge 0, whose entry is 0."""
EDGE_MARKS = ("next", "admitted", "tail", "winner", "looked")
"""The marks that hold the number of an edge, and so must change when edges are renumbered."""


class State(NamedTuple):
    """The arrays that the kernel updates."""

    entry: Floats
    """For each edge: the cost of all that precedes a segment which starts there."""
    optimum: Floats
    """For each edge: the least cost up to it. It is used only in a layer of `opt`."""
    previous: Ints
    """For each edge: where the last segment of its best partition starts."""
    nodes: NDArray[np.record]
    trees: NDArray[np.record]
    """`TREE` records, the oldest first. Their roots are indices into `nodes`."""
    marks: NDArray[np.record]
    """A single `MARKS` record, which holds the scalars."""
    pending: Floats
    """Scratch for a walk: the left child's bound at each depth."""


@inline
def close_leaf(
    nodes: NDArray[np.record], trees: NDArray[np.record], marks: np.record, t: int, row: int
) -> None:
    """Make a leaf of the oldest newcomers, at the edge `t`, which follows so many rows."""
    count, number, span = marks.trees, marks.tail // LEAF * 2, 1
    marks.tail += LEAF
    # Merge trees of equal size, like the carry in a binary counter. The oldest stays a single leaf.
    while True:
        node = nodes[natural(number)]
        node.floor = node.latest_bound = -math.inf
        node.anchor, node.failures, node.dead_from = t, 0, NEVER
        if count < 2 or trees[natural(count - 1)].span != span:
            break
        count, number, span = count - 1, number - span, 2 * span
    newest, oldest, second = trees[natural(count)], trees[0], trees[1]
    newest.root, newest.span = number, span
    count += 1
    # Drop the oldest tree while it is dead, and split it until it is a leaf. Splitting loses no
    # useful bound: the winner is usually in that leaf, so its ancestors would be opened anyway.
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
def oldest_candidate(trees: NDArray[np.record], marks: np.record) -> int:
    """The earliest edge at which the last segment may still start."""
    oldest = trees[0].root // 2 * LEAF if marks.trees else marks.tail
    return min(oldest, marks.winner)


@inline
def needs_rebase(entry: float, penalty: float) -> bool:
    """Whether an entry is so large that later costs would lose their precision when added to it.

    That happens after one huge outlier.
    """
    return abs(entry) > _MOST_PENALTIES_IN_ENTRY * penalty > 0


@inline
def rebase(
    entry: Floats, nodes: NDArray[np.record], trees: NDArray[np.record], marks: np.record, t: int
) -> None:
    """Subtract the winner's entry from the live entries before `t`, and reset the bounds."""
    rarely()
    oldest, base = oldest_candidate(trees, marks), entry[marks.winner]
    for s in range(oldest, t):
        entry[s] -= base
    for number in range(oldest // LEAF * 2, marks.tail // LEAF * 2):
        node = nodes[number]
        node.floor = node.latest_bound = -math.inf
    marks.newcomers = -math.inf


@kernel
def trace_path(previous: Ints, start: int, stop: int, edges: Ints) -> int:
    """Return the number of edges on the best path from `start` to `stop`, including both.

    They are written in order at the end of `edges`, as far as there is room.
    """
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
    `meeting` is the result for the earlier candidates, or -1 in the first call.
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
