"""Choosing the features that suit a recording. docs/features.md gives the reasons."""

from dataclasses import replace

import numpy as np

from xcpd._core.recording import Recording
from xcpd._core.sampling import Sampling
from xcpd._core.types import Floats
from xcpd.features._base import Feature
from xcpd.features._excerpts import Excerpts
from xcpd.features._motion import SHORTEST_WINDOW, USUAL_WINDOW, Motion, whole_cycles
from xcpd.features._rhythm import fast_rhythm, slow_rhythm
from xcpd.features._spectrogram import FEWEST_WINDOWS, LEAST_PERIODIC_WINDOW, Spectrogram

# Blocks of this many samples are compared. In steady noise, the differences between their means are
# then a fiftieth of the variance.
_BLOCK = 50
# A quantity differs between blocks if that share is five times as large.
_LEAST_SHARE = 0.1
# Standard scores are rounded to so many decimals, so that equal differences stay tied in any unit.
_DECIMALS = 6


def choose_features(recording: Recording, sampling: Sampling) -> Feature | None:
    """The features to search this recording on, in samples, or None for the samples themselves.

    It reads a bounded number of samples, at places that depend only on the recording's length.
    """
    if recording.stop - recording.start < FEWEST_WINDOWS * LEAST_PERIODIC_WINDOW:
        return None
    excerpts = Excerpts.of(recording)
    if not len(excerpts.channels):
        return None
    with np.errstate(over="ignore", invalid="ignore"):  # an outlier may be of any size
        differences = np.abs(np.diff(excerpts.overview, axis=0)).round(_DECIMALS)
    of_intensity = _share_between_blocks(_ranks(differences), _BLOCK)
    intensity_varies = of_intensity >= _LEAST_SHARE
    if intensity_varies and (motion := _motion_if_inertial(excerpts, sampling)):
        return motion
    levels = excerpts.overview.clip(*(excerpts.limits - excerpts.centre) * excerpts.factor)
    if cycle := fast_rhythm(excerpts):
        if _share_between_blocks(levels, len(levels) // FEWEST_WINDOWS) < _LEAST_SHARE:
            return Spectrogram()
        # A spectrum hardly shows a change of level, but the mean over whole cycles does.
        window = whole_cycles(cycle)
        return Motion(window) if excerpts.length >= FEWEST_WINDOWS * window else None
    if intensity_varies and of_intensity > _share_between_blocks(levels, _BLOCK):
        return Spectrogram()
    return Spectrogram() if slow_rhythm(excerpts) else None


def _motion_if_inertial(excerpts: Excerpts, sampling: Sampling) -> Motion | None:
    """`Motion`, if the recording has several channels, and its rate and length suit the window."""
    interval = sampling.interval or sampling.typical
    window = round(1 / interval) if interval else USUAL_WINDOW
    if len(excerpts.channels) > 1 and SHORTEST_WINDOW <= window <= excerpts.length // 10:
        return Motion().in_samples(replace(sampling, unit_unknown=False))
    return None


def _ranks(values: Floats) -> Floats:
    """Each value's rank within its channel. Ties share their mean rank, and NaN stays NaN."""
    ranks = np.full(values.shape, np.nan)
    for column, ranked in zip(values.T, ranks.T, strict=True):
        present = ~np.isnan(column)
        _, index, counts = np.unique(column[present], return_inverse=True, return_counts=True)
        ranked[present] = (counts.cumsum() - counts / 2)[index]
    return ranks


def _share_between_blocks(values: Floats, block: int) -> float:
    """The share of the variance that the means of blocks explain (η²), on the median channel."""
    shares = []
    for column in values.T:
        present = column[~np.isnan(column)]
        blocks = present[: len(present) // block * block].reshape(-1, block)
        if len(blocks) > 1 and blocks.var() > 0:
            shares.append(blocks.mean(axis=1).var() / blocks.var())
    return float(np.median(shares)) if shares else 0.0
