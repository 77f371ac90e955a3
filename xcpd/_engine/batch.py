"""Many series in compiled loops. On short ones, Python's overhead would outweigh the search.

The answers are those of `segment_recording`, bit for bit. A series is taken only if it needs
nothing but its cost and the exact search: no gap, no scaling, no features.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from xcpd._core.errors import SeriesError
from xcpd._core.failure import call_reraising
from xcpd._core.sampling import Sampling
from xcpd._core.signal import Signal
from xcpd._core.types import Floats, Ints
from xcpd._engine.constraints import Budget, Constraint, Count
from xcpd._engine.detections import Detections
from xcpd._engine.options import SeriesOptions
from xcpd._engine.outputs import outputs_of
from xcpd._engine.pipeline import PENALTY_OVER_ROUNDING
from xcpd._engine.settings import Settings
from xcpd._solvers.block_kernels import Rows
from xcpd._solvers.block_rules import BLOCK_RULES, with_budgets, with_counts
from xcpd._solvers.partitions import Partitions
from xcpd._solvers.problems import Problems
from xcpd.penalties import Penalty
from xcpd.searches import Pelt

FEWEST = 64
"""With fewer series in the archive than this round number, the loops are not worth compiling."""
_LONGEST = 1 << 17  # samples; a loop holds a whole series, and does not hear Ctrl-C within it

# The loops are used only if every other option has its default, and if no other output is wanted.
# So one that is added later can make a job slower, but is never ignored.
_OPTIONS_HEEDED = ("cost", "search", "min_size", "missing")
_OUTPUTS_GIVEN = {"n_breakpoints", "gain", "cost", "penalty", "n_samples", "breakpoint_index"}


def serves(
    settings: Settings, constraint: Constraint | type[Constraint], series: int, length: int
) -> bool:
    """Whether the loops can serve a job of this size, and are worth compiling."""
    value = constraint.value if isinstance(constraint, Constraint) else None
    traits = settings.cost.traits(len(settings.segmented))
    defaults = SeriesOptions().checked_values(Sampling())
    others = [name for name in defaults if name not in _OPTIONS_HEEDED]
    wanted = {name for name, output in outputs_of(evidence=False).items() if output.read}
    fills_lost_rows = settings.missing == "interpolate" and len(settings.clock.lost.before) > 0
    return (
        series >= FEWEST
        and 0 < length <= _LONGEST
        and (type(value) in BLOCK_RULES or not isinstance(value, Penalty))
        and type(settings.search) is Pelt
        and traits.running_sums > 0
        and traits.separable
        and settings.inputs.timing.own is None
        and not fills_lost_rows
        and all(getattr(settings, name) == defaults[name] for name in others)
        and wanted <= _OUTPUTS_GIVEN
    )


def segment_slabs(
    slabs: Iterable[Floats],
    length: int,
    settings: Settings,
    constraints: Constraint | list[Constraint | None],
) -> Iterator[Detections]:
    """The detections of those series that the loops can take, numbered across the slabs.

    Each slab is ``(series, samples, columns)``, with at most `length` samples. If each series has
    its own constraint, one that is invalid is None.
    """
    first = 0
    for slab in slabs:
        problems, stop = _posed(slab, length, settings), first + len(slab)
        own = constraints if isinstance(constraints, Constraint) else constraints[first:stop]
        try:
            if problems.lengths.any():
                yield _detections(problems, call_reraising(_solve, problems, own), first)
        except SeriesError:  # the cost is not finite somewhere; one at a time, the series is named
            pass
        first = stop


def _posed(slab: Floats, length: int, settings: Settings) -> Problems:
    """What `pose` makes of each series. Those that need more than this are left out."""
    if list(settings.order) != sorted(settings.order):
        slab = slab[..., settings.order]
    main, first_weight = len(settings.segmented), slab.shape[2] - settings.weighted
    values, covariates, weights = (
        np.ascontiguousarray(slab[..., columns])
        for columns in (slice(main), slice(main, first_weight), slice(first_weight, None))
    )
    traits, min_size = settings.cost.traits(main), settings.min_rows(Signal(list, 0, main))
    lead = min(traits.lags, min_size - traits.min_size)
    needed = min_size + traits.lags - lead
    lengths = _complete_lengths(slab, values, weights)
    lengths[lengths < max(needed, length if settings.missing == "raise" else 0)] = 0
    rows = Rows(values, covariates, weights, lengths)
    return Problems(rows, settings.cost, min_size, lead, lost=settings.clock.lost)


def _complete_lengths(slab: Floats, values: Floats, weights: Floats) -> Ints:
    """The length of each series without its padding; 0 if a sample is missing or invalid."""
    size, longest, columns = slab.shape
    lengths = np.full(size, longest)
    finite = np.isfinite(slab)
    if finite.all() and (weights > 0).all():
        return lengths
    # Each series is one line here, since NumPy is slow along a short last axis.
    finite[..., columns - weights.shape[2] :] &= weights > 0
    lines = finite.reshape(size, -1)
    lengths = np.where(lines.all(axis=1), longest, lines.argmin(axis=1) // columns)
    present = np.count_nonzero(~np.isnan(values.reshape(size, -1)), axis=1)
    rest_is_padding = present == lengths * values.shape[2]
    return lengths * (rest_is_padding & ~np.isinf(slab.reshape(size, -1)).any(axis=1))


def _solve(problems: Problems, constraints: Constraint | list[Constraint | None]) -> Partitions:
    if isinstance(constraints, Constraint):
        if isinstance(constraints.value, Penalty):
            return BLOCK_RULES[type(constraints.value)](constraints.value, problems)
        kinds, values = {type(constraints)}, np.full(len(problems), constraints.value, float)
    else:
        kinds = set(map(type, filter(None, constraints)))
        given = [each and each.value for each in constraints]
        values = np.array([x if isinstance(x, int | float) else np.nan for x in given], float)
    if Count in kinds:
        counts = np.nan_to_num(values, nan=-1).clip(max=_LONGEST)
        return with_counts(problems, counts.astype(np.int64))
    return with_budgets(problems, values) if Budget in kinds else problems.with_penalties(values)


def _detections(problems: Problems, found: Partitions, first: int) -> Detections:
    """Of the series whose answer is safe from rounding. The pipeline looks closer at the rest."""
    least_gains = np.full(len(problems), np.inf)
    np.minimum.at(least_gains, found.series(), found.gains)
    margins = np.where(found.penalty > 0, found.penalty, least_gains)
    found = found.only(found.rounding < margins / PENALTY_OVER_ROUNDING)
    solved, lags = np.flatnonzero(found.solved), problems.traits.lags
    with np.errstate(over="ignore", invalid="ignore"):  # the scale of huge values may be infinite
        outputs: dict[str, np.ndarray] = {
            "n_breakpoints": found.counts[solved],
            "n_samples": problems.lengths[solved] - lags,
            "cost": (found.cost * found.scale)[solved],
            "penalty": (found.penalty * found.scale)[solved],
            "breakpoint_index": found.rows + lags,
            "gain": found.gains * found.scale[found.series()],
        }
    return Detections(first + solved, outputs, problems.lengths[solved], {})
