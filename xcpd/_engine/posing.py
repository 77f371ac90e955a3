"""From a recording to the problem that is searched: gaps, absent channels, scale and features."""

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
from xcpd._engine.absence import Absence, weighted_by_presence
from xcpd._engine.observed import observed_only
from xcpd._engine.placement import Placement
from xcpd._engine.settings import Settings
from xcpd._engine.stretches import in_stretches
from xcpd._solvers.by_channel import transform
from xcpd._solvers.problem import Problem
from xcpd.costs import Cost
from xcpd.features import Feature

_FRAMES_LOST_AT_ENDS = 2  # without any gap, up to one step at each end has no frame


class Posed(NamedTuple):
    """A recording that is ready to be searched."""

    problem: Problem
    survey: gaps.Survey
    frames: Frames
    """With no features, each complete sample is a frame."""
    placement: Placement
    """The positions in `problem` and `frames` are its slots."""


def arranged(recording: Recording, settings: Settings) -> Recording:
    """The recording with the columns that are segmented first."""
    order = list(settings.order)
    if order != sorted(order):
        recording = recording.mapped(lambda values: values[:, order])
    if not settings.extras:
        return recording
    return replace(recording, extras=settings.extras, weighted=settings.weighted)


def pose(recording: Recording, settings: Settings, *, fills: bool = True) -> Posed:
    """Deal with missing values, scale and features, and check that enough is left.

    The settings are those that `prepare` gives. Without `fills`, interpolated samples are kept out
    of the search, since a named penalty would take each for an independent observation.
    """
    allow_missing = settings.missing != "raise"
    recording = arranged(recording.unpadded() if allow_missing else recording, settings).loaded()
    survey = gaps.take_survey(recording, allow_missing=allow_missing)
    absence = Absence.of(recording, survey, settings)
    if settings.missing == "interpolate" and settings.features is None and not fills:
        recording, settings, absence = observed_only(recording, survey, settings)
    placement = Placement.of(survey, settings)
    cost, live = settings.cost, survey.live[: recording.main]
    if not live.all():
        if settings.features is not None:
            live = _live_features(settings.features, live, settings.jump)
        cost = cost.select(live)
    hindered = absence if absence is not None and absence.obstacle is not None else None
    try:
        frames = _frames(recording, survey, absence, placement, settings)
        if placement.leaves_too_few_frames(_in_frames(frames)):
            placement = placement.closed_up()
            frames = _frames(recording, survey, absence, placement, settings)
        problem = _problem_of_frames(frames.signal, cost, placement, settings)
    except SeriesError as error:
        if hindered is None or error.status not in (Status.EMPTY, Status.TOO_SHORT):
            raise
        raise SeriesError(
            f"too little is left: {hindered.message(settings)}", error.status
        ) from None
    if hindered and _in_frames(frames, _FRAMES_LOST_AT_ENDS) < hindered.attendance.samples:
        recording.warn(hindered.message(settings))
    elif absence and settings.features is not None and (too_slow := absence.too_slow()).any():
        recording.warn(
            f"channel {settings.name_of(int(too_slow.argmax()))} has too few values for features, "
            "and is left out; segment it on its own"
        )
    if not placement.moves_rows:
        problem = replace(problem, lost=settings.clock.lost)
    return Posed(problem, survey, frames, placement)


def _in_frames(frames: Frames, more: int = 0) -> int:
    """How many samples the frames stand for, if there were so many more."""
    return (frames.signal.length + more) * frames.signal.step


def _frames(
    recording: Recording,
    survey: gaps.Survey,
    absence: Absence | None,
    placement: Placement,
    settings: Settings,
) -> Frames:
    if placement.moves_rows:
        recording = placement.runs.laid_out(recording).loaded()
        survey = gaps.take_survey(recording, allow_missing=True)
    if settings.missing == "interpolate" and not survey.complete:
        periods = settings.cost.traits(recording.main).periods
        recording = gaps.interpolate(recording, survey, periods)
    if absence is not None:
        recording = replace(recording, partial=absence.obstacle is None, reach=absence.reach())
    recording = gaps.trim(recording, survey)
    if settings.scale is not None:
        recording = _standardise(recording, settings.scale)
    if settings.features is None:
        signal = gaps.complete_samples(recording, settings.jump)
        return Frames(signal.kept() if signal.partial else signal)
    frames = settings.features.frames(recording, settings.jump)
    if absence is not None and recording.partial and frames.signal.length:
        frames = replace(frames, signal=absence.damped(frames.signal, survey.live))
    return frames


def _problem_of_frames(
    signal: Signal, cost: Cost, placement: Placement, settings: Settings
) -> Problem:
    traits = cost.traits(signal.channels)
    if signal.partial and settings.features is not None:
        windows_span_outages = not any(np.isnan(piece.values).any() for piece in signal)
        if windows_span_outages:
            signal = replace(signal, partial=False)
        elif traits.takes_weights:
            signal = weighted_by_presence(signal)
    gap_starts, gap_stops = placement.long_gaps()
    if not len(gap_stops):
        return problem_of(signal, cost, settings)
    signal = in_stretches(signal, gap_starts, gap_stops, traits.min_size + traits.lags)
    return replace(problem_of(signal, cost, settings), forced=tuple(gap_stops.tolist()))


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
        unit, advice = "samples", "; lower min_size" if min_size > traits.min_size else ""
        if settings.features is not None:
            unit = f"frames (one every {signal.step} samples)"
            advice = "; use features with a shorter window"
            advice += ", or lower min_size" if settings.min_size else ""
        raise SeriesError(
            f"the series has {signal.length} complete {unit}, but one segment needs "
            f"{needed}{advice}",
            Status.TOO_SHORT,
        )
    lead = 0 if signal.partial else lead  # its rows stay, and become NaN
    return Problem(transform(cost, signal), cost, min_size, lead, untransformed=signal)


def _standardise(recording: Recording, scale: str) -> Recording:
    signal = gaps.complete_samples(recording, 1)
    centre, deviation = channel_moments((piece.values for piece in signal), signal.channels)
    if scale == "noise":
        deviation = measure_noise(signal).deviation
    centre = np.append(centre, np.zeros(recording.extras))
    deviation = np.append(deviation, np.ones(recording.extras))
    return recording.mapped(lambda values: (values - centre) / deviation)
