"""From a recording to its breakpoints."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from xcpd._core import gaps
from xcpd._core.errors import SeriesError, Status
from xcpd._core.moments import channel_moments
from xcpd._core.noise import measure_noise
from xcpd._core.recording import Recording
from xcpd._core.signal import Signal
from xcpd._core.types import Floats, Ints
from xcpd._engine.settings import Constraint, Settings
from xcpd.penalties._base import Penalty, Solution
from xcpd.searches._base import Problem, Search

TOO_MANY_DIGITS = (
    "the values span more digits than float64 sums can hold; if some are fill values or glitches, "
    "replace them with NaN"
)


@dataclass(frozen=True, eq=False)
class Detection:
    """The segmentation of one series.

    Attributes
    ----------
    breakpoints : ndarray of int64
        The first sample of each segment but the first.
    cost : float
        The sum of the segments' costs.
    penalty : float
        The penalty used; NaN with a count or a budget.
    gain : ndarray of float64
        How much the cost would rise without each breakpoint.

    Examples
    --------
    >>> xcpd.detect([0, 0, 5, 5], penalty=1)
    Detection(breakpoints=array([2]), cost=0.0, penalty=1.0, gain=array([25.]))
    """

    breakpoints: Ints
    cost: float
    penalty: float
    gain: Floats


class Outcome(NamedTuple):
    detection: Detection
    survey: gaps.Survey
    samples: int
    """How many of the input's samples the cost saw."""


def segment_recording(recording: Recording, settings: Settings, constraint: Constraint) -> Outcome:
    survey = gaps.survey(recording, allow_missing=settings.missing != "raise")
    problem = pose(recording, survey, settings)
    solution = _solve(problem, settings.search, constraint)
    _require_precision(problem, solution)
    found = solution.partition
    detection = Detection(found.positions, found.cost, solution.penalty, found.gains)
    return Outcome(detection, survey, problem.signal.length * problem.signal.step)


def pose(recording: Recording, found: gaps.Survey, settings: Settings) -> Problem:
    """Deal with missing values, scale and features, and check that enough is left."""
    if settings.missing == "interpolate" and not found.complete:
        recording = gaps.interpolate(recording, found)
    recording = gaps.trim(recording, found)
    if settings.scale is not None:
        recording = _standardise(recording, settings.scale)

    if settings.features is None:
        signal, unit = _complete_samples(recording, settings.jump), "samples"
    else:
        signal = settings.features._frames(recording, settings.jump)
        unit = f"frames of features (one every {signal.step} samples)"
    min_size = settings.min_rows(signal.channels, signal.step)
    if signal.length < min_size:
        raise SeriesError(
            f"the series has {signal.length} complete {unit}, but one segment needs {min_size}; "
            "lower min_size",
            Status.TOO_SHORT,
        )
    return Problem(signal, settings.cost, min_size)


def _complete_samples(recording: Recording, jump: int) -> Signal:
    rows = gaps.samples(recording)
    signal = gaps.omit(rows, recording.channels, jump, recording.workspace)
    if not signal.length:
        raise SeriesError(
            "no sample has a value on every channel; use missing='interpolate', or fewer channels",
            Status.EMPTY,
        )
    return signal


def _standardise(recording: Recording, scale: str) -> Recording:
    signal = _complete_samples(recording, 1)
    centre, deviation = channel_moments((piece.values for piece in signal), signal.channels)
    if scale == "noise":
        deviation = measure_noise(signal).deviation
    return recording.mapped(lambda values: (values - centre) / deviation)


def _solve(problem: Problem, search: Search, constraint: Constraint) -> Solution:
    kind, value = constraint
    if kind == "n_breakpoints":
        return Solution(search._with_count(problem, value), math.nan)
    if kind == "budget":
        return Solution(search._with_budget(problem, value), math.nan)
    if isinstance(value, Penalty):
        return value._solve(problem, search)
    return Solution(search._with_penalty(problem, value), value)


def _require_precision(problem: Problem, solution: Solution) -> None:
    """Refuse an answer that rounding may have chosen."""
    found, power = solution.partition, problem.cost._unit_power
    margin = solution.penalty if solution.penalty > 0 else found.gains.min(initial=math.inf)
    if found.rounding < margin / 8:
        return
    noise = measure_noise(problem.signal)
    level = min(noise.deviation[noise.varies].max(initial=0), 1e150)
    if noise.varies.any() and found.rounding >= level**power:
        raise SeriesError(TOO_MANY_DIGITS)
