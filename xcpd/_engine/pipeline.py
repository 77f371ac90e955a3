"""From one recording to its breakpoints."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xcpd._core import gaps
from xcpd._core.errors import SeriesError, Status
from xcpd._core.frames import Frames
from xcpd._core.moments import channel_moments
from xcpd._core.noise import measure_noise
from xcpd._core.recording import Recording
from xcpd._core.signal import Signal
from xcpd._core.types import Bools
from xcpd._engine.alternation import alternate
from xcpd._engine.constraints import Constraint
from xcpd._engine.evidence import weigh
from xcpd._engine.outputs import Detection  # older pickles look for it in this module
from xcpd._engine.settings import Settings
from xcpd._solvers.problem import Partition, Problem
from xcpd.costs import Cost
from xcpd.features import Feature
from xcpd.searches import Search

PENALTY_OVER_ROUNDING = 8
"""A penalty this many times the rounding of one cost is safe from it: a gain is a difference of
three costs, and a round number leaves a margin."""
TOO_MANY_DIGITS = (
    "the values span more digits than float64 sums can hold; if some are fill values or glitches, "
    "replace them with NaN"
)
_LARGEST_DEVIATION = 1e150  # its square is still finite


class Posed(NamedTuple):
    """A recording that is ready to be searched."""

    problem: Problem
    survey: gaps.Survey
    frames: Frames
    """With no features, each complete sample is a frame."""


def segment_recording(
    recording: Recording, settings: Settings, constraint: Constraint
) -> tuple[Detection, gaps.Survey]:
    """Also returns where the recording has values, which its labels need."""
    problem, survey, frames = pose(recording, settings)
    partition = solve(problem, settings.search, constraint)
    breakpoints, unit = partition.positions, partition.problem.unit
    if frames.refine is not None:
        breakpoints = frames.refine(breakpoints, settings.min_samples, settings.jump)
    detection = Detection(
        breakpoints=breakpoints,
        cost=partition.cost * unit,
        penalty=partition.penalty * unit,
        gain=partition.gains * unit,
        n_samples=problem.signal.length * problem.signal.step,
    )
    if settings.evidence is not None:
        detection = _with_evidence(detection, partition, survey, settings, settings.evidence)
    return detection, survey


def _with_evidence(
    detection: Detection,
    partition: Partition,
    survey: gaps.Survey,
    settings: Settings,
    confidence: float,
) -> Detection:
    live = np.array(settings.segmented)[survey.live[: len(settings.segmented)]]
    features = settings.features
    by_channel = features is None or features.layout(len(live), settings.jump).by_channel
    evidence = weigh(partition, len(live) if by_channel else 1, confidence)
    shares = np.zeros((len(detection.breakpoints), settings.channels))
    shares[:, live] = evidence.gain_share if by_channel else np.nan
    return replace(
        detection,
        gain_share=shares,
        earliest=np.minimum(evidence.earliest, detection.breakpoints),
        latest=np.maximum(evidence.latest, detection.breakpoints),
    )


def arranged(recording: Recording, settings: Settings) -> Recording:
    """The recording with the columns that are segmented first."""
    order = list(settings.order)
    if order != sorted(order):
        recording = recording.mapped(lambda values: values[:, order])
    if not settings.extras:
        return recording
    return replace(recording, extras=settings.extras, weighted=settings.weighted)


def pose(recording: Recording, settings: Settings) -> Posed:
    """Deal with missing values, scale and features, and check that enough is left."""
    allow_missing = settings.missing != "raise"
    recording = arranged(recording.unpadded() if allow_missing else recording, settings).loaded()
    survey = gaps.take_survey(recording, allow_missing=allow_missing)
    if settings.missing == "interpolate" and not survey.complete:
        recording = gaps.interpolate(recording, survey)
    live = survey.live[: recording.main]
    recording = gaps.trim(recording, survey)
    if settings.scale is not None:
        recording = _standardise(recording, settings.scale)
    cost = settings.cost
    if not live.all():
        if settings.features is not None:
            live = _live_features(settings.features, live, settings.jump)
        cost = cost.select(live)
    if settings.features is None:
        frames = Frames(gaps.complete_samples(recording, settings.jump))
    else:
        frames = settings.features.frames(recording, settings.jump)
    return Posed(problem_of(frames.signal, cost, settings), survey, frames)


def _live_features(feature: Feature, live: Bools, jump: int) -> Bools:
    """Which features there are, when only some channels have values."""
    layout = feature.layout(len(live), jump)
    if not layout.by_channel:
        raise SeriesError(f"channel {live.argmin()} has no values, but the features expect all")
    return np.tile(live, layout.channels // len(live))


def problem_of(signal: Signal, cost: Cost, settings: Settings) -> Problem:
    min_size, traits = settings.min_rows(signal), cost.traits(signal.channels)
    # The rows that a cost uses up count towards the first segment, as far as it can spare them.
    lead = min(traits.lags, min_size - traits.min_size)
    if signal.length < (needed := min_size + traits.lags - lead):
        unit = (
            "samples" if settings.features is None else f"frames (one every {signal.step} samples)"
        )
        raise SeriesError(
            f"the series has {signal.length} complete {unit}, but one segment needs {needed}; "
            "lower min_size",
            Status.TOO_SHORT,
        )
    return Problem(cost.transform(signal), cost, min_size, lead, untransformed=signal)


def _standardise(recording: Recording, scale: str) -> Recording:
    signal = gaps.complete_samples(recording, 1)
    centre, deviation = channel_moments((piece.values for piece in signal), signal.channels)
    if scale == "noise":
        deviation = measure_noise(signal).deviation
    centre = np.append(centre, np.zeros(recording.extras))
    deviation = np.append(deviation, np.ones(recording.extras))
    return recording.mapped(lambda values: (values - centre) / deviation)


def solve(problem: Problem, search: Search, constraint: Constraint) -> Partition:
    def solve_separable(problem: Problem, constraint: Constraint) -> Partition:
        partition = constraint.solve(problem, search)
        _require_precision(partition)
        return partition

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
