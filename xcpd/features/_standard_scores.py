"""Standardising frames, and the default penalty that goes with it."""

import numpy as np

from xcpd._core.moments import channel_moments, rescale
from xcpd._core.signal import FramePenalty, Signal
from xcpd._core.types import Floats
from xcpd.features._grid import Grid

SHARE = 1.4
"""The default penalty, for each standardised feature and each frame in a window.

It was tuned on the spectrograms of labelled series, and serves features with no rule of their own.
"""
# The windows that straddle a change resemble neither side. Two heuristic limits keep them from
# becoming a segment of their own: on the standard scores, and on the default `min_size` in windows.
_CLIP = 2.0
_SHORTEST = 2
# Tapered windows share less than their overlap suggests. So in white noise, only about this
# fraction of the frames in a window count as copies of each other.
_TAPERED_OVERLAP = 0.35
# A deviation below this fraction of the mean may be rounding, which must not be amplified.
_ROUNDING = 1e-9


def penalty_rule(features: int, grid: Grid) -> FramePenalty:
    """The rule for so many standardised features, of which nothing else is known."""
    return FramePenalty(
        floor=SHARE * features * grid.overlap,
        null_gain=max(1.0, _TAPERED_OVERLAP * grid.overlap),
        degrees=features,
        min_size=round(_SHORTEST * grid.overlap),
    )


def standardised(signal: Signal, penalty: FramePenalty, least: float = 0.0) -> Signal:
    """Turn each feature into clipped standard scores, and attach the rule for their penalty.

    A feature whose standard deviation is below `least` is divided by `least` instead.
    """
    if not signal.length:
        return signal
    centre, deviation = channel_moments((piece.values for piece in signal), signal.channels)
    deviation = np.maximum(deviation, least + _ROUNDING * np.abs(centre))

    def standardise(values: Floats) -> Floats:
        scores = rescale(values, centre, 1 / deviation)
        return scores.clip(-_CLIP, _CLIP, out=scores)

    return signal.mapped(standardise, frame_penalty=penalty).held()
