"""The buffers of the exact recursion, and the Python loop that drives its kernel."""

import numpy as np

from xcpd._core.tables import Table, block_stop
from xcpd._core.types import Floats, Ints
from xcpd._core.workspace import Buffers
from xcpd._solvers import forest, tree
from xcpd._solvers.forest import LEAF, NEVER, State
from xcpd._solvers.length_prior import with_length_prior
from xcpd._solvers.problem import Problem
from xcpd._solvers.tree import Rules

# Both are round numbers that affect only time and memory.
# `common_ancestor` releases the pages that it has read from disk after every so many edges.
_EDGES_PER_RELEASE = 1 << 21
# A path with more edges than this is traced twice, the first time only to count them.
_USUAL_PATH = 256


class Frontier:
    """The state of one exact search, which `advance` carries forward edge by edge."""

    # Three arrays of 8 bytes for each edge, and two nodes for each leaf.
    BYTES_PER_EDGE = 3 * 8 + forest.NODE.itemsize * 2 // LEAF

    def __init__(self, problem: Problem, penalty: float, *, is_layer: bool = False) -> None:
        traits = problem.traits
        self.buffers, self._pace = Buffers(problem.signal.workspace), problem.pace()
        self.rules = Rules(
            penalty=float(penalty),
            min_size=problem.min_size,
            lag=max(traits.pruning_lag, traits.min_size),
            prune=bool(traits.prunable),
            rising=bool(traits.prunable and traits.non_negative and problem.length_prior is None),
            is_layer=is_layer,
        )
        self._length_prior = problem.length_prior
        self.state = State(
            entry=np.zeros(1),
            optimum=np.zeros(1),
            previous=np.zeros(1, np.int64),
            nodes=np.empty(0, forest.NODE),
            trees=np.empty(forest.MAX_TREES, forest.TREE),
            marks=forest.FIRST_MARKS.copy(),
            pending=np.empty(forest.MAX_DEPTH),
        )

    @property
    def solved(self) -> int:
        """How many edges have been solved."""
        return self.state.marks["next"].item()

    @property
    def evaluations(self) -> int:
        return self.state.marks["evaluations"].item()

    def grown(self) -> list[np.ndarray]:
        """The arrays that `reserve` took from `buffers`, so that they can be recycled."""
        return [self.state.entry, self.state.previous, self.state.nodes]

    def reserve(self, capacity: int, discard: int = 0) -> None:
        """Make room for so many edges, after dropping the first `discard`, a multiple of LEAF."""
        state, marks = self.state, self.state.marks
        edges = discard, self.solved, capacity
        nodes = discard // LEAF * 2, marks["tail"].item() // LEAF * 2, capacity // LEAF * 2 + 2
        moved = self.buffers.moved
        self.state = state._replace(
            entry=moved(state.entry, *edges),
            optimum=np.empty(capacity) if self.rules.is_layer else state.optimum,
            previous=moved(state.previous, *edges, minus=discard),
            nodes=moved(state.nodes, *nodes, minus=discard, field="anchor"),
        )
        if discard:
            for name in forest.EDGE_MARKS:
                marks[name] -= discard
            state.trees["root"] -= nodes[0]

    def advance(
        self,
        table: Table,
        rows: Ints,
        size: int,
        entries: Floats | None = None,
        *,
        ended: bool = True,
    ) -> None:
        """Solve the first `size` edges.

        In a layer of the search for a count, `entries` are the optima of the layer before.
        Otherwise each edge's entry is its own optimum plus the penalty.

        Unless the signal has `ended`, the last few edges may wait for those that follow them.
        """
        if entries is not None:
            self.state.entry[:size] = entries
        table = with_length_prior(table, rows, self._length_prior)
        stop = size if ended else size + 1 - block_stop(table, 0, NEVER)
        self._pace.resume()
        while self.solved < stop:
            self._run_kernel(table, rows, stop, size, self._pace.effort())
            self.buffers.release()

    def _run_kernel(self, table: Table, rows: Ints, stop: int, size: int, effort: int) -> None:
        tree.advance(table, rows, self.state, self.rules, stop, size, effort)

    def oldest_candidate(self) -> int:
        """The earliest edge at which the last segment may still start."""
        return int(forest.oldest_candidate(self.state.trees, self.state.marks[0]))

    def common_ancestor(self, settled: int) -> int:
        """The latest edge that the best paths to all candidates share. They all share `settled`."""
        oldest, meeting = self.oldest_candidate(), -1
        if oldest <= settled:
            return settled
        for first in range(oldest, self.solved, _EDGES_PER_RELEASE):
            stop = min(first + _EDGES_PER_RELEASE, self.solved)
            meeting = forest.meet_paths(
                self.state.entry, self.state.previous, settled, oldest, first, stop, meeting
            )
            self.buffers.release()
        return max(meeting, settled)

    def path(self, start: int, stop: int) -> Ints:
        """The edges of the best path from `start` to `stop`, with both."""
        edges = np.empty(_USUAL_PATH, np.int64)
        while (count := forest.trace_path(self.state.previous, start, stop, edges)) > len(edges):
            edges = np.empty(count, np.int64)
        return edges[-count:]
