"""Whether a recording clearly repeats itself, at any scale, and after how many samples.

The test is strict enough that steps and autocorrelated noise do not pass it.
"""

import math

import numpy as np

from xcpd._core.types import Floats, Ints
from xcpd.features._excerpts import Excerpts
from xcpd.features._samples import bridged

# These are round numbers that bound the work: the autocovariance is averaged over so many stretches
# of so many rows. To reach long periods, a row is the mean of a block of samples.
_MOST_STRETCHES, _MOST_ROWS = 4, 4096
_SHORTEST_BLOCK, _LONGEST_BLOCK = 16, 64
_ROUND_SIZE = 256  # the length of a Fourier transform is a multiple of this
SLOW = 500
"""In samples: about the longest period that the searches on consecutive samples can find."""
_SHORTEST_PERIOD = 3  # samples that only alternate are noise with a negative autocorrelation
FEWEST_CYCLES = 6  # in a stretch; fewer cannot reach the standard errors below
# A peak must reach this share of the variance, and rise by twice as much from the trough before it,
# as that of a sinusoid does which holds this share.
_LEAST_HEIGHT = 0.1
# A peak, or a step, must also be this many standard errors high. The highest of several hundred
# normal variables reaches that about once in a hundred times.
_LEAST_STANDARD_ERRORS = 4
STRONG_PEAK_SHARE = 0.8
"""The peaks at multiples of the period are about as high as the one at the period itself. So the
period is taken from the first peak that reaches this fraction of the highest."""
# A sequence of activities that is repeated is not a slow cycle. It consists of fast movements, so
# its peak is narrow: it falls to half its height within this fraction of the period.
_LEAST_PEAK_WIDTH = 1 / 16
# Steps are looked for between single samples, which parts those that are close together, and
# between the means over these fractions of a period, which brings out those that are small.
_STEP_SCALES = 0, 1 / 16, 1 / 8
_BLURRED_STEP_SCALE = 1 / 128  # up close, this is a few rows: enough to span a step within a block
# What steps leave is not scaled up from less than this share of the variance, since a step that is
# misplaced by a sample in every cycle would then pass for a rhythm.
_LEAST_RESIDUAL = 0.05
_SHORTEST_LEVEL = 5  # in rows; steps that are closer together are an oscillation
_LOWER_QUARTILE_OF_SIZE = 0.319  # of the absolute value of a standard normal variable
_ROUNDING = 1e-6  # less than this many standard deviations of the signal may be rounding error


def fast_rhythm(excerpts: Excerpts) -> int | None:
    """The period, if it is short enough to be seen in consecutive samples."""
    return _rhythm(excerpts, block=1, shortest=_SHORTEST_PERIOD)


def slow_rhythm(excerpts: Excerpts) -> int | None:
    """The period, if it is at least `SLOW`. It is looked for in the means of blocks of samples."""
    block = min(_LONGEST_BLOCK, max(_SHORTEST_BLOCK, math.ceil(excerpts.length / _MOST_ROWS)))
    return _rhythm(excerpts, block, shortest=SLOW)


