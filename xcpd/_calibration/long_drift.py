"""The drift of a series that is longer than its sample.

A sample cannot tell a drift from steps that fall between its stretches. So the drift is chosen
from the means of blocks of rows that cover the whole series. Those in turn cannot tell it from many
short steps in one direction, so the sample may refuse it.
"""

from collections.abc import Callable, Iterator

import numpy as np

from xcpd._calibration.noise_model import STRETCHES, Form, Sampled, fit_noise
from xcpd._calibration.quantile import null_gain_quantile
from xcpd._calibration.rule import Assessment
from xcpd._calibration.texture import texture_of
from xcpd._core.floats import TINY
from xcpd._core.signal import Piece, Signal
from xcpd._core.types import Floats
from xcpd._solvers.block_kernels import Rows

_BLOCKS = 4096  # a round number, which bounds the time
_LEVELS_AND_DRIFT = Form(
    independent=False, drift=True, weighed=True, covariates=0, own_covariates=False, intercept=True
)


def with_drift_of_whole(
    level: Assessment,
    assess: Callable[[Floats], Assessment],
    filtered: Signal,
    times_of: Callable[[Piece], Floats],
) -> Assessment:
    """`level` is the sample's assessment without a drift, and `assess` gives that with one."""
    assert level.treatment.drift is not None
    drift = _fitted_to_blocks(filtered, times_of, level.treatment.drift[1])
    if not drift.any():
        return level
    drifting = assess(drift)
    # By chance, either may need a breakpoint between two stretches where the other does not.
    allowance = STRETCHES * null_gain_quantile(1, 1, filtered.length)
    refused = drifting.model.score > level.model.score + allowance
    return assess(drift * ~refused[..., None]) if refused.any() else drifting


def _fitted_to_blocks(
    signal: Signal, times_of: Callable[[Piece], Floats], middles: Floats
) -> Floats:
    """The coefficients for `Treatment.drift`."""
    size = -(-signal.length // _BLOCKS)
    means = np.concatenate(list(_block_means(signal, times_of, size)))
    times, values = means[:, 0].copy(), means[None, :, 1:].copy()
    nothing, lengths = np.empty((1, len(times), 0)), np.array([len(times)])
    rows, sampled = Rows(values, nothing, nothing, lengths), Sampled(times, lengths, middles)
    model = fit_noise(rows, sampled, texture_of(values, lengths), _LEVELS_AND_DRIFT)
    return model.drift * model.unit[..., None]


def _block_means(
    signal: Signal, times_of: Callable[[Piece], Floats], size: int
) -> Iterator[Floats]:
    """For each whole block of `size` rows, the weighted means of its times and its channels."""
    rest = np.empty((0, signal.channels + 2))
    for piece in signal:
        weights = piece.weights + TINY if piece.weights.shape[1] else np.ones(len(piece.values))
        rows = np.concatenate([rest, np.column_stack([weights, times_of(piece), piece.values])])
        rows, rest = np.split(rows, [len(rows) // size * size])
        blocks = rows.reshape(-1, size, rest.shape[1])
        yield (blocks[..., 1:] * blocks[..., :1]).sum(axis=1) / blocks.sum(axis=1)[:, :1]
