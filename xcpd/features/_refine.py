"""From a breakpoint between two frames to one between two samples.

A window sees a loud regime before it sees a quiet one, so breakpoints found on frames are biased.
Here a model is fitted to the samples on each side, clear of the doubtful stretch, and the
breakpoint goes where the samples stop favouring the first model and start favouring the second.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from xcpd._core.recording import Recording
from xcpd._core.types import Floats, Ints

_FLANK = 8  # reaches
# Every variance is raised by this share of the larger one, so that a quiet side is not so sure of
# itself that the first tremor ends it.
_RIDGE = 0.01
# A change is sharp if the samples beside it hold this share of the evidence that those far away do.
_SHARP = 0.6
# A gradual change has no one right sample, and stays near where the frames put it: within half the
# reach, and paying this share of a sample's evidence for each that it moves.
_PULL = 0.9


@dataclass(frozen=True)
class Refiner:
    recording: Recording
    reach: int
    """How far a breakpoint may move."""
    order: int
    """Of each channel's autoregression. With 0 the model is a mean and a variance."""

    def __call__(self, positions: Ints, min_size: int, jump: int) -> Ints:
        edges = [self.recording.start, *positions.tolist(), self.recording.stop]
        refined = edges[:1]
        for before, (position, after) in zip(edges, itertools.pairwise(edges[1:]), strict=False):
            low = max(position - self.reach, (before + position) // 2, refined[-1] + min_size)
            high = min(position + self.reach, (position + after) // 2, after - min_size)
            if low <= position <= high and low < high:
                first = max(before, low - _FLANK * self.reach)
                values = self.recording.read(first, min(after, high + _FLANK * self.reach))
                losses = self._losses(values, low - first, high - first, position - low)
                losses[np.arange(low, high + 1) % jump != 0] = np.inf
                position = low + int(losses.argmin())
            refined.append(position)
        return np.array(refined[1:], np.int64)

    def _losses(self, values: Floats, low: int, high: int, present: int) -> Floats:
        """Of a breakpoint at each place from `low` to `high`."""
        distance = np.abs(np.arange(high - low + 1) - present).astype(np.float64)
        order = max(0, min(self.order, low // 4, (len(values) - high) // 4))
        padded = np.pad(values, ((order, 0), (0, 0)), constant_values=np.nan)
        lagged = sliding_window_view(padded, order + 1, axis=0).transpose(1, 0, 2)
        known = np.asarray(~np.isnan(lagged).any(axis=2))
        design = np.concatenate([np.ones((*known.shape, 1)), lagged], axis=2)
        design[~known] = 0

        flanks = slice(low), slice(high, None)
        squares = [np.square(_errors(design, flank)) for flank in flanks]
        counts = [known[:, flank].sum(axis=1, keepdims=True) - order - 1 for flank in flanks]
        variances = np.array([
            s[:, flank].sum(axis=1, keepdims=True) / count.clip(1)
            for s, flank, count in zip(squares, flanks, counts, strict=True)
        ])  # fmt: skip
        ridge = _RIDGE * variances.max(axis=0) + 1e-12
        left, right = np.log(variances + ridge) + (squares + ridge) / (variances + ridge)
        favour = ((left - right) * known * (np.minimum(*counts) > 0)).sum(axis=0)
        evidence = -favour[:low].mean(), favour[high:].mean()
        if not min(evidence) > 0:
            return distance
        losses = np.concatenate([[0], np.cumsum(favour[low:high])])
        best = low + int((losses + 1e-9 * distance).argmin())
        around = (
            -favour[max(0, best - self.reach) : best].mean(),
            favour[best : best + self.reach].mean(),
        )
        if not all(near >= _SHARP * far for near, far in zip(around, evidence, strict=True)):
            losses += _PULL * min(evidence) * distance
            losses[distance > self.reach / 2] = np.inf
        return losses + 1e-9 * distance


def _errors(design: Floats, flank: slice) -> Floats:
    """Of each channel's last column, as predicted from the others by a fit to the flank."""
    gram = np.einsum("cti,ctj->cij", design[:, flank], design[:, flank])
    inputs = gram[:, :-1, :-1] + (1e-9 * gram[:, :1, :1] + 1e-9) * np.eye(design.shape[2] - 1)
    coefficients = np.linalg.solve(inputs, gram[:, :-1, -1:])[..., 0]
    return design[..., -1] - np.einsum("cti,ci->ct", design[..., :-1], coefficients)
