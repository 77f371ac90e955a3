"""Many series in one compiled loop. On short ones, Python's overhead would outweigh the search.

The loop calls the same kernels as `segment_recording`, so its answers are the same bit for bit. It
takes a series only if that needs nothing but the search: no gap, no scaling, no features.
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from xcpd._core import double_double as dd
from xcpd._core.errors import SeriesError
from xcpd._core.failure import call_reraising
from xcpd._core.jit import inline, kernel
from xcpd._core.running_sums import SUMS, Scratch, SumsTable, Terms, accumulate
from xcpd._core.sampling import Sampling
from xcpd._core.signal import Signal
from xcpd._core.sums import start_sums
from xcpd._core.types import Floats, Ints
from xcpd._engine.constraints import Constraint, Penalised
from xcpd._engine.detections import Detections
from xcpd._engine.options import SeriesOptions
from xcpd._engine.outputs import outputs_of
from xcpd._engine.pipeline import PENALTY_OVER_ROUNDING
from xcpd._engine.settings import Settings
from xcpd._solvers.evaluation import appraise_segments
from xcpd._solvers.forest import FIRST_MARKS, NEVER, State, trace_path
from xcpd._solvers.frontier import Frontier
from xcpd._solvers.problem import Problem
from xcpd._solvers.tree import Rules, advance
from xcpd.costs import Cost
from xcpd.searches import Pelt

FEWEST = 64
"""With fewer series in the archive than this round number, the loop is not worth compiling."""
_LONGEST = 1 << 17  # samples; the loop holds a whole series, and does not hear Ctrl-C within it
_LARGEST_ROUNDING = 1e200  # below it, the sums are far from overflow when a kernel squares them

# The loop is used only if every other option has its default, and if no other output is wanted. So
# one that is added later can make a job slower, but is never ignored.
_OPTIONS_HEEDED = ("cost", "search", "min_size", "missing")
_OUTPUTS_GIVEN = {"n_breakpoints", "gain", "cost", "penalty", "n_samples", "breakpoint_index"}


def penalty_for(
    settings: Settings, constraint: Constraint | type[Constraint], series: int, length: int
) -> float | None:
    """The penalty for the loop, if that can serve a job of this size and is worth compiling."""
    if not (isinstance(constraint, Penalised) and isinstance(constraint.value, float)):
        return None
    defaults = SeriesOptions().checked_values(Sampling())
    others = [name for name in defaults if name not in _OPTIONS_HEEDED]
    wanted = {name for name, output in outputs_of(evidence=False).items() if output.read}
    applies = (
        series >= FEWEST
        and 0 < length <= _LONGEST
        and type(settings.search) is Pelt
        and _sums_the_samples(settings.cost, settings.channels)
        and settings.missing != "raise"
        and not settings.extras
        and all(getattr(settings, name) == defaults[name] for name in others)
        and wanted <= _OUTPUTS_GIVEN
    )
    return constraint.value if applies else None


def _sums_the_samples(cost: Cost, channels: int) -> bool:
    """Whether it has running sums of the samples as they are, which need no look at them first."""
    traits = cost.traits(channels)
    learns = traits.looks_ahead or traits.gauge is not None or not traits.separable
    return bool(traits.running_sums) and type(cost).transform is Cost.transform and not learns


class _Summing(NamedTuple):
    """What `accumulate` needs, for one series after another."""

    terms: Terms
    centred: bool
    scratch: Scratch
    total: Floats
    nothing: Floats
    """No covariates, and no weights."""


class _Tracing(NamedTuple):
    first_marks: np.ndarray
    """Those from which each search starts."""
    edges: Ints
    costs: Floats
    """With `edges`, scratch for one series' partition."""


class _Results(NamedTuple):
    """A line for each series that the loop segments, and for each of their breakpoints."""

    numbers: Ints
    counts: Ints
    lengths: Ints
    costs: Floats
    breakpoints: Ints
    gains: Floats


