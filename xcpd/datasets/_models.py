"""Models of a series, of which any stretch can be drawn without the rest."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from xcpd._core import arguments
from xcpd._core.types import Floats, Ints

_CELL = 4096  # samples of noise drawn from one seed
GAIT_RATE = 100
GAIT_CHANGES = 4

Shape = Callable[[Ints, Ints, Floats], Floats]
"""From the sample numbers, their regimes and unit white noise, to the signal."""


def _constant(random: Generator, starts: Ints, channels: int, noise: float) -> Shape:
    levels = random.normal(0, 1.5, (len(starts), channels))
    return lambda samples, regimes, white: levels[regimes] + noise * white


def _gaussian(random: Generator, starts: Ints, channels: int, noise: float) -> Shape:
    levels = random.normal(0, 1.5, (len(starts), channels))
    spreads = noise * random.uniform(0.5, 2, (len(starts), channels))
    links = random.uniform(-0.9, 0.9, (len(starts), 1)) * (np.arange(channels) > 0)

    def shape(samples: Ints, regimes: Ints, white: Floats) -> Floats:
        mixed = links[regimes] * white[:, :1] + np.sqrt(1 - links[regimes] ** 2) * white
        return np.asarray(levels[regimes] + spreads[regimes] * mixed)

    return shape


def _linear(random: Generator, starts: Ints, channels: int, noise: float) -> Shape:
    coefficients = random.normal(0, 1.5, (len(starts), channels))

    def shape(samples: Ints, regimes: Ints, white: Floats) -> Floats:
        weights, covariates = coefficients[regimes], white[:, 1:]
        response = weights[:, 0] + (weights[:, 1:] * covariates).sum(axis=1) + noise * white[:, 0]
        return np.column_stack([response, covariates])

    return shape


def _periodic(random: Generator, starts: Ints, channels: int, noise: float) -> Shape:
    # Regimes are slow and fast in turn, so that each change is one of rhythm.
    periods = random.uniform(8, 14, (len(starts), 1)) * 2.0 ** (np.arange(len(starts)) % 2)[:, None]
    phases = random.uniform(0, 2 * np.pi, (2, len(starts), channels))

    def shape(samples: Ints, regimes: Ints, white: Floats) -> Floats:
        angle = 2 * np.pi * (samples - starts[regimes])[:, None] / periods[regimes]
        waves = 3 * np.sin(angle + phases[0][regimes]) + np.sin(2 * angle + phases[1][regimes])
        return np.asarray(waves + noise * white)

    return shape


def _gait(random: Generator, starts: Ints, channels: int, noise: float) -> Shape:
    harmonics = np.array([1, 2, 4])[:, None, None]
    sizes = random.uniform(1, 2, (3, 1, channels)) / harmonics
    phases = random.uniform(0, 2 * np.pi, (3, 1, channels))
    strides_a_second = random.uniform(0.85, 1.1)
    vigour = np.array([0, 1, 0.6, 1, 0])[:, None]
    posture = np.zeros((GAIT_CHANGES + 1, channels))
    posture[:, 2], posture[2, 5] = 9.81, random.choice([-4, 4])  # gravity, and the turn

    def shape(samples: Ints, regimes: Ints, white: Floats) -> Floats:
        angle = 2 * np.pi * strides_a_second / GAIT_RATE * samples[:, None]
        swing = (sizes * np.sin(harmonics * angle + phases)).sum(axis=0)
        return np.asarray(posture[regimes] + vigour[regimes] * swing + noise * white)

    return shape


KINDS = {
    "constant": _constant,
    "gaussian": _gaussian,
    "linear": _linear,
    "periodic": _periodic,
    "gait": _gait,
}


@dataclass(frozen=True)
class Model:
    kind: str
    n_samples: int
    n_channels: int
    n_breakpoints: int
    noise: float
    seed: int
    series: int = 0

    def checked(self) -> "Model":
        count = arguments.integer("n_breakpoints", self.n_breakpoints, 0)
        if self.kind == "gait" and (self.n_channels, count) != (6, GAIT_CHANGES):
            raise ValueError("a gait trial has n_channels=6 and n_breakpoints=4")
        return Model(
            arguments.choice("kind", self.kind, KINDS),
            arguments.integer("n_samples", self.n_samples, 6 * (count + 1)),
            arguments.integer("n_channels", self.n_channels, 1),
            count,
            arguments.number("noise", self.noise, 0),
            arguments.integer("seed", self.seed, 0),
        )

    @cached_property
    def length(self) -> int:
        """Gait trials in an archive end early, and are padded."""
        if self.kind != "gait" or not self.series:
            return self.n_samples
        return int(self.n_samples * self._random(0).uniform(0.7, 1))

    @cached_property
    def breakpoints(self) -> Ints:
        shares = self._random(1).uniform(0.5, 1.5, self.n_breakpoints + 1)
        if self.kind == "gait":
            shares = (2 + shares) * [3, 6, 2, 6, 3]
        return (np.cumsum(shares)[:-1] / shares.sum() * self.length).astype(np.int64)

    def draw(self, start: int, stop: int) -> Floats:
        starts = np.concatenate([[0], self.breakpoints])
        shape = KINDS[self.kind](self._random(2), starts, self.n_channels, self.noise)
        cells = [
            self._random(3, cell).standard_normal(
                (min(_CELL, stop - cell * _CELL), self.n_channels)
            )
            for cell in range(start // _CELL, -(-stop // _CELL))
        ]
        samples = np.arange(start, stop)
        regimes = np.searchsorted(self.breakpoints, samples, "right")
        values = shape(samples, regimes, np.concatenate(cells)[start % _CELL :])
        values[samples >= self.length] = np.nan
        return values

    def _random(self, purpose: int, cell: int = 0) -> Generator:
        return np.random.default_rng([self.seed, self.series, purpose, cell])
