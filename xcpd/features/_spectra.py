"""The power of windows of a recording in bands of frequency, through NumPy's FFT."""

import numpy as np

from xcpd._core import lanes
from xcpd._core.jit import kernel
from xcpd._core.lanes import load, store, where
from xcpd._core.types import Floats, Ints
from xcpd.features._samples import CENTRE, FACTOR, Standardised

_BATCH_VALUES = 1 << 16  # transformed at a time: with their spectra, they fill 1 MiB of cache


def band_powers(
    samples: Standardised, values: Floats, starts: Ints, taper: Floats, size: int, edges: Ints
) -> Floats:
    """For each window, the first band of every channel, then the second, and so on.

    A window is multiplied by `taper`, and padded with zeros to `size`. Band k is the bins from
    ``edges[k]`` up to ``edges[k + 1]``. A channel with a gap in the window has NaN.
    """
    channels = values.shape[1]
    batch = max(1, min(len(starts), _BATCH_VALUES // (channels * size)))
    windows = np.zeros((batch, size, channels))
    spectra = np.empty((batch, size // 2 + 1, channels), np.complex128)
    # The squares of the real and the imaginary parts are summed side by side.
    powers = np.empty((len(starts), len(edges) - 1, 2 * channels))
    for first in range(0, len(starts), batch):
        part = slice(first, first + (count := min(batch, len(starts) - first)))
        _cut_windows(values, samples.scaling, starts[part], taper, size, _rows(windows))
        np.fft.rfft(windows[:count], axis=1, out=spectra[:count])
        _sum_squares(_rows(spectra[:count].view(np.float64)), edges, _rows(powers[part]))
    powers = powers.reshape(len(starts), -1)
    return powers[:, ::2] + powers[:, 1::2]


def summed_power(samples: Standardised, starts: Ints, length: int, size: int) -> Floats:
    """The power in each bin, summed over the channels and over the stretches from `starts`.

    Each stretch is centred on its own mean, and its gaps are filled with that.
    """
    recording, total = samples.recording, np.zeros(size // 2 + 1)
    batch = max(1, min(len(starts), _BATCH_VALUES // (recording.channels * size)))
    stretches = np.zeros((batch, size, recording.channels))
    for first in range(0, len(starts), batch):
        part = starts[first : first + batch].tolist()
        for stretch, start in zip(stretches, part, strict=False):
            _centre(recording.read(start, start + length), samples.scaling, stretch)
        spectra = np.fft.rfft(stretches[: len(part)], axis=1).view(np.float64)
        total += np.einsum("sbc,sbc->b", spectra, spectra)
    return total


def _rows(array: Floats) -> Floats:
    return array.reshape(-1, array.shape[-1])


@kernel
def _cut_windows(
    values: Floats, scaling: Floats, starts: Ints, taper: Floats, size: int, windows: Floats
) -> None:
    channels = values.shape[1]
    for j in range(0, channels, lanes.WIDTH):
        centre, factor = load(scaling, CENTRE, j, channels), load(scaling, FACTOR, j, channels)
        for frame in range(len(starts)):
            start = starts[frame]
            for i in range(len(taper)):
                value = (load(values, start + i, j, channels) - centre) * factor
                store(windows, frame * size + i, j, channels, value * taper[i])


@kernel
def _sum_squares(spectra: Floats, edges: Ints, sums: Floats) -> None:
    """`spectra` has a row for each bin of each window, and `sums` one for each band of each."""
    columns, bands = spectra.shape[1], len(edges) - 1
    for row in range(len(sums)):
        first, band = row // bands * edges[bands], row % bands
        for j in range(0, columns, lanes.WIDTH):
            total = lanes.filled(0)
            for k in range(first + edges[band], first + edges[band + 1]):
                part = load(spectra, k, j, columns)
                total = total + part * part
            store(sums, row, j, columns, total)


@kernel
def _centre(values: Floats, scaling: Floats, stretch: Floats) -> None:
    channels = values.shape[1]
    for j in range(0, channels, lanes.WIDTH):
        centre, factor = load(scaling, CENTRE, j, channels), load(scaling, FACTOR, j, channels)
        count = total = lanes.filled(0)
        for i in range(len(values)):
            value = (load(values, i, j, channels) - centre) * factor
            count, total = count + (value == value), total + where(value == value, value, 0)
        mean = total / where(count > 0, count, 1)
        for i in range(len(values)):
            value = (load(values, i, j, channels) - centre) * factor
            store(stretch, i, j, channels, where(value == value, value - mean, 0))