def is_steps_up_close(excerpts: Excerpts, period: int) -> bool:
    """Whether a slow rhythm is a pattern of steps, in the shortest blocks that can show it.

    The longer blocks in which it was found blur each step, and hide the levels that are brief.
    """
    block = math.ceil(period * FEWEST_CYCLES / _MOST_ROWS)
    stretches, count = _centred_stretches(excerpts, block, most=1)
    samples, scales = count / len(excerpts.channels), (*_STEP_SCALES, _BLURRED_STEP_SCALE)
    return _is_pattern_of_steps(stretches, period // block, samples, scales)


def _centred_stretches(excerpts: Excerpts, block: int, most: int) -> tuple[Floats, int]:
    """A row for each channel in each stretch, with 0 for NaN; and how many values vary."""
    rows = min(_MOST_ROWS, excerpts.length // block)
    # Gaps are bridged, or else the regular pauses of a slow sensor would be a rhythm.
    parts = (bridged(each, rows) for each in excerpts.stretches(most, rows, block))
    stretches = np.vstack([each.T for each in parts])
    present = ~np.isnan(stretches)
    stretches = np.where(present, stretches, 0)
    means = stretches.sum(axis=1, keepdims=True) / present.sum(axis=1, keepdims=True).clip(1)
    stretches = (stretches - means) * present
    return stretches, max(1, int(present[stretches.any(axis=1)].sum()))


def _rhythm(excerpts: Excerpts, block: int, shortest: int) -> int | None:
    stretches, count = _centred_stretches(excerpts, block, _MOST_STRETCHES)
    # Channels may be copies of each other, so they count as one for the standard error.
    samples = count / len(excerpts.channels)
    autocovariance = _autocovariance(stretches) / count
    lag = _clear_peak(autocovariance, samples)
    if lag is None or lag * block < shortest:
        return None
    # A slow cycle has a wide peak, and holds at least half of all that outlasts one block.
    beside_peak, peak = autocovariance[[lag - round(_LEAST_PEAK_WIDTH * lag), lag]]
    if lag * block >= SLOW and (beside_peak < peak / 2 or peak < autocovariance[1] / 2):
        return None
    return None if _is_pattern_of_steps(stretches, lag, samples) else lag * block


def _is_pattern_of_steps(
    stretches: Floats, period: int, samples: float, scales: tuple[float, ...] = _STEP_SCALES
) -> bool:
    """Whether steps explain most of the signal, and leave no rhythm. Each is then a change."""
    total = np.square(stretches).sum()
    for reach in {max(1, round(scale * period)) for scale in scales}:
        residuals = np.array([_without_steps(each, reach) for each in stretches])
        squares = max(np.square(residuals).sum(), _LEAST_RESIDUAL * total)
        if squares < total / 2 and not _clear_peak(_autocovariance(residuals) / squares, samples):
            return True
    return False


def _autocovariance(stretches: Floats) -> Floats:
    """The sums of lagged products within the rows, for each lag that can be a period."""
    rows = stretches.shape[1]
    lags = rows // FEWEST_CYCLES
    # Enough zeros are appended that nothing wraps around. A round size is faster.
    size = _ROUND_SIZE * math.ceil((rows + lags) / _ROUND_SIZE)
    spectra = np.fft.rfft(stretches, size)
    return np.fft.irfft((spectra.real**2 + spectra.imag**2).sum(axis=0), size)[:lags]


def _clear_peak(autocovariance: Floats, samples: float) -> int | None:
    """The lag of the first strong peak, if the highest is more than chance can explain."""
    crossing = int(np.argmax(autocovariance < 0))
    if not crossing:
        return None
    first = max(crossing, _SHORTEST_PERIOD)
    if not len(later := autocovariance[first:]):
        return None
    best = first + int(later.argmax())
    height = autocovariance[best]
    # Bartlett's formula, for noise that is correlated as the signal is up to its zero crossing.
    memory = autocovariance[:first]
    error = np.sqrt((2 * np.square(memory).sum() - memory[0] ** 2) / samples)
    rise = height - autocovariance[crossing : best + 1].min()
    if rise < 2 * _LEAST_HEIGHT or height < max(_LEAST_HEIGHT, _LEAST_STANDARD_ERRORS * error):
        return None
    foot = first + int(np.argmax(later >= STRONG_PEAK_SHARE * height))
    return foot + int(autocovariance[foot : foot + foot // 2].argmax())


def _without_steps(values: Floats, reach: int) -> Floats:
    """The values minus the mean of their segment, where a segment ends at each clear step."""
    starts = np.append(0, _steps(values, reach))
    lengths = np.diff(starts, append=len(values))
    return values - np.repeat(np.add.reduceat(values, starts) / lengths, lengths)


def _steps(values: Floats, reach: int) -> Ints:
    """Where the means of `reach` values on either side differ abruptly, and far more than usual."""
    sums = np.cumsum(np.append(0, values))
    sizes = np.abs(sums[2 * reach :] - 2 * sums[reach:-reach] + sums[: -2 * reach])
    # Most windows may hold a step, so the noise is measured in the quietest quarter of them.
    error = max(_ROUNDING, np.quantile(sizes, 0.25) / _LOWER_QUARTILE_OF_SIZE)
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(sizes, reach), 2 * reach + 1)
    large = np.flatnonzero(sizes > _LEAST_STANDARD_ERRORS * error)
    sizes, around = sizes[large], windows[large]
    # At `reach` from a step the size is 0. On a ramp, or beside a spike, it is still much the same.
    abrupt = sizes > 2 * np.maximum(around[:, 0], around[:, -1])
    steps = reach + large[abrupt & (sizes == around.max(axis=1))]
    apart = np.diff(steps, prepend=-np.inf, append=np.inf) >= _SHORTEST_LEVEL
    return steps[apart[:-1] & apart[1:]]
