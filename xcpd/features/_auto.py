"""Choosing the features that suit a recording. docs/features.md gives the reasons."""

from dataclasses import replace

import numpy as np

from xcpd._core.recording import Recording
from xcpd._core.sampling import Sampling
from xcpd._core.types import Floats
from xcpd.features._base import Feature
from xcpd.features._excerpts import Excerpts, quantiles
from xcpd.features._motion import SHORTEST_WINDOW, USUAL_WINDOW, Motion, whole_cycles
from xcpd.features._rhythm import fast_rhythm, is_steps_up_close, slow_rhythm
from xcpd.features._spectrogram import FEWEST_WINDOWS, LEAST_PERIODIC_WINDOW, Spectrogram

# Blocks of this many samples are compared. In steady noise, the differences between their means are
# then a hundredth of the variance, or up to four hundredths if the noise is autocorrelated.
_BLOCK = 100
_LEAST_SHARE = 0.1  # a round number well above that, from which a quantity differs between blocks
# Roughness is the size of the differences between samples this far apart. The second is near enough
# to span few steps, and far enough for a smooth movement to show above the sensor's noise.
_LAGS = 1, 4
_FEWEST_SECONDS = 5  # for `Motion`: room for a few of its shortest segments
# Standard scores are rounded to so many decimals, so that equal values stay tied in any unit.
_DECIMALS = 6
_OCTILES = np.arange(1, 8) / 8  # ranks among these keep 98% of the variance of full ranks


def choose_features(recording: Recording, sampling: Sampling) -> Feature | None:
    """The features to search this recording on, in samples, or None for the samples themselves.

    It reads a bounded number of samples, at places that depend only on the recording's length.
    """
    if recording.stop - recording.start < FEWEST_WINDOWS * LEAST_PERIODIC_WINDOW:
        return None
    excerpts, overview = Excerpts.winsorised(recording)
    if not len(excerpts.channels):
        return None
    # Steps vary the spread of the blocks that they fall in, and a change of pitch the roughness.
    # Rest and movement vary both.
    roughness = _variation_of_roughness(overview)
    moves = roughness >= _LEAST_SHARE and _variation_of_spread(overview) >= _LEAST_SHARE
    motion = _usual_motion(excerpts.length, sampling) if moves else None
    if motion and len(excerpts.channels) > 1:
        return motion
    levels = overview.clip(*excerpts.limits)
    if cycle := fast_rhythm(excerpts):
        if _share_between_blocks(levels, len(levels) // FEWEST_WINDOWS) < _LEAST_SHARE:
            return Spectrogram()
        # A spectrum hardly shows a change of level, but the mean over whole cycles does.
        window = whole_cycles(cycle)
        return Motion(window) if excerpts.length >= FEWEST_WINDOWS * window else None
    if roughness >= max(_LEAST_SHARE, _share_between_blocks(levels)):
        return Spectrogram()
    if (cycle := slow_rhythm(excerpts)) and not is_steps_up_close(excerpts, cycle):
        return Spectrogram()
    # One channel whose level and spread both vary is more often a bursty measurement than an
    # accelerometer, unless its rate is known to be that of one.
    return motion if motion and motion.window else None


def _usual_motion(length: int, sampling: Sampling) -> Motion | None:
    """`Motion` with its window of a second, if the rate and the length allow that."""
    interval = sampling.interval or sampling.typical
    window = round(1 / interval) if interval else USUAL_WINDOW
    if SHORTEST_WINDOW <= window <= length // _FEWEST_SECONDS:
        return Motion().in_samples(replace(sampling, unit_unknown=False))
    return None


def _variation_of_roughness(values: Floats) -> float:
    return max(_variation_of_size(values[lag:] - values[:-lag]) for lag in _LAGS)


def _variation_of_spread(values: Floats) -> float:
    """How much the distances of the values from the mean of their block vary between blocks."""
    blocks = values[: len(values) // _BLOCK * _BLOCK].reshape(-1, _BLOCK, values.shape[1])
    counts = np.count_nonzero(~np.isnan(blocks), axis=1, keepdims=True).clip(1)
    distances = blocks - np.nansum(blocks, axis=1, keepdims=True) / counts
    return _variation_of_size(distances.reshape(-1, values.shape[1]))


def _variation_of_size(values: Floats) -> float:
    """`_share_between_blocks` of the ranks of the absolute values.

    This is the effect size of a Kruskal-Wallis test, which holds for noise of any distribution.
    """
    sizes = np.abs(values.T, order="C").round(_DECIMALS)
    ranks = [(size > quantiles(size, _OCTILES)[:, None]).sum(axis=0) for size in sizes]
    return _share_between_blocks(np.where(np.isnan(sizes), np.nan, ranks).T)


def _share_between_blocks(values: Floats, block: int = _BLOCK) -> float:
    """The share of the variance that the means of blocks explain (η²), averaged over channels."""
    shares = []
    for column in values.T:
        present = column[~np.isnan(column)]
        blocks = present[: len(present) // block * block].reshape(-1, block)
        if len(blocks) > 1 and blocks.var() > 0:
            shares.append(blocks.mean(axis=1).var() / blocks.var())
    return float(np.mean(shares)) if shares else 0.0
