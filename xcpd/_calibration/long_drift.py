"""The drift of a series that is longer than its sample.

A sample cannot tell a drift from steps that fall between its stretches. So the drift is chosen
from the means of blocks of rows that cover the whole series. Those in turn cannot tell it from many
short steps in one direction, so the sample may refuse it.
"""

from collections.abc import Callable

import numpy as np

from xcpd._calibration.noise_model import STRETCHES, Form, Sampled, fit_noise
from xcpd._calibration.quantile import null_gain_quantile
from xcpd._calibration.rule import Assessment
from xcpd._calibration.texture import texture_of
from xcpd._core.floats import TINY
from xcpd._core.jit import kernel, natural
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
    sums, row = np.zeros((signal.length // size + 1, 2 + signal.channels)), 0
    for piece in signal:
        values, weights = np.ascontiguousarray(piece.values), np.ascontiguousarray(piece.weights)
        _add_to_blocks(times_of(piece), values, weights, row, size, sums)
        row += len(values)
    means = sums[:-1, 1:] / sums[:-1, :1]  # the last block is incomplete
    times, values = means[:, 0].copy(), means[None, :, 1:].copy()
    nothing, lengths = np.empty((1, len(times), 0)), np.array([len(times)])
    rows, sampled = Rows(values, nothing, nothing, lengths), Sampled(times, lengths, middles)
    model = fit_noise(rows, sampled, texture_of(values, lengths), _LEVELS_AND_DRIFT)
    return model.drift * model.unit[..., None]


@kernel
def _add_to_blocks(
    times: Floats, values: Floats, weights: Floats, first: int, size: int, sums: Floats
) -> None:
    """A block's sums are its weight, and then those of its weighted times and channels."""
    for i in range(len(values)):
        block, weight = natural((first + i) // size), weights[i, 0] + TINY if weights.size else 1.0
        sums[block, 0] += weight
        sums[block, 1] += weight * times[i]
        for j in range(values.shape[1]):
            sums[block, 2 + j] += weight * values[i, j]
