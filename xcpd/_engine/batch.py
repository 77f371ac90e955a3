"""Many series in one compiled loop. On short ones, Python's overhead would outweigh the search.

It is for `l2` with a number as the penalty, and calls the same kernels as the general path, so the
answers are the same bit for bit. A series that is in any way unusual is left to that path.
"""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from xcpd._core import double_double as dd
from xcpd._core.jit import inline, kernel
from xcpd._core.running_sums import Scratch, Terms, accumulate
from xcpd._core.signal import Piece, Signal
from xcpd._core.sums import start_sums
from xcpd._core.types import Floats, Ints
from xcpd._engine.constraints import Constraint, Penalised
from xcpd._engine.settings import Settings
from xcpd._solvers.evaluation import appraise_segments
from xcpd._solvers.forest import FIRST_MARKS, NEVER, State, trace_path
from xcpd._solvers.frontier import Frontier
from xcpd._solvers.problem import Problem
from xcpd._solvers.tree import Rules, advance
from xcpd.costs import L2
from xcpd.searches import Pelt

_LONGEST = 1 << 17  # the loop holds a whole series, and does not hear Ctrl-C within it
FEWEST = 64
"""Series in an archive, below which it is not worth compiling."""


class Answers(NamedTuple):
    counts: Ints
    """-1 for a series that was left."""
    lengths: Ints
    """Before the padding."""
    costs: Floats
    breakpoints: Ints
    gains: Floats


class _Spare(NamedTuple):
    marks: Any
    """Those from which each search starts."""
    edges: Ints
    costs: Floats
    """With `edges`, scratch for one series' partition."""


def applies(
    settings: Settings, constraint: Constraint | type[Constraint], series: int, length: int
) -> bool:
    plain = settings.scale, settings.features, settings.evidence, settings.extras, settings.jump
    return (
        (type(settings.cost), type(settings.search), plain) == (L2, Pelt, (None, None, None, 0, 1))
        and settings.missing != "raise"
        and isinstance(constraint, Penalised)
        and isinstance(constraint.value, float)
        and series >= FEWEST
        and 0 < length <= _LONGEST
    )


def segment_many(
    slabs: Iterable[Floats], length: int, settings: Settings, penalty: float
) -> Answers:
    """Each slab is ``(series, samples, channels)``, with at most `length` samples, and with no
    more series than the first."""
    parts, buffers = [], None
    for values in slabs:
        series, _, channels = values.shape
        if buffers is None:
            rows, nothing = np.arange(length + 1), np.empty((length, 0))
            signal = Signal(list, 0, channels).holding(
                [Piece(np.zeros((1, channels)), rows, rows, nothing, nothing)]
            )
            problem = Problem(signal, settings.cost, settings.min_rows(signal))
            sums, frontier = start_sums(L2().sums(signal), signal), Frontier(problem, penalty)
            sums.reserve(frontier.buffers, length + 1)
            frontier.reserve(length + 1)
            width, most = sums.high.shape[1], series * (length // problem.min_size)
            buffers = (
                nothing,
                rows,
                sums.terms,
                Scratch.of(width),
                np.empty((2, width)),
                sums.table(),
                _Spare(FIRST_MARKS, np.empty(length + 1, np.int64), np.empty(length)),
            )
            breakpoints, gains = np.empty(most, np.int64), np.empty(most)
        counts, lengths = np.full((2, series), -1)
        answers = Answers(counts, lengths, np.zeros(series), breakpoints, gains)
        found = _each(values, *buffers, frontier.state, frontier.rules, answers)
        parts.append((*answers[:3], breakpoints[:found].copy(), gains[:found].copy()))
    frontier.buffers.recycle([sums.high, sums.low, sums.rows, sums.positions, *frontier.grown()])
    return Answers(*map(np.concatenate, zip(*parts, strict=True)))


@kernel
def _each(
    values: Floats, nothing: Floats, rows: Ints, terms: Terms, scratch: Scratch, total: Floats,
    table: Any, spare: _Spare, state: State, rules: Rules, answers: Answers,
) -> int:  # fmt: skip
    found = 0
    for i in range(len(values)):
        n = _unpadded(values[i])
        if n < rules.min_size:
            continue
        for column in range(total.shape[1]):
            total[0, column] = total[1, column] = 0.0
        for j in range(values.shape[2]):
            terms.origin[j] = values[i, 0, j]
        accumulate(
            values[i, :n],
            nothing,
            nothing,
            rows[:n],
            0,
            terms,
            scratch,
            total,
            table.high,
            table.low,
        )
        if not dd.RESOLUTION * total[0, -1] < min(rules.penalty / 16, 1e200):
            continue  # also if it has a gap or an infinity
        for column in range(total.shape[1]):
            table.high[n, column], table.low[n, column] = dd.exact_sum(
                total[0, column], total[1, column]
            )
        state.marks[0], state.entry[0] = spare.marks[0], 0.0
        advance(table, rows, state, rules, n + 1, n + 1, NEVER)

        edges = spare.edges[len(spare.edges) - trace_path(state.previous, 0, n, spare.edges) :]
        count = len(edges) - 2
        for k in range(count):
            answers.breakpoints[found + k] = edges[k + 1]
        gains = answers.gains[found:]
        answers.costs[i] = appraise_segments(table, edges, 0, count + 1, 0.0, spare.costs, gains)
        answers.counts[i], answers.lengths[i], found = count, n, found + count
    return found


@inline
def _unpadded(values: Floats) -> int:
    for n in range(len(values), 0, -1):
        for j in range(values.shape[1]):
            if not math.isnan(values[n - 1, j]):
                return n
    return 0
