"""The moments of segments of angles. The arrays are laid out as in `moments`."""

import math

import dask.array as da
import numpy as np

from xcpd._core.angles import on_unit_circle
from xcpd._core.types import Floats
from xcpd._parallel.moments import Moments, Times, on_moments, segment_moments
from xcpd._parallel.reading import plain
from xcpd._parallel.types import Data

_HALF_SWEEPS = np.linspace(0, math.pi, 4096)[1:-1]
"""In radians: the grid on which `_turning_rate` inverts a function. It is good to six digits."""


def angular_moments(values: Data, segments: Data, times: Times, size: int, period: float) -> Data:
    """Like `segment_moments`, with the circular mean and variance, and a slope that does not wrap.

    All three come from the moments of the cosines and sines, so the values are read only once. The
    extremes stay as they were recorded.
    """
    if isinstance(values, da.Array):
        chunks, meta = (*values.chunks, (3,)), np.empty((0,) * (values.ndim + 1))
        points = values.map_blocks(
            _with_cosine_and_sine, period, new_axis=values.ndim, chunks=chunks, meta=meta
        )
    else:
        points = _with_cosine_and_sine(values, period)
    moments = segment_moments(points, segments, times, size)
    parts = (moments[..., i, :] for i in range(3))
    return on_moments(_circular, *parts, fields=len(Moments._fields), period=period)


def _with_cosine_and_sine(angles: np.ndarray, period: float) -> Floats:
    angles = plain(angles).astype(np.float64)
    return np.stack([angles, *on_unit_circle(angles, period)], axis=-1)


def _circular(angles: Moments, cosines: Moments, sines: Moments, period: float) -> Moments:
    """The mean is from 0 to a turn, or within half a turn of 0 if the segment has negative angles.

    The variance is ``-2·log R``, for the mean resultant length R, as in ``scipy.stats.circstd``.
    """
    per_radian = period / math.tau
    signed = np.arctan2(sines.mean, cosines.mean) * per_radian
    spread = (cosines.scatter + sines.scatter) / np.maximum(angles.count, 1)  # 1 - R²
    with np.errstate(divide="ignore"):
        variance = -np.log1p(-np.minimum(spread, 1))
    return angles._replace(
        # A tiny negative angle is rounded up to a whole turn, which the second remainder removes.
        mean=np.where(angles.low < 0, signed, signed % period % period),
        scatter=angles.count * variance * per_radian**2,
        covariance=angles.time_scatter * _turning_rate(cosines, sines) * per_radian,
    )


def _turning_rate(cosines: Moments, sines: Moments) -> Floats:
    """How fast the direction turns, in radians per unit of time, for up to one turn in a segment.

    The lines through the cosines and the sines give an angular velocity at the mean time. Since
    they cut across the arc, a steady turn from -x to x appears as one from -g to g, where
    ``g = 3·(1 / x - cot x)``. That is undone, exactly if the samples are evenly spread.
    """
    squared_length = cosines.mean**2 + sines.mean**2
    cross = cosines.mean * sines.slope - sines.mean * cosines.slope
    apparent = cross / np.where(squared_length > 0, squared_length, np.inf)
    # Evenly spread times have a variance of a third of the square of half their range.
    half_duration = np.sqrt(3 * cosines.time_scatter / np.maximum(cosines.count, 1))
    g = 3 * (1 / _HALF_SWEEPS - 1 / np.tan(_HALF_SWEEPS))
    half_sweep = np.interp(np.abs(apparent) * half_duration, [0, *g], [0, *_HALF_SWEEPS])
    return np.sign(apparent) * half_sweep / np.where(half_duration > 0, half_duration, np.inf)
