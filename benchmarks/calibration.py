"""By simulation: the default penalty's false alarms and power, and the intervals' coverage."""

import argparse
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import signal as filters
from scipy import stats

import xcpd
from benchmarks.common import print_table

Noise = Callable[[Generator, int], np.ndarray]


def red(correlation: float) -> Noise:
    gain = [np.sqrt(1 - correlation**2)]
    return lambda random, n: filters.lfilter(gain, [1, -correlation], random.normal(size=n + 500))[
        500:
    ]


# Each has unit variance, or nearly.
NOISES: dict[str, Noise] = {
    "white": red(0),
    "AR 0.5": red(0.5),
    "AR 0.9": red(0.9),
    "Student 3": lambda random, n: random.standard_t(3, n) / np.sqrt(3),
    "rounded": lambda random, n: 2 * np.round(random.normal(size=n) / 2),
    "two modes": lambda random, n: 2.5 * (random.random(n) < 0.2) + random.normal(-0.5, 0.05, n),
}


def burst(random: Generator, n: int) -> np.ndarray:
    """A fifth of it is five times as loud as the rest."""
    return random.normal(size=n) * np.where(np.arange(n) * 5 // n == 2, 2.0, 0.4)


def on_a_slope(random: Generator, n: int) -> np.ndarray:
    return random.normal(size=n) + np.linspace(0, 10, n)


WITH_L2 = NOISES | {"a burst": burst, "on a slope": on_a_slope}


def suited(cost: str, latent: np.ndarray, random: Generator) -> np.ndarray:
    """Data that the cost accepts, with the memory, the tails and the changes of `latent`."""
    share = stats.norm.cdf(latent).clip(1e-12, 1 - 1e-12)
    if cost in ("linear", "linear_l1"):
        covariate = random.normal(size=len(latent))
        return np.column_stack([latent + covariate, np.ones(len(latent)), covariate])
    if cost == "cosine":
        return np.column_stack([latent, 3 + random.normal(size=len(latent))])
    if cost == "circular":
        return latent / 2 % (2 * np.pi)
    if cost == "poisson":
        return stats.poisson.ppf(share, 5)
    if cost in ("exponential", "gamma"):
        return stats.gamma.ppf(share, 1 if cost == "exponential" else 3)
    return latent > 0.5 if cost == "bernoulli" else latent


def found(cost: str, noise: Noise, shift: np.ndarray, seed: int, **options: Any) -> xcpd.Detection:
    random = np.random.default_rng([seed, len(shift)])
    return xcpd.detect(
        suited(cost, noise(random, len(shift)) + shift, random), cost=cost, **options
    )


def alarms(cost: str, noise: Noise, n: int, series: int) -> str:
    counts = [len(found(cost, noise, np.zeros(n), seed).breakpoints) for seed in range(series)]
    return f"{np.count_nonzero(counts) / series:.1%}"


def power(cost: str, shift: np.ndarray, series: int, margin: int) -> str:
    truth = 1 + np.flatnonzero(np.diff(shift))
    results = (found(cost, NOISES["white"], shift, seed) for seed in range(series))
    return f"{np.mean([xcpd.metrics.precision_recall(truth, r, margin)[1] for r in results]):.0%}"


def by_length(series: int) -> Iterator[Any]:
    for n in (50, 200, 1000, 10_000, 100_000):
        count = series * (5 if n <= 1000 else 1)
        shift = 3.0 * (np.abs(np.arange(n) - n // 3 - 0.5) < 15)
        yield (
            f"{n:,}",
            count,
            *(alarms("l2", e, n, count) for e in WITH_L2.values()),
            power("l2", shift, series, 5),
        )


def by_cost(series: int) -> Iterator[Any]:
    half = np.repeat([0.0, 1.0], 250)
    for cost in xcpd.costs._REGISTRY:
        count = series // 4 if cost in ("linear_l1", "ecdf") else series
        rates = [alarms(cost, noise, 500, count) for noise in NOISES.values()]
        powers = [power(cost, size * half, count, 25) for size in (0.5, 1, 2)]
        yield f"`{cost}`", *rates, alarms(cost, burst, 500, count), *powers


def coverage(series: int) -> Iterator[Any]:
    cases = [("l2", name) for name in NOISES] + [
        (c, "white") for c in ("meanvar", "l1", "trend", "rbf", "poisson")
    ]
    for cost, name in cases:
        cells = []
        for size in (1, 2, 4):
            shift, options = np.repeat([0.0, size], 500), {"n_breakpoints": 1, "evidence": True}
            results = [found(cost, NOISES[name], shift, seed, **options) for seed in range(series)]
            earliest, latest = np.array([[r.earliest, r.latest] for r in results])[..., 0].T
            covered = np.mean((earliest <= 500) & (latest >= 500))
            cells.append(f"{covered:.0%}, {np.median(latest - earliest + 1):.0f}")
        yield f"`{cost}`", name, *cells


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=200, help="for each cell")
    series = parser.parse_args().series
    print_table(["Samples", "Series", *WITH_L2, "3σ for 30 samples found"], by_length(series))
    print_table(["Cost", *NOISES, "a burst", "0.5σ", "1σ", "2σ"], by_cost(series))
    print_table(["Cost", "Noise", "1σ step", "2σ step", "4σ step"], coverage(series))


if __name__ == "__main__":
    main()