def segment_slabs(
    slabs: Iterable[Floats], length: int, settings: Settings, penalty: float
) -> Iterator[Detections]:
    """The detections of those series that the loop can take, numbered across the slabs.

    Each slab is ``(series, samples, channels)``, with at most `length` samples.
    """
    blank = Signal.of(np.zeros((1, settings.channels)))
    problem = Problem(blank, settings.cost, settings.min_rows(blank))
    declared = settings.cost.sums(blank)
    sums, frontier = start_sums(declared, blank), Frontier(problem, penalty)
    sums.reserve(frontier.buffers, length + 1)
    frontier.reserve(length + 1)
    columns, rows, first = sums.high.shape[1], np.arange(length + 1), 0
    total, nothing = np.empty((2, columns)), np.empty((length, 0))
    summing = _Summing(sums.terms, bool(declared.centred), Scratch.of(columns), total, nothing)
    tracing = _Tracing(FIRST_MARKS, np.empty(length + 1, np.int64), np.empty(length))
    search = sums.table(), rows, frontier.state, frontier.rules
    for values in slabs:
        size, room = len(values), len(values) * (values.shape[1] // problem.min_size)
        numbers, counts, lengths = np.empty((3, size), np.int64)
        results = _Results(
            numbers, counts, lengths, np.empty(size), np.empty(room, np.int64), np.empty(room)
        )
        try:
            done, listed = call_reraising(_segment_each, values, summing, *search, tracing, results)
        except SeriesError:  # the cost is not finite somewhere; one at a time, the series is named
            done = listed = 0
        outputs: dict[str, np.ndarray] = {
            "n_breakpoints": counts[:done],
            "n_samples": lengths[:done],
            "cost": results.costs[:done] + declared.constant_per_row * lengths[:done],
            "penalty": np.full(done, penalty),
            "breakpoint_index": results.breakpoints[:listed].copy(),
            "gain": results.gains[:listed].copy(),
        }
        yield Detections(first + numbers[:done], outputs, lengths[:done], {})
        first += size
    frontier.buffers.recycle([sums.high, sums.low, sums.rows, sums.positions, *frontier.grown()])


@kernel
def _segment_each(
    values: Floats,
    summing: _Summing,
    table: SumsTable,
    rows: Ints,
    state: State,
    rules: Rules,
    tracing: _Tracing,
    results: _Results,
) -> tuple[int, int]:
    """Returns how many series it segmented, and how many breakpoints they have in all."""
    done = listed = 0
    # Half of what the pipeline accepts without further checks, to be well clear of its limit.
    most_rounding = min(rules.penalty / (2 * PENALTY_OVER_ROUNDING), _LARGEST_ROUNDING)
    for i in range(len(values)):
        n = _unpadded_length(values[i])
        if n < rules.min_size or not _sum_up(values[i, :n], summing, table, rows, most_rounding):
            continue
        state.marks[0], state.entry[0] = tracing.first_marks[0], 0.0
        advance(table, rows, state, rules, n + 1, n + 1, NEVER)

        edges = tracing.edges[
            len(tracing.edges) - trace_path(state.previous, 0, n, tracing.edges) :
        ]
        count = len(edges) - 2
        for k in range(count):
            results.breakpoints[listed + k] = edges[k + 1]
        gains = results.gains[listed:]
        cost = appraise_segments(table, edges, 0, count + 1, 0.0, tracing.costs, gains)
        results.numbers[done], results.counts[done], results.lengths[done] = i, count, n
        results.costs[done] = cost
        done, listed = done + 1, listed + count
    return done, listed


@inline
def _sum_up(
    series: Floats, summing: _Summing, table: SumsTable, rows: Ints, most_rounding: float
) -> bool:
    """Fill the table's running sums. False if they are too large, or if a value is not finite."""
    (terms, centred, scratch, total, nothing), n = summing, len(series)
    for column in range(total.shape[1]):
        total[0, column] = total[1, column] = 0.0
    for j in range(series.shape[1] if centred else 0):
        terms.origin[j] = series[0, j]
    accumulate(series, nothing, nothing, rows[:n], 0, terms, scratch, total, table.high, table.low)
    for column in range(total.shape[1]):
        if column >= SUMS and not dd.RESOLUTION * abs(total[0, column]) < most_rounding:
            return False
        table.high[n, column], table.low[n, column] = dd.exact_sum(
            total[0, column], total[1, column]
        )
    return True


@inline
def _unpadded_length(values: Floats) -> int:
    for n in range(len(values), 0, -1):
        for j in range(values.shape[1]):
            if not math.isnan(values[n - 1, j]):
                return n
    return 0
