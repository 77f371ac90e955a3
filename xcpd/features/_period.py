"""A recording's own period."""

import numpy as np

from xcpd._core.recording import Recording

_STRETCH, _STRETCHES = 2048, 24
_WEAK = 0.15


def period(recording: Recording) -> int | None:
    """The first strong peak of the autocorrelation, over all channels. None if there is none."""
    length = min(_STRETCH, recording.stop - recording.start)
    count = min(_STRETCHES, 2 * (recording.stop - recording.start) // length - 1)
    total = np.zeros(max(1, length // 4))
    for start in np.linspace(recording.start, recording.stop - length, count).astype(int).tolist():
        values = recording.read(start, start + length)
        present = ~np.isnan(values)
        values = np.where(present, values, 0)
        values = present * (values - values.sum(axis=0) / present.sum(axis=0).clip(1))
        power = np.square(np.abs(np.fft.rfft(values, 2 * length, axis=0))).sum(axis=1)
        total += np.fft.irfft(power)[: len(total)]
    if not (total < 0).any():
        return None
    lags = np.arange(max(2, int((total < 0).argmax())), len(total) - 1)
    peaks = lags[(total[lags] > total[lags - 1]) & (total[lags] >= total[lags + 1])]
    highest = total[peaks].max(initial=0)
    if highest < max(_WEAK, 5 / np.sqrt(length * (count + 1) / 2)) * total[0]:
        return None
    return int(peaks[total[peaks] >= 0.8 * highest][0])
