"""Random models of a series, from which any stretch can be drawn without the rest.

Each ``_*_shape`` function draws the parameters of all segments, and returns a `Shape`.

Apart from gravity, the constants are round numbers that give plausible signals. They are part of
what a seed means, so changing them changes the signals that users get.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from xcpd._core import arguments
from xcpd._core.types import Floats, Ints

# Noise is drawn in cells of this many samples, each from its own seed, so that a stretch of a
# series can be drawn without what comes before it.
_CELL = 4096
# Each use of random numbers has a stream of its own, so that none disturbs another.
_LENGTH_STREAM, _BREAKPOINT_STREAM, _PARAMETER_STREAM, _NOISE_STREAM = range(4)

_LEVEL_DEVIATION = 1.5  # of the segments' means and regression coefficients
_SEGMENT_LENGTHS = (0.5, 1.5)  # the range of a segment's relative length
_LEAST_MEAN_SEGMENT = 6  # samples; the shortest segment has at least a third of the mean length
_NOISE_FACTORS = (0.5, 2)  # the range of a Gaussian segment's deviation, in units of `noise`
_MOST_CORRELATION = 0.9  # between channel 0 and each other channel of a Gaussian segment
_SHORT_PERIODS = (8, 14)  # samples; the long periods are twice these
_WAVE_AMPLITUDE = 3  # its second harmonic has amplitude 1

GAIT_RATE = 100  # Hz
GAIT_CHANNELS = 6  # acceleration and then angular rate, each along x, y and z
GAIT_CHANGES = 4  # between five phases: stand, walk, turn, walk, stand
_GAIT_DURATIONS = (3, 6, 2, 6, 3)  # the relative length of each phase
_GAIT_DURATION_OFFSET = 2  # added to the random lengths, so that a phase varies by only a sixth
_GAIT_SWING = (0, 1, 0.6, 1, 0)  # the relative amplitude of the strides in each phase
_GAIT_HARMONICS = (1, 2, 4)  # multiples of the stride frequency
_GAIT_AMPLITUDES = (1, 2)  # the range of a harmonic's amplitude, before dividing by its order
_GAIT_STRIDE_RATES = (0.85, 1.1)  # Hz
_GAIT_TRIAL_LENGTHS = (0.7, 1)  # as fractions of the archive's length
_TURN_PHASE = 2
_TURN_RATE = 4  # rad/s, to the left or the right
_VERTICAL_ACCELERATION, _YAW_RATE = 2, 5  # channel numbers
_GRAVITY = 9.81  # m/s²

Shape = Callable[[Ints, Ints, Floats], Floats]
"""Takes sample numbers, the segment of each, and unit white noise, and returns the signal."""


def _constant_shape(random: Generator, starts: Ints, channels: int, noise: float) -> Shape:
    levels = random.normal(0, _LEVEL_DEVIATION, (len(starts), channels))
    return lambda samples, segments, white: levels[segments] + noise * white


def _gaussian_shape(random: Generator, starts: Ints, channels: int, noise: float) -> Shape:
    levels = random.normal(0, _LEVEL_DEVIATION, (len(starts), channels))
    spreads = noise * random.uniform(*_NOISE_FACTORS, (len(starts), channels))
    correlations = random.uniform(-_MOST_CORRELATION, _MOST_CORRELATION, (len(starts), 1))
    correlations = correlations * (np.arange(channels) > 0)  # channel 0 is not mixed with itself

    def shape(samples: Ints, segments: Ints, white: Floats) -> Floats:
        rho = correlations[segments]
        mixed = rho * white[:, :1] + np.sqrt(1 - rho**2) * white
        return np.asarray(levels[segments] + spreads[segments] * mixed)

    return shape


def _linear_shape(random: Generator, starts: Ints, channels: int, noise: float) -> Shape:
    coefficients = random.normal(0, _LEVEL_DEVIATION, (len(starts), channels))

    def shape(samples: Ints, segments: Ints, white: Floats) -> Floats:
        weights, covariates = coefficients[segments], white[:, 1:]
        response = weights[:, 0] + (weights[:, 1:] * covariates).sum(axis=1) + noise * white[:, 0]
        return np.column_stack([response, covariates])

    return shape


def _periodic_shape(random: Generator, starts: Ints, channels: int, noise: float) -> Shape:
    # Segments have short and long periods in turn, so that the period changes at every breakpoint.
    doubling = 2.0 ** (np.arange(len(starts)) % 2)[:, None]
    periods = random.uniform(*_SHORT_PERIODS, (len(starts), 1)) * doubling
    phases = random.uniform(0, 2 * np.pi, (2, len(starts), channels))

    def shape(samples: Ints, segments: Ints, white: Floats) -> Floats:
        angle = 2 * np.pi * (samples - starts[segments])[:, None] / periods[segments]
        fundamental = _WAVE_AMPLITUDE * np.sin(angle + phases[0][segments])
        waves = fundamental + np.sin(2 * angle + phases[1][segments])
        return np.asarray(waves + noise * white)

    return shape


def _gait_shape(random: Generator, starts: Ints, channels: int, noise: float) -> Shape:
    harmonics = np.array(_GAIT_HARMONICS)[:, None, None]
    sizes = random.uniform(*_GAIT_AMPLITUDES, (len(harmonics), 1, channels)) / harmonics
    phases = random.uniform(0, 2 * np.pi, (len(harmonics), 1, channels))
    strides_per_second = random.uniform(*_GAIT_STRIDE_RATES)
    vigour = np.array(_GAIT_SWING)[:, None]
    posture = np.zeros((GAIT_CHANGES + 1, channels))
    posture[:, _VERTICAL_ACCELERATION] = _GRAVITY
    posture[_TURN_PHASE, _YAW_RATE] = random.choice([-_TURN_RATE, _TURN_RATE])

    def shape(samples: Ints, segments: Ints, white: Floats) -> Floats:
        angle = 2 * np.pi * strides_per_second / GAIT_RATE * samples[:, None]
        swing = (sizes * np.sin(harmonics * angle + phases)).sum(axis=0)
        return np.asarray(posture[segments] + vigour[segments] * swing + noise * white)

    return shape


KINDS = {
    "constant": _constant_shape,
    "gaussian": _gaussian_shape,
    "linear": _linear_shape,
    "periodic": _periodic_shape,
    "gait": _gait_shape,
}


@dataclass(frozen=True)
class Model:
    """The parameters and the seed that determine one series."""

    kind: str
    n_samples: int
    n_channels: int
    n_breakpoints: int
    noise: float
    seed: int
    series: int = 0
    """The number of the series in an archive, from 1. It is 0 for a series on its own."""

    def checked(self) -> "Model":
        """Validate the user's arguments, and return a model with them as plain Python values."""
        count = arguments.integer("n_breakpoints", self.n_breakpoints, 0)
        if self.kind == "gait" and (self.n_channels, count) != (GAIT_CHANNELS, GAIT_CHANGES):
            raise ValueError("a gait trial has n_channels=6 and n_breakpoints=4")
        return Model(
            arguments.choice("kind", self.kind, KINDS),
            arguments.integer("n_samples", self.n_samples, _LEAST_MEAN_SEGMENT * (count + 1)),
            arguments.integer("n_channels", self.n_channels, 1),
            count,
            arguments.number("noise", self.noise, 0),
            arguments.integer("seed", self.seed, 0),
        )

    @cached_property
    def length(self) -> int:
        """The number of samples before any padding. Only gait trials in an archive end early."""
        if self.kind != "gait" or not self.series:
            return self.n_samples
        return int(self.n_samples * self._generator(_LENGTH_STREAM).uniform(*_GAIT_TRIAL_LENGTHS))

    @cached_property
    def breakpoints(self) -> Ints:
        shares = self._generator(_BREAKPOINT_STREAM).uniform(
            *_SEGMENT_LENGTHS, self.n_breakpoints + 1
        )
        if self.kind == "gait":
            shares = (_GAIT_DURATION_OFFSET + shares) * _GAIT_DURATIONS
        return (np.cumsum(shares)[:-1] / shares.sum() * self.length).astype(np.int64)

    def draw(self, start: int, stop: int) -> Floats:
        """The samples from `start` to `stop`, as ``(samples, channels)``."""
        starts = np.concatenate([[0], self.breakpoints])
        shape = KINDS[self.kind](
            self._generator(_PARAMETER_STREAM), starts, self.n_channels, self.noise
        )
        cells = [
            self._generator(_NOISE_STREAM, cell).standard_normal(
                (min(_CELL, stop - cell * _CELL), self.n_channels)
            )
            for cell in range(start // _CELL, -(-stop // _CELL))
        ]
        samples = np.arange(start, stop)
        segments = np.searchsorted(self.breakpoints, samples, "right")
        values = shape(samples, segments, np.concatenate(cells)[start % _CELL :])
        values[samples >= self.length] = np.nan
        return values

    def _generator(self, stream: int, cell: int = 0) -> Generator:
        return np.random.default_rng([self.seed, self.series, stream, cell])
