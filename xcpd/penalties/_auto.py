"""The default penalty."""

import math
from dataclasses import dataclass

import numpy as np

from xcpd._core.noise import Noise, measure_noise
from xcpd._core.residuals import measure_residuals
from xcpd._core.signal import Signal
from xcpd._core.types import Floats, Ints
from xcpd.penalties._base import Penalty, Solution, in_data_units, in_noise_units
from xcpd.searches._base import Problem, Search

_ROUNDS = 5


@dataclass(frozen=True)
class Auto(Penalty):
    """A penalty that allows for autocorrelated noise, and does not depend on units.

    Examples
    --------
    >>> xcpd.detect([0] * 13 + [5] * 17).breakpoints
    array([13])
    """

    name = "auto"

    def _solve(self, problem: Problem, search: Search) -> Solution:
        signal, cost = problem.signal, problem.cost
        if signal.typical_change is not None and cost._unit_power:
            penalty = signal.typical_change * math.log(signal.length)
            return Solution(search._with_penalty(problem, penalty), penalty)

        noise = measure_noise(signal)
        overlap = max(1.0, np.linalg.eigvalsh(noise.correlation)[-1])
        parameters = cost._parameters(max(1, int(noise.varies.sum())))
        base = (parameters + 2 * overlap) * math.log(signal.length)
        whitened = signal.scaled(1 / noise.deviation)
        rows = np.empty(0, np.int64)
        deviation = noise.deviation * _spread(whitened, rows)[0]
        penalty, sharper = base, False
        for remaining in range(_ROUNDS - 1, -1, -1):
            found = search._with_penalty(in_noise_units(problem, deviation), penalty)
            if not remaining or (np.array_equal(found.rows, rows) and not sharper):
                break
            rows = found.rows
            spread, inflation = _spread(whitened, rows)
            # Where far larger steps were just found, what is left may be steps, not memory.
            sharper = bool((noise.deviation * spread < deviation / 8).any())
            inflation = np.ones_like(inflation) if sharper else inflation
            deviation = noise.deviation * spread * np.sqrt(inflation)
            if not cost._unit_power:
                penalty = base * _mean(inflation, noise)
        return in_data_units(Solution(found, penalty), cost._unit_power, deviation, noise.varies)


def _spread(whitened: Signal, rows: Ints) -> tuple[Floats, Floats]:
    """The residuals' deviation, and their long-run variance over their variance."""
    variance, correlation = measure_residuals(whitened, rows)
    correlation = np.clip(correlation, 0, 1 - 1 / whitened.length)
    return np.sqrt(np.maximum(variance, 1)), (1 + correlation) / (1 - correlation)


def _mean(values: Floats, noise: Noise) -> float:
    return float(values[noise.varies].mean()) if noise.varies.any() else 1.0
