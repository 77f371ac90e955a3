"""A recording's own period."""

import numpy as np

from xcpd.features._samples import Standardised
from xcpd.features._spectra import summed_power

# The autocorrelation is measured on at most so many stretches, which overlap by at most half.
_STRETCH, _STRETCHES = 2048, 24
_FEWEST_CYCLES = 4  # in a stretch
# A peak is a period if it is above this correlation, and so many standard errors of white noise.
_WEAK, _STANDARD_ERRORS = 0.15, 5
# The multiples of a period peak about as high as it does, so the first peak that reaches this share
# of the highest is taken.
_STRONG = 0.8


def period(samples: Standardised) -> int | None:
    """The first strong peak of the autocorrelation, over all channels. None if there is none."""
    start, stop = samples.recording.start, samples.recording.stop
    length = min(_STRETCH, stop - start)
    count = min(_STRETCHES, 2 * (stop - start) // length - 1)
    starts = np.linspace(start, stop - length, count).astype(int)
    # Padding with as many zeros as there are lags keeps the correlation from wrapping around.
    size = _STRETCH + _STRETCH // _FEWEST_CYCLES
    power = summed_power(samples, starts, length, size)
    total = np.fft.irfft(power, size)[: max(1, length // _FEWEST_CYCLES)]
    if not (total < 0).any():
        return None
    lags = np.arange(max(2, int((total < 0).argmax())), len(total) - 1)
    peaks = lags[(total[lags] > total[lags - 1]) & (total[lags] >= total[lags + 1])]
    highest = total[peaks].max(initial=0)
    if highest < max(_WEAK, _STANDARD_ERRORS / np.sqrt(length * (count + 1) / 2)) * total[0]:
        return None
    return int(peaks[total[peaks] >= _STRONG * highest][0])
