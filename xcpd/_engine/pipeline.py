"""From one recording to its breakpoints."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from xcpd._core import gaps
from xcpd._core.errors import SeriesError
from xcpd._core.noise import measure_noise
from xcpd._core.recording import Recording
from xcpd._core.types import Bools, Ints
from xcpd._engine.alternation import alternate
from xcpd._engine.constraints import Budget, Constraint
from xcpd._engine.evidence import Evidence, weigh
from xcpd._engine.outputs import Detection  # older pickles look for it in this module
from xcpd._engine.posing import pose
from xcpd._engine.preparation import prepare
from xcpd._engine.settings import Settings
from xcpd._engine.small_changes import large_enough
from xcpd._engine.stretches import StretchByStretch
from xcpd._solvers.budget import within
from xcpd._solvers.problem import Partition, Problem
from xcpd.searches import Search

PENALTY_OVER_ROUNDING = 8
"""A penalty this many times the rounding of one cost is safe from it: a gain is a difference of
three costs, and a round number leaves a margin."""
TOO_MANY_DIGITS = (
    "the values span more digits than float64 sums can hold; if some are fill values or glitches, "
    "replace them with NaN"
)
_LARGEST_DEVIATION = 1e150  # its square is still finite


def segment_recording(
    recording: Recording, settings: Settings, constraint: Constraint
) -> tuple[Detection, gaps.Survey]:
    """Also returns where the recording has values, which its labels need."""
    recording, settings, choice = prepare(recording, settings)
    problem, survey, frames, placement = pose(recording, settings, fills=not constraint.is_named)
    partition = solve(problem, settings.search, constraint)
    unit, forced = partition.problem.unit, np.array(problem.forced, np.int64)
    chosen = _chosen(partition)
    slots = partition.positions[chosen]
    if frames.refine is not None:
        slots = _refined(frames.refine, slots, forced, settings)
    if settings.min_change is not None and len(slots):
        recording = replace(recording, start=survey.start, stop=survey.stop)
        rows, forced_rows = placement.rows_at(slots), placement.rows_at(forced)
        stays = large_enough(recording, settings, rows, forced_rows)
        partition, slots = _without(partition, np.flatnonzero(chosen)[~stays]), slots[stays]
        chosen = _chosen(partition)
        if isinstance(constraint, Budget) and not within(partition.cost, constraint.value):
            recording.warn("the cost is beyond the budget, since min_change removed breakpoints")
    listed: dict[str, np.ndarray] = {
        "breakpoints": placement.rows_at(slots),
        "gain": partition.gains[chosen] * unit,
    }
    if settings.evidence is not None:
        shares, earliest, latest = _evidence(partition, survey, settings, settings.evidence)
        listed["gain_share"] = shares
        listed["earliest"] = placement.rows_at(np.minimum(earliest, slots))
        listed["latest"] = placement.rows_at(np.maximum(latest, slots))
    if len(forced) or not (np.diff(listed["breakpoints"]) > 0).all():
        listed = _merged(listed, placement.rows_at(forced))
    detection = Detection(
        cost=partition.cost * unit,
        penalty=partition.penalty * unit,
        n_samples=problem.signal.length * problem.signal.step,
        features=choice,
        **listed,
    )
    return detection, survey


def _chosen(partition: Partition) -> Bools:
    """Which breakpoints the search chose, and `max_gap` did not force."""
    if not partition.problem.forced:
        return np.ones(len(partition.rows), bool)
    return ~np.isin(partition.rows, partition.problem.forced_rows)


def _without(partition: Partition, removed: Ints) -> Partition:
    """The partition without the breakpoints of these numbers, and with its cost and gains anew."""
    if not len(removed):
        return partition
    rest = partition.problem.partition_at(np.delete(partition.rows, removed))
    return rest.priced(partition.penalty)


def _refined(
    refine: Callable[[Ints, int, int], Ints], slots: Ints, forced: Ints, settings: Settings
) -> Ints:
    """The forced breakpoints stay where they are, but limit their neighbours."""
    if not len(forced):
        return refine(slots, settings.min_samples, settings.jump)
    together = np.sort(np.concatenate([slots, forced]))
    refined = refine(together, settings.min_samples, settings.jump)
    return refined[np.searchsorted(together, slots)]


def _merged(listed: dict[str, np.ndarray], forced: Ints) -> dict[str, np.ndarray]:
    """Add the forced breakpoints, with NaN for their gains. A gap keeps only one."""
    order = np.unique(np.concatenate([forced, listed["breakpoints"]]), return_index=True)[1]
    merged = {}
    for name, values in listed.items():
        blank = np.full((len(forced), *values.shape[1:]), np.nan)
        merged[name] = np.concatenate([forced if values.dtype.kind == "i" else blank, values])[
            order
        ]
    return merged


def _evidence(
    partition: Partition, survey: gaps.Survey, settings: Settings, confidence: float
) -> Evidence:
    """For the chosen breakpoints, with a share for every channel of the input."""
    live = np.array(settings.segmented)[survey.live[: len(settings.segmented)]]
    features, chosen = settings.features, _chosen(partition)
    by_channel = features is None or features.layout(len(live), settings.jump).by_channel
    evidence = weigh(partition, chosen, len(live) if by_channel else 1, confidence)
    shares = np.zeros((len(evidence.earliest), settings.channels))
    shares[:, live] = evidence.gain_share if by_channel else np.nan
    return evidence._replace(gain_share=shares)


def solve(problem: Problem, search: Search, constraint: Constraint) -> Partition:
    def solve_separable(problem: Problem, constraint: Constraint) -> Partition:
        partition = constraint.solve(problem, search)
        _require_precision(partition)
        return partition

    if problem.forced:
        search = StretchByStretch(search)
    if problem.traits.separable:
        return solve_separable(problem, constraint)
    return alternate(problem, constraint, solve_separable)


def _require_precision(partition: Partition) -> None:
    """Refuse an answer that rounding may have chosen."""
    problem, penalty = partition.problem, partition.penalty
    margin = penalty if penalty > 0 else partition.gains.min(initial=math.inf)
    if partition.rounding < margin / PENALTY_OVER_ROUNDING:
        return
    # A tiny margin is no fault if the rounding is also below the cost of one noisy sample.
    noise = measure_noise(problem.signal)
    deviation = min(noise.deviation[noise.varies].max(initial=0), _LARGEST_DEVIATION)
    if noise.varies.any() and partition.rounding >= deviation**problem.traits.scale_power:
        raise SeriesError(TOO_MANY_DIGITS)
