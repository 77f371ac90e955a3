"""Power spectra of the windows of a recording, computed with NumPy's FFT."""

import numpy as np

from xcpd._core import lanes
from xcpd._core.jit import kernel
from xcpd._core.lanes import load, store, where
from xcpd._core.types import Floats, Ints
from xcpd.features._samples import CENTRE, FACTOR, Standardised

# This many values are transformed at a time. With their spectra they take 1 MiB, and stay in cache.
_BATCH_VALUES = 1 << 16


def band_powers(
    samples: Standardised, values: Floats, starts: Ints, taper: Floats, size: int, edges: Ints
) -> Floats:
    """The power in each band of the window at each of `starts`, as ``(windows, bands * channels)``.

    A row has the first band of every channel, then the second, and so on. Each window is multiplied
    by `taper`, and padded with zeros to `size`. Band k consists of the frequency bins from
    ``edges[k]`` up to ``edges[k + 1]``. A channel with a gap in the window gets NaN.
    """
    channels = values.shape[1]
    batch = max(1, min(len(starts), _BATCH_VALUES // (channels * size)))
    windows = np.zeros((batch, size, channels))
    spectra = np.empty((batch, size // 2 + 1, channels), np.complex128)
    # The squares of the real and the imaginary parts are summed side by side.
    powers = np.empty((len(starts), len(edges) - 1, 2 * channels))
    for first in range(0, len(starts), batch):
        part = slice(first, first + (count := min(batch, len(starts) - first)))
        _cut_windows(values, samples.scaling, starts[part], taper, size, _as_matrix(windows))
        np.fft.rfft(windows[:count], axis=1, out=spectra[:count])
        _sum_squares(_as_matrix(spectra[:count].view(np.float64)), edges, _as_matrix(powers[part]))
    powers = powers.reshape(len(starts), -1)
    return powers[:, ::2] + powers[:, 1::2]


def summed_power(samples: Standardised, starts: Ints, length: int, size: int) -> Floats:
    """The power spectrum, summed over the channels and over stretches of `length` from `starts`.

    Each stretch has its mean subtracted and its gaps set to 0, and is padded with zeros to `size`.
    """
    recording, total = samples.recording, np.zeros(size // 2 + 1)
    batch = max(1, min(len(starts), _BATCH_VALUES // (recording.channels * size)))
    stretches = np.zeros((batch, size, recording.channels))
    for first in range(0, len(starts), batch):
        part = starts[first : first + batch].tolist()
        for stretch, start in zip(stretches, part, strict=False):
            _subtract_mean(recording.read(start, start + length), samples.scaling, stretch)
        spectra = np.fft.rfft(stretches[: len(part)], axis=1).view(np.float64)
        total += np.einsum("sbc,sbc->b", spectra, spectra)
    return total


def _as_matrix(array: Floats) -> Floats:
    """A view with all axes but the last merged, since `lanes` needs two-dimensional arrays."""
    return array.reshape(-1, array.shape[-1])


@kernel
def _cut_windows(
    values: Floats, scaling: Floats, starts: Ints, taper: Floats, size: int, windows: Floats
) -> None:
    """Copy the standardised and tapered windows to `windows`, one every `size` rows."""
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
    """Sum the squares of the bins in each band.

    `spectra` has a row for each bin of each window, and `sums` a row for each band of each window.
    """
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
def _subtract_mean(values: Floats, scaling: Floats, stretch: Floats) -> None:
    """Write the standardised values minus their mean to `stretch`, with 0 in place of NaN."""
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
