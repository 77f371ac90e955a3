"""Noise with two modes, which unsettles a median and a fitted variance more than it does a mean."""

from statistics import NormalDist

import numpy as np

from xcpd._calibration.noise_model import NoiseModel
from xcpd._calibration.totals import total_of_rows
from xcpd._core.types import Floats, Ints

# A difference is large if it is above their root mean square, and slight if below this share of it.
# In Gaussian noise of any loudness, at most 12% of the large ones are followed by a slight one.
# With two narrow modes half are. The share that tells them apart lies about midway.
_SLIGHT, _SLIGHT_SHARE = 0.15, 1 / 3
_CENTRAL = np.array([0.4, 0.6])  # round quantiles, between which the density is measured


def gaps_between_modes(model: NoiseModel, lengths: Ints) -> Floats:
    """For noise with two narrow modes, which is as good as rounded, their distance; otherwise 0.

    Two equally frequent modes are two deviations apart.
    """
    inside = np.arange(1, model.residuals.shape[1])[:, None] < lengths[:, None, None]
    squares = np.square(np.diff(model.residuals, axis=1)) * inside
    mean_square = total_of_rows(squares)[:, None] / (lengths[:, None, None] - 1).clip(1)
    after_large = inside[:, 1:] & (squares[:, :-1] > mean_square)
    slight = after_large & (squares[:, 1:] < _SLIGHT**2 * mean_square)
    has_modes = slight.sum(axis=1) > _SLIGHT_SHARE * after_large.sum(axis=1)
    return has_modes * 2 * np.sqrt(model.variance) * model.unit


def deviation_at_median(model: NoiseModel, lengths: Ints) -> Floats:
    """That of the Gaussian noise which has the same density at its median, in the model's units.

    It is the difference quotient of quantiles that is usual in quantile regression.
    """
    inside = np.arange(model.residuals.shape[1])[:, None] < lengths[:, None, None]
    ordered = np.sort(np.where(inside, model.residuals, np.finfo(float).max), axis=1)
    ranks = (lengths[:, None] * _CENTRAL).astype(int)[..., None]
    width = np.diff(np.take_along_axis(ordered, ranks, axis=1), axis=1)[:, 0]
    return width / (2 * NormalDist().inv_cdf(_CENTRAL[1]))
