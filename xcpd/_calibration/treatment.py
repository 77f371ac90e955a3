"""What is done to a series before it is searched, so that its noise is what the penalty assumes.

Each step needs only a few numbers for each channel, and the rows nearby. So a series of any length
can be treated piece by piece.
"""

import math
from typing import NamedTuple

import numpy as np

from xcpd._calibration import loudness
from xcpd._calibration.outliers import LARGEST_RADIUS, Outliers, clipped
from xcpd._core import angles
from xcpd._core.linear_algebra import project
from xcpd._core.types import Floats
from xcpd._solvers.block_kernels import Rows

CONTEXT = loudness.BLOCK * math.ceil((loudness.REACH + 2 * LARGEST_RADIUS) / loudness.BLOCK)
"""What becomes of a row depends on none that is further away than this whole number of blocks."""
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2  # the fractions of its multiples are spread most evenly
_JITTER = 0.25  # less than the least distance between successive such fractions, 0.38
# A table of uniform numbers, from the generator whose stream NumPy promises to keep. Its length and
# the distance between two channels' places in it are arbitrary primes.
_UNIFORM, _STRIDE = np.random.RandomState(0).random_sample(8191), 1009


class Treatment(NamedTuple):
    """The steps, in their order; None skips one. An array is ``(series, channels)``."""

    periods: tuple[float, ...] = ()
    """`Traits.periods`. The noise of angles is that of their cosines and sines."""
    coefficients: Floats | None = None
    """``(series, covariates, channels)``: one regression that is subtracted from the whole series.
    That changes no segment's cost, but outliers that the covariates' effect hid then stand out."""
    outliers: Outliers | None = None
    loudness: tuple[Floats, Floats] | None = None
    """The units and the quiet levels, from which the rows get weights."""
    grid: Floats | None = None
    """Rounded values are spread evenly over a step of this grid, which is called dithering. A run
    of equal values would otherwise look like a change to a variance of zero."""
    drift: tuple[Floats, Floats] | None = None
    """`NoiseModel.drift` in the values' units, and `Sampled.middles`."""
    rescaling: tuple[Floats, Floats] | None = None
    """What is subtracted from each channel, and what it is then multiplied by."""

    def apply(self, rows: Rows, times: Floats) -> Rows:
        """`times` are those of the rows, in samples since the first row of the series."""
        rows = self.filtered(rows, times)
        return rows._replace(values=self.levelled(rows.values, times))

    def filtered(self, rows: Rows, times: Floats) -> Rows:
        """The steps before the drift, some of which look at a row's neighbours."""
        values, weights = rows.values, rows.weights
        if self.coefficients is not None:
            values = values - np.array(list(map(project, rows.covariates, self.coefficients)))
        if self.outliers is not None:
            values = self._from_points(clipped(self.points(values), rows.lengths, self.outliers))
        if self.loudness is not None:
            points = self.points(values)
            weights = loudness.loudness_weights(points, rows.lengths, *self.loudness)[..., None]
        if self.grid is not None and self.grid.any():
            values = values + self.grid[:, None] * _dither(times, values.shape[2])
        return rows._replace(values=values, weights=weights)

    def levelled(self, values: Floats, times: Floats) -> Floats:
        """The other steps, which take each row alone."""
        if self.drift is not None:
            values = without_drift(values, times, *self.drift)
        if self.rescaling is not None:
            with np.errstate(over="ignore"):  # the search refuses a value that is too large
                values = (values - self.rescaling[0][:, None]) * self.rescaling[1][:, None]
        return values

    def points(self, values: Floats) -> Floats:
        """The values on which the noise is measured: for each angle, its cosine and its sine."""
        if not self.periods:
            return values
        points = np.stack(angles.on_unit_circle(values, np.array(self.periods)), -1)
        return points.reshape(*values.shape[:2], -1)

    def _from_points(self, points: Floats) -> Floats:
        if not self.periods:
            return points
        return np.arctan2(points[..., 1::2], points[..., ::2]) * np.array(self.periods) / math.tau


def _dither(times: Floats, channels: int) -> Floats:
    """A number from 0 to 1 for each row and channel.

    Successive ones are never close, so no short segment lacks a variance. The jitter keeps those of
    several channels from lying on a line, so that none lacks a covariance.
    """
    places = times.astype(np.int64)[:, None] + _STRIDE * np.arange(channels)
    return (places * _GOLDEN_RATIO + _JITTER * _UNIFORM[places % len(_UNIFORM)]) % 1


def without_drift(values: Floats, times: Floats, coefficients: Floats, middles: Floats) -> Floats:
    drifting = np.flatnonzero(coefficients.any(axis=(1, 2)))
    if not len(drifting):
        return values
    scaled = (times / middles[drifting, None] - 1)[..., None]
    drift = np.zeros((len(drifting), *values.shape[1:]))
    for term in np.moveaxis(coefficients[drifting], 2, 0)[::-1]:  # by Horner's rule
        drift = (drift + term[:, None]) * scaled
    result = values.copy()
    result[drifting] -= drift
    return result
