"""Rhythm and shape."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from xcpd._core import arguments
from xcpd._core.arguments import Span
from xcpd._core.moments import channel_moments
from xcpd._core.recording import Recording
from xcpd._core.types import Floats, Ints
from xcpd.features._base import Frames, Windowed, by_share, standardised, whole_windows
from xcpd.features._period import period
from xcpd.features._refine import Refiner

# docs/default.md says how these were chosen.
CYCLES, SHARE = 3, 1.4
_APERIODIC_WINDOW = 48
_FEWEST_WINDOWS = 12
_FLOOR = 0.5  # of a band's mean power: without it the logarithm dwells on the dips


@dataclass(frozen=True)
class Spectrogram(Windowed):
    """The logarithm of each channel's power in frequency bands, in a sliding window.

    Parameters
    ----------
    window : int or duration, optional
        By default three of the signal's own periods, or 48 samples if it has none; but at most a
        twelfth of the series.
    step : int or duration, optional
        The distance between windows, by default a quarter of one.
    n_bands : int, default 12
        They widen with the frequency.

    Examples
    --------
    >>> tones = np.sin(np.cumsum(np.repeat([0.4, 0.9], 1000)))
    >>> xcpd.detect(tones, features="spectrogram").breakpoints.round(-1)
    array([1000])
    """

    name = "spectrogram"
    _least_window = 4
    window: Span | None = None
    step: Span | None = None
    n_bands: int = 12

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(n_bands=arguments.integer("n_bands", self.n_bands, 1))

    def _channels(self, channels: int) -> int:
        return self.n_bands * channels

    def _frames(self, recording: Recording, jump: int) -> Frames:
        recording = standardised(recording)
        window = cast(int, self.window)
        if window is None:
            cycle = period(recording)
            window = max(32, CYCLES * cycle) if cycle else _APERIODIC_WINDOW
            window = max(8, min(window, (recording.stop - recording.start) // _FEWEST_WINDOWS))
        grid, taper = self._grid(window, jump), np.hanning(window + 2)[1:-1, None]
        size = max(window, 2 * self.n_bands)
        bands = _band_starts(size // 2 + 1, self.n_bands)

        def powers(values: Floats, starts: Ints) -> Floats:
            spectra = np.fft.rfft(whole_windows(values, starts, window) * taper, size, axis=1)
            power = np.add.reduceat(spectra.real**2 + spectra.imag**2, bands, axis=1)
            return power.reshape(len(starts), -1) / window

        signal = grid.frames(recording, jump, self._channels(recording.channels), powers)
        usual = channel_moments((piece.values for piece in signal), signal.channels)[0]
        # A band that holds only the leakage of a pure tone must not count as much as the tone.
        strongest = np.tile(usual.reshape(self.n_bands, -1).max(axis=0), self.n_bands)
        floor = _FLOOR * usual + 1e-4 * strongest + 1e-12
        signal = by_share(
            signal.mapped(lambda power: np.log(power + floor)), grid, SHARE, least=0.05
        )
        return Frames(signal, Refiner(recording, window, min(12, window // 4)))


def _band_starts(bins: int, bands: int) -> Ints:
    """Geometric, but with at least one bin in each."""
    starts = [0]
    for left in range(bands, 1, -1):
        starts.append(
            max(starts[-1] + 1, int(max(starts[-1], 1) * (bins / max(starts[-1], 1)) ** (1 / left)))
        )
    return np.array(starts)
