"""A cost, a search, a penalty and a feature of your own, on a lazy archive of vibration data."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import stats

import xcpd
from xcpd.extending import Cost, Feature, Penalty, Search, Sums, Traits

QUIETEST = 1e-6  # a power that is added to every channel's, so that silence has a finite cost


def power_loss(count, energies):
    """The deviance of Gaussian noise around zero, from the sum of squares of each channel."""
    total = 0.0
    for energy in energies:
        total += np.log(energy / count + QUIETEST)
    return count * total


class Power(Cost):
    """Changes in the power of each channel.

    Defining `evaluate(segment)` alone would do. Running sums make it as fast as a built-in cost,
    and let it take weights, run in a `Stream`, and search a series that does not fit in memory.
    """

    def traits(self, channels):
        return Traits(
            parameters=channels,
            prunable=True,
            null_gain=1.0,
            takes_weights=True,
            takes_any_channels=True,
            running_sums=channels,
        )

    def transform(self, signal):
        return signal.mapped(np.square)

    def sums(self, signal):
        return Sums.with_loss(power_loss)


class LeftToRight(Search):
    """Double a window from the last breakpoint on, until some cut in it is worth the penalty."""

    def with_penalty(self, problem, penalty):
        rows, end = problem.rows, len(problem.rows) - 1
        cuts, start, width = [], 0, 16

        def best_cut(stop):
            inner = np.arange(start, stop)
            shorter_part = np.minimum(rows[inner] - rows[start], rows[stop] - rows[inner])
            if not len(inner := inner[shorter_part >= problem.min_size]):
                return None
            parts = problem.costs(start, inner) + problem.costs(inner, stop)
            return (
                inner[parts.argmin()]
                if problem.costs(start, stop) - parts.min() > penalty
                else None
            )

        while True:
            stop = min(start + width, end)
            if (cut := best_cut(stop)) is not None:
                cuts.append(cut)
                start, width = cut, 16
            elif stop == end:
                return problem.partition(cuts)
            else:
                width *= 2


@dataclass(frozen=True)
class FalseAlarms(Penalty):
    """Bonferroni's bound over all pairs of ends, for a cost whose chance gains are a χ²."""

    rate: float = 0.01

    def value(self, problem):
        pairs = problem.signal.length**2 / 2
        return stats.chi2.isf(self.rate / pairs, problem.traits.parameters)


@dataclass(frozen=True)
class Kurtosis(Feature):
    """The logarithm of each channel's kurtosis, which rises when a bearing begins to knock."""

    window: int | str = "0.2s"

    def evaluate(self, window):
        return np.log(np.mean(window**4, axis=0) / np.mean(window**2, axis=0) ** 2)


def machines():
    """Six machines at 1 kHz. Each gets louder after 2 s, and knocks from 4 s on, at equal power."""
    values = np.random.default_rng(0).normal(size=(6, 6000, 2))
    values[:, 4000:] *= np.where(np.arange(2000) % 20 == 0, 3.9, 0.5)[:, None]
    values[:, 2000:] *= 3
    time = np.arange(6000) * np.timedelta64(1, "ms")
    return xr.DataArray(values, {"time": time}, ("machine", "time", "channel")).chunk(machine=2)


if __name__ == "__main__":
    archive = machines()
    louder = xcpd.segment(
        archive.isel(time=slice(4000)), cost=Power(), search=LeftToRight(), penalty=FalseAlarms()
    )
    print("louder at", louder.cpd.trim().breakpoint_index.values.ravel().round(-2))
    knocking = archive.cpd.segment(features=Kurtosis(), search=LeftToRight(), n_breakpoints=1)
    print("knocking from", knocking.breakpoint_index.values.ravel().round(-3))
