"""Settings from series whose breakpoints are known."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xcpd._core.floats import TINY
from xcpd._core.recording import Recording
from xcpd._core.types import Floats, Ints
from xcpd._engine.constraints import Penalised
from xcpd._engine.pipeline import segment_recording
from xcpd._engine.posing import pose
from xcpd._engine.preparation import prepare
from xcpd._engine.settings import Settings
from xcpd.costs import L2, Mahalanobis
from xcpd.penalties import Auto

# The constants here are round numbers. docs/accuracy.md says what learning achieves with them.
_FACTORS = 2.0 ** np.arange(-7, 7.25, 0.25)  # the sensitivities that are tried
_TOO_MANY_SEGMENTS = 20  # times the true number; smaller penalties are then slow, and no better
_GAIN_OVER_DEFAULT = 0.02  # in mean covering; with less, the default is kept
_SAME_SCORE = 0.01  # a few series cannot tell scores this close apart
_BLOCKS = 4  # each segment is cut into so many, whose means show how the channels vary within it
_LEAST_SHRINKAGE = 0.25
# These keep a channel that is constant within segments, and a singular matrix, from dividing by 0.
_LEAST_RELATIVE_VARIANCE = 1e-12
_RIDGE = 1e-9


class Example(NamedTuple):
    recording: Recording
    settings: Settings
    truth: Ints

    def prepared(self) -> "Example":
        return Example(*prepare(self.recording, self.settings)[:2], self.truth)


Score = Callable[[Ints, Ints, int, int], float]
"""``score(true breakpoints, detected ones, start, stop)``, for the samples from start to stop."""


def best_penalty(examples: Sequence[Example], score: Score, *, numeric: bool) -> Auto | float:
    """Try a range around the default, and take the middle of where the score is best."""
    examples = [example.prepared() for example in examples]
    candidates: list[Auto | float] = [Auto(factor) for factor in _FACTORS.tolist()]
    if numeric:
        default = Penalised(Auto())
        usual = [segment_recording(e.recording, e.settings, default)[0].penalty for e in examples]
        candidates = list((float(np.median(usual)) / _FACTORS).tolist())
    scores = np.zeros(len(candidates))
    for recording, settings, truth in examples:
        for i, candidate in enumerate(candidates):
            detection, survey = segment_recording(recording, settings, Penalised(candidate))
            detected = detection.breakpoints
            scores[i] += score(truth, detected, survey.start, survey.stop) / len(examples)
            if len(detected) > _TOO_MANY_SEGMENTS * (len(truth) + 1):
                break
    if not numeric and scores[len(scores) // 2] >= scores.max() - _GAIN_OVER_DEFAULT:
        return Auto()  # the default was chosen on more data than these few series
    # Take the middle of the plateau around the peak, since the score may fall sharply at its ends.
    good, peak = scores >= scores.max() - _SAME_SCORE, int(scores.argmax())
    runs = np.cumsum(~good)
    plateau = np.flatnonzero(good & (runs == runs[peak]))
    return candidates[plateau[len(plateau) // 2]]


def best_metric(examples: Sequence[Example]) -> Mahalanobis:
    """Linear discriminant analysis: favour what differs across a breakpoint and holds between."""
    steps, deviations = [], []
    if any(example.settings.chooses_features for example in examples):
        raise ValueError("a metric is for one kind of features; name them, in place of 'auto'")
    for recording, settings, truth in map(Example.prepared, examples):
        problem, survey, _, placement = pose(recording, replace(settings, cost=L2()))
        if not survey.live[: len(settings.segmented)].all():
            continue
        piece = problem.signal.whole()
        piece = piece.take(np.flatnonzero(~np.isnan(piece.values).any(axis=1)))
        cuts = np.searchsorted(placement.rows_at(piece.positions), truth)
        parts = [part for part in np.split(piece.values, cuts) if len(part)]
        if not parts:
            continue
        means = np.array([part.mean(axis=0) for part in parts])
        steps.append(np.diff(means, axis=0))
        for part, mean in zip(parts, means, strict=True):
            blocks = np.array_split(part, min(_BLOCKS, len(part)))
            deviations += [np.sqrt(len(block)) * (block.mean(axis=0) - mean) for block in blocks]
    if not sum(map(len, steps)):
        raise ValueError("a metric is learnt from breakpoints, in series that have every channel")
    across, within = np.concatenate(steps), np.array(deviations)
    scales = np.sqrt(
        np.square(within).mean(axis=0) + _LEAST_RELATIVE_VARIANCE * np.square(across).mean(axis=0)
    )
    scales[scales == 0] = 1
    # Each breakpoint counts alike, so that the largest does not drown the subtle ones.
    directions = across / scales
    directions /= np.linalg.norm(directions, axis=1, keepdims=True).clip(TINY)
    inverse = np.linalg.inv(_shrunk(within / scales) + _RIDGE * np.eye(len(scales)))
    metric = inverse @ _shrunk(directions) @ inverse / scales / scales[:, None]
    # Keep the size of a usual gain, for which the default penalty on features is set.
    gains = np.einsum("ij,jk,ik->i", across, metric, across)
    return Mahalanobis(
        metric * np.median(np.square(across).sum(axis=1)) / max(np.median(gains), TINY)
    )


def _shrunk(vectors: Floats) -> Floats:
    """Their matrix of second moments, shrunk towards its diagonal; the more so if they are few."""
    moments = vectors.T @ vectors / len(vectors)
    share = max(_LEAST_SHRINKAGE, vectors.shape[1] / (vectors.shape[1] + len(vectors)))
    return (1 - share) * moments + share * np.diag(np.diag(moments))
