"""Rhythm and shape."""

import math
from dataclasses import dataclass
from typing import cast

import numpy as np

from xcpd._core import arguments
from xcpd._core.arguments import Span
from xcpd._core.frames import FrameLayout, Frames
from xcpd._core.method import set_fields
from xcpd._core.moments import channel_moments
from xcpd._core.recording import Recording
from xcpd._core.types import Floats, Ints
from xcpd.features._base import TYPICAL_WINDOW, Feature
from xcpd.features._period import period
from xcpd.features._refine import Refiner, autoregressive_order
from xcpd.features._samples import Standardised, bridged
from xcpd.features._spectra import band_powers
from xcpd.features._standard_scores import standardised

# docs/default.md says how this was chosen.
CYCLES = 3
_APERIODIC_WINDOW = 48
_FEWEST_WINDOWS = 12
_FLOOR = 0.5  # of a band's mean power: without it the logarithm dwells on the dips


@dataclass(frozen=True)
class Spectrogram(Feature):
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
    _shortest_window = 4
    window: Span | None = None
    step: Span | None = None
    n_bands: int = 12

    def __post_init__(self) -> None:
        self._check_spans()
        set_fields(self, n_bands=arguments.integer("n_bands", self.n_bands, 1))

    def layout(self, channels: int, jump: int) -> FrameLayout:
        grid = self._grid(cast(int, self.window) or TYPICAL_WINDOW, jump)
        return FrameLayout(channels=self.n_bands * channels, step=grid.step, by_channel=True)

    def frames(self, recording: Recording, jump: int) -> Frames:
        samples, window = Standardised.of(recording), cast(int, self.window)
        if window is None:
            cycle = period(samples)
            window = max(32, CYCLES * cycle) if cycle else _APERIODIC_WINDOW
            window = max(8, min(window, (recording.stop - recording.start) // _FEWEST_WINDOWS))
        grid, taper = self._grid(window, jump), np.hanning(window + 2)[1:-1] / math.sqrt(window)
        features = self.n_bands * recording.channels
        size = max(window, 2 * self.n_bands)
        bands = _band_edges(size // 2 + 1, self.n_bands)

        def powers(values: Floats, starts: Ints) -> Floats:
            if len(values) < window:
                return np.full((len(starts), features), np.nan)
            values = values if recording.complete else bridged(values, window)
            # The windows at the ends of the recording slide inwards.
            starts = starts.clip(0, len(values) - window)
            return band_powers(samples, values, starts, taper, size, bands)

        signal = grid.frames(recording, jump, features, powers)
        usual = channel_moments((piece.values for piece in signal), signal.channels)[0]
        # A band that holds only the leakage of a pure tone must not count as much as the tone.
        strongest = np.tile(usual.reshape(self.n_bands, -1).max(axis=0), self.n_bands)
        floor = _FLOOR * usual + 1e-4 * strongest + 1e-12
        logarithms = signal.mapped(lambda power: np.log(power + floor)).held()
        signal = standardised(logarithms, grid, least=0.05)
        return Frames(signal, Refiner(samples, window, autoregressive_order(window)))


def _band_edges(bins: int, bands: int) -> Ints:
    """Geometric, but with at least one bin in each band."""
    edges = [0]
    for left in range(bands, 1, -1):
        start = max(edges[-1], 1)
        edges.append(max(edges[-1] + 1, int(start * (bins / start) ** (1 / left))))
    return np.array([*edges, bins])
