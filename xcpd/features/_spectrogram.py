"""Power in frequency bands, for changes in the rhythm or the waveform of a signal."""

import math
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from xcpd._core import arguments
from xcpd._core.arguments import Span
from xcpd._core.frames import FrameLayout, Frames
from xcpd._core.method import set_fields
from xcpd._core.moments import channel_moments
from xcpd._core.recording import Recording
from xcpd._core.signal import FramePenalty, Signal
from xcpd._core.types import Floats, Ints
from xcpd.features._base import TYPICAL_WINDOW, Feature
from xcpd.features._grid import Grid
from xcpd.features._period import LONGEST_SHORT_PERIOD, period
from xcpd.features._refine import Refiner, autoregressive_order
from xcpd.features._samples import Standardised, bridged
from xcpd.features._spectra import band_powers
from xcpd.features._standard_scores import penalty_rule, standardised

# These are heuristic. docs/features.md says on which labelled series they were developed.
CYCLES = 3
"""How many of the signal's periods the default window holds."""
LEAST_PERIODIC_WINDOW = 32  # samples, however short the period is
_APERIODIC_WINDOW = 48  # samples, for a signal with no period
# The default window is shortened until the series holds 12, but not to fewer than 8 samples.
FEWEST_WINDOWS, _LEAST_DEFAULT_WINDOW = 12, 8
# A floor is added to each band's power before the logarithm is taken. It has three terms:
# - a share of the band's mean power, or else brief dips towards zero would dominate the logarithm;
# - a share of the mean power in the channel's strongest band (-40 dB), so that a band which holds
#   only the leakage of a pure tone does not count as much as the tone;
# - a constant, which keeps the logarithm finite on a constant channel.
_FLOOR_OF_MEAN, _FLOOR_OF_STRONGEST, _LEAST_POWER = 0.5, 1e-4, 1e-12
# A band whose log power has a lower deviation than this is not amplified any further.
_LEAST_DEVIATION = 0.05
# In white noise, the correlations of a band's power with that in all overlapping windows add up to
# this share of the frames in a window. For Hann's taper w, it is (∫w²)² / ∫w⁴ = 18/35.
_CORRELATED_SHARE = 18 / 35
# By simulation, white noise gains this multiple of a χ²'s mean, plus so many of its standard
# deviations, in 1 to 3% of series. The multiple is over 1 since whitening is fitted to the series.
_NOISE_MEAN, _NOISE_DEVIATIONS = 1.1, 4.75
SHARE, CHANNEL_POWER = 1.2, 2 / 3
"""The least penalty is `SHARE` for each band and each frame in a window, times this power of the
number of channels. docs/features.md says how both were chosen.

A change seldom shows on all channels. What they gain by chance spreads with the square root of
their number if they are independent, and with their number if they are copies.
"""
BATCH_SHARE = 2 / 3
"""`FramePenalty.batch_share` for one channel. It would be 1 if all its bands wandered as one."""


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
        The number of bands. Higher bands are wider.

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
        cycle = period(samples) if window is None else None
        window = window or _default_window(cycle, recording.stop - recording.start)
        grid, taper = self._grid(window, jump), np.hanning(window + 2)[1:-1] / math.sqrt(window)
        features = self.n_bands * recording.channels
        size = max(window, 2 * self.n_bands)
        bins = size // 2 + 1
        # A slow cycle is finely sampled, so that most of its spectrum is noise. The bands are spent
        # on its first harmonics, and the last takes the rest.
        slow = cycle is not None and cycle > LONGEST_SHORT_PERIOD
        bands = _band_edges(min(bins, 2 * self.n_bands) if slow else bins, self.n_bands)
        bands[-1] = bins

        def powers(values: Floats, starts: Ints) -> Floats:
            if len(values) < window:
                return np.full((len(starts), features), np.nan)
            values = values if recording.complete else bridged(values, window)
            # The windows at the ends of the recording slide inwards.
            starts = starts.clip(0, len(values) - window)
            return band_powers(samples, values, starts, taper, size, bands)

        signal = grid.frames(recording, jump, features, powers)
        penalty = self._penalty_rule(recording.channels, grid, size)
        signal = standardised(self._log_powers(signal), penalty, least=_LEAST_DEVIATION)
        return Frames(signal, Refiner(samples, window, autoregressive_order(window)))

    def _penalty_rule(self, channels: int, grid: Grid, size: int) -> FramePenalty:
        """`size` is the length of the transform, to which a short window is padded."""
        rule = penalty_rule(self.n_bands * channels, grid)
        # In white noise a gain is a multiple of a χ², whose variance is twice its degrees.
        copies = size / grid.window  # padding makes so many neighbouring bins alike
        unit, degrees = copies * max(1.0, _CORRELATED_SHARE * grid.overlap), rule.degrees / copies
        return replace(
            rule,
            floor=SHARE * self.n_bands * grid.overlap * channels**CHANNEL_POWER,
            null_gain=0,  # the slow variation makes the penalty grow with the length instead
            noise_floor=unit * (_NOISE_MEAN * degrees + _NOISE_DEVIATIONS * math.sqrt(2 * degrees)),
            batch=grid.batch,
            batch_share=BATCH_SHARE / math.sqrt(channels),
            whitened=self.n_bands,
            window=round(grid.overlap),
        )

    def _log_powers(self, powers: Signal) -> Signal:
        """The logarithm of each band's power plus its floor."""
        mean = channel_moments((piece.values for piece in powers), powers.channels)[0]
        strongest = np.tile(mean.reshape(self.n_bands, -1).max(axis=0), self.n_bands)
        floor = _FLOOR_OF_MEAN * mean + _FLOOR_OF_STRONGEST * strongest + _LEAST_POWER
        return powers.mapped(lambda power: np.log(power + floor)).held()


def _default_window(cycle: int | None, length: int) -> int:
    """The window for a series of this length, whose period is `cycle` samples if it has one."""
    window = max(LEAST_PERIODIC_WINDOW, CYCLES * cycle) if cycle else _APERIODIC_WINDOW
    return max(_LEAST_DEFAULT_WINDOW, min(window, length // FEWEST_WINDOWS))


def _band_edges(bins: int, bands: int) -> Ints:
    """Divide the frequency bins into bands that widen geometrically, with at least one in each."""
    edges = [0]
    for remaining in range(bands, 1, -1):
        start = max(edges[-1], 1)
        edges.append(max(edges[-1] + 1, int(start * (bins / start) ** (1 / remaining))))
    return np.array([*edges, bins])
