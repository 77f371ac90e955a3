"""Standardising frames, and the default penalty that goes with it."""

import numpy as np

from xcpd._core.moments import channel_moments, rescale
from xcpd._core.signal import FramePenalty, Signal
from xcpd._core.types import Floats
from xcpd.features._grid import Grid

SHARE = 1.4
"""A change must gain this times the frames' variance over a window. See docs/default.md."""
_CLIP = 2.0  # deviations, beyond which a feature counts as no more extreme


def standardised(signal: Signal, grid: Grid, least: float = 0.0) -> Signal:
    """Give each feature a mean of 0 and a deviation of 1. No deviation counts as below `least`.

    The windows that straddle a change are like neither side. Clipping, and a `min_size` of two
    windows, keep them from becoming a segment of their own.
    """
    if not signal.length:
        return signal
    centre, deviation = channel_moments((piece.values for piece in signal), signal.channels)
    # A feature that is constant but for rounding must stay so.
    deviation = np.maximum(deviation, least + 1e-9 * np.abs(centre))
    overlap = max(1.0, grid.window / grid.step)
    penalty = FramePenalty(
        floor=SHARE * signal.channels * overlap,
        # Tapered windows overlap by less than they seem to, so chance gains are smaller.
        null_gain=max(1.0, 0.35 * overlap),
        degrees=signal.channels,
        min_size=round(2 * overlap),
    )

    def standardise(values: Floats) -> Floats:
        scores = rescale(values, centre, 1 / deviation)
        return scores.clip(-_CLIP, _CLIP, out=scores)

    return signal.mapped(standardise, frame_penalty=penalty).held()
