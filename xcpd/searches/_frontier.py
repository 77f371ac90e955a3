"""The buffers of the exact recursion, and the Python loop that drives its kernel."""

from typing import Any

import numpy as np

from xcpd._core.jit import Table
from xcpd._core.pace import Pace
from xcpd._core.types import Floats, Ints
from xcpd._core.workspace import Buffers
from xcpd.searches import _tree
from xcpd.searches._base import Problem
from xcpd.searches._length_prior import with_length_prior
from xcpd.searches._tree import LEAF, Rules, State

_SLICE = 1 << 21  # edges, between which pages that were read from disk are released


class Frontier:
    BYTES_PER_EDGE = 3 * 8 + 5 * 8 * 2 // LEAF

    def __init__(self, problem: Problem, penalty: float) -> None:
        cost, signal = problem.cost, problem.signal
        self.buffers, self._pace = Buffers(signal.workspace), Pace()
        lag = cost._lag(signal.channels)
        rising = cost._prunable and cost._never_negative and problem.length_prior is None
        self.rules = Rules(float(penalty), problem.min_size, lag, cost._prunable, rising)
        self._length_prior = problem.length_prior
        marks = np.zeros(_tree.MARKS, np.int64)
        marks[_tree.NEXT] = 1
        self.state = State(
            entry=np.zeros(1), optimum=np.zeros(1), previous=np.zeros(1, np.int64),
            floor=np.empty(0), anchor=np.empty(0, np.int64), seen=np.empty(0),
            failures=np.empty(0, np.int64), dead_from=np.empty(0, np.int64),
            roots=np.zeros(_tree.MAX_ROOTS, np.int64), spans=np.zeros(_tree.MAX_ROOTS, np.int64),
            marks=marks, rivals=np.full(2, -np.inf), pending=np.empty(64),
        )  # fmt: skip

    @property
    def solved(self) -> int:
        return int(self.state.marks[_tree.NEXT])

    @property
    def evaluations(self) -> int:
        return int(self.state.marks[_tree.EVALUATIONS])

    def grown(self) -> list[Any]:
        return [self.state.entry, *self.state[2 : State._fields.index("roots")]]

    def reserve(self, capacity: int, discard: int = 0) -> None:
        """Make room for so many edges, after dropping the first `discard`, a multiple of LEAF."""
        state, marks = self.state, self.state.marks
        edges = discard, self.solved, capacity
        nodes = discard // LEAF * 2, marks[_tree.TAIL] // LEAF * 2, capacity // LEAF * 2 + 2
        moved = self.buffers.moved
        self.state = state._replace(
            entry=moved(state.entry, *edges),
            optimum=np.empty(capacity) if self.rules.penalty == np.inf else state.optimum,
            previous=moved(state.previous, *edges, minus=discard),
            floor=moved(state.floor, *nodes),
            anchor=moved(state.anchor, *nodes, minus=discard),
            seen=moved(state.seen, *nodes),
            failures=moved(state.failures, *nodes),
            dead_from=moved(state.dead_from, *nodes),
        )
        marks[[_tree.NEXT, _tree.ADMITTED, _tree.TAIL, _tree.WINNER, _tree.LOOKED]] -= discard
        state.roots[:] -= nodes[0]

    def advance(self, table: Table, rows: Ints, stop: int, entries: Floats | None = None) -> None:
        """Solve the edges before `stop`. Segments follow each other, or else these `entries`."""
        if entries is not None:
            self.state.entry[:stop] = entries
        table = with_length_prior(table, rows, self._length_prior)
        self._pace.resume()
        while self.solved < stop:
            self._step(table, rows, stop, self._pace.effort())
            self.buffers.release()

    def _step(self, table: Table, rows: Ints, stop: int, effort: int) -> None:
        _tree.advance(table, rows, self.state, self.rules, stop, effort)

    def oldest_candidate(self) -> int:
        return int(_tree.oldest_candidate(self.state, self.state.marks[_tree.WINNER]))

    def common_ancestor(self, settled: int) -> int:
        """The latest edge on the best path to every candidate, given an earlier such edge."""
        oldest, meeting = self.oldest_candidate(), -1
        if oldest <= settled:
            return settled
        for first in range(oldest, self.solved, _SLICE):
            stop = min(first + _SLICE, self.solved)
            meeting = _tree.meet_paths(self.state, settled, oldest, first, stop, meeting)
            self.buffers.release()
        return max(meeting, settled)

    def path(self, start: int, stop: int) -> list[int]:
        """The edges after `start` on the best path to `stop`, which is the last of them."""
        edges = []
        while stop > start:
            edges.append(stop)
            stop = self.state.previous.item(stop)
        return edges[::-1]
