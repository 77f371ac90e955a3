"""Estimating the dominant period of a recording from its autocorrelation."""

import numpy as np

from xcpd._core.types import Floats, Ints
from xcpd.features._excerpts import Excerpts
from xcpd.features._rhythm import FEWEST_CYCLES, SLOW, STRONG_PEAK_SHARE, slow_rhythm
from xcpd.features._samples import Standardised
from xcpd.features._spectra import summed_power

# These constants are round numbers, chosen for the purposes that their comments give.

# To bound the time, the autocorrelation is averaged over a limited number of evenly spaced
# stretches. They overlap by at most half.
_STRETCH_LENGTH, _MOST_STRETCHES = 2048, 24
_FEWEST_SHORT_CYCLES = 4  # a period must fit into a stretch this many times
LONGEST_SHORT_PERIOD = _STRETCH_LENGTH // _FEWEST_SHORT_CYCLES
# The signal counts as periodic only if the highest peak reaches this correlation, and also this
# many standard errors of the autocorrelation of white noise.
_LEAST_CORRELATION, _LEAST_STANDARD_ERRORS = 0.15, 5


def period(samples: Standardised) -> int | None:
    """The period in samples, or None. A short one is preferred to a long one."""
    recording, short = samples.recording, _short_period(samples)
    if short or recording.stop - recording.start < FEWEST_CYCLES * SLOW:
        return short
    return slow_rhythm(Excerpts.of(samples))


def _short_period(samples: Standardised) -> int | None:
    """The lag of the first strong peak of the autocorrelation, summed over channels, or None."""
    start, stop = samples.recording.start, samples.recording.stop
    length = min(_STRETCH_LENGTH, stop - start)
    count = min(_MOST_STRETCHES, 2 * (stop - start) // length - 1)
    starts = np.linspace(start, stop - length, count).astype(int)
    # Padding with as many zeros as there are lags keeps the correlation from wrapping around.
    size = _STRETCH_LENGTH + LONGEST_SHORT_PERIOD
    power = summed_power(samples, starts, length, size)
    autocovariance = np.fft.irfft(power, size)[: max(1, length // _FEWEST_SHORT_CYCLES)]
    if not (negative := autocovariance < 0).any():
        return None
    # Peaks before the first zero crossing are only ripples on the peak at lag 0.
    peaks = _local_maxima(autocovariance, first=max(2, int(negative.argmax())))
    highest = autocovariance[peaks].max(initial=0)
    distinct_samples = length * (count + 1) / 2  # if the stretches overlap by half
    threshold = max(_LEAST_CORRELATION, _LEAST_STANDARD_ERRORS / np.sqrt(distinct_samples))
    if highest < threshold * autocovariance[0]:
        return None
    return int(peaks[autocovariance[peaks] >= STRONG_PEAK_SHARE * highest][0])


def _local_maxima(values: Floats, first: int) -> Ints:
    """The indices from `first` on whose value is above the previous, and not below the next."""
    # Imported here because it takes longer than importing the rest of xcpd.
    from scipy.signal import argrelextrema

    (peaks,) = argrelextrema(values, np.greater_equal)
    peaks = peaks[(peaks >= first) & (peaks < len(values) - 1)]
    return peaks[values[peaks] > values[peaks - 1]]  # of a flat top, keep only the first index
