"""The methods that the contract tests run: the built-in ones, and some from outside.

Each cost stands beside its formula. A name in the registry that lacks one fails at collection.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numba
import numpy as np
import pytest

import xcpd
from examples.own_methods import QUIETEST, FalseAlarms, LeftToRight, Power
from tests import oracle, own_methods
from xcpd import costs

RIDGE = 0.01


class Entry(NamedTuple):
    cost: Any
    formula: Callable
    support: Callable = lambda signal: signal
    """Turns any real signal into one that the cost accepts."""
    min_size: int = 1
    """For two channels."""
    ties: bool = True
    """Whether the formula is finite on equal values."""
    tolerance: float = 1e-9


def positive(signal):
    return np.exp(signal / 4)


def squares(values):
    return np.column_stack([values, values**2])


def laplacian(x, y):
    return np.exp(-np.abs(x - y).sum())


def chi2(x, y):
    return np.exp(-0.7 * ((x - y) ** 2 / (x + y)).sum())


def spread(segment):
    return len(segment) * np.ptp(segment)


def deviation(segment):
    """Cutting can raise this one."""
    return np.sqrt(len(segment)) * (1 + segment.std())


def log_power(segment):
    return len(segment) * np.log(np.mean(segment**2, axis=0) + QUIETEST).sum()


def running_sums(signal):
    return np.cumsum(np.append(0, signal[:, 0])), np.cumsum(np.append(0, signal[:, 0] ** 2))


@numba.njit
def from_sums(sums, start, stop):
    return sums[1][stop] - sums[1][start] - (sums[0][stop] - sums[0][start]) ** 2 / (stop - start)


def of_segment(function):
    return lambda signal: lambda a, b: function(signal[a:b])


METRIC = np.array([[2, -1], [-1, 0.5]])
_NAMED = {
    "meanvar": Entry(costs.MeanVar(RIDGE), partial(oracle.meanvar, ridge=RIDGE), min_size=2),
    "normal": Entry(costs.Normal(RIDGE), partial(oracle.normal, ridge=RIDGE), min_size=3),
    "poisson": Entry("poisson", oracle.poisson, lambda signal: signal.clip(0)),
    "exponential": Entry("exponential", oracle.exponential, positive),
    "gamma": Entry("gamma", oracle.gamma, positive, min_size=4, ties=False, tolerance=2e-3),
    "bernoulli": Entry("bernoulli", oracle.bernoulli, lambda signal: (signal / 3).clip(0, 1)),
    "trend": Entry("trend", oracle.trend, min_size=3),
    "linear": Entry("linear", oracle.linear, min_size=2),
    "linear_l1": Entry("linear_l1", oracle.linear_l1, min_size=2, tolerance=1e-7),
    "ar": Entry(costs.AR(1), partial(oracle.ar, order=1), min_size=4),
    "circular": Entry("circular", oracle.circular, lambda signal: signal % (2 * np.pi)),
}
NAMED = {name: _NAMED.get(name) or Entry(name, getattr(oracle, name)) for name in costs._REGISTRY}
VARIANTS = {
    "gamma of known shape": Entry(costs.Gamma(2.5), partial(oracle.gamma, shape=2.5), positive),
    "family": Entry(
        costs.Family(lambda mean: np.log(mean) + 1, np.abs),
        lambda s: oracle.exponential(abs(s)),
        ties=False,
    ),
    "ar without intercept": Entry(
        costs.AR(2, False), partial(oracle.ar, order=2, intercept=False), min_size=5
    ),
    "linear with intercept": Entry(
        costs.Linear(0, intercept=True), lambda s: oracle.trend(s[:, 1:], s[:, 0]), min_size=3
    ),
    "given metric": Entry(costs.Mahalanobis(METRIC), partial(oracle.mahalanobis, metric=METRIC)),
    "feature map": Entry(
        costs.KernelMahalanobis(squares, np.diag([1, 2, 3, 4])),
        lambda s: oracle.mahalanobis(squares(s), np.diag([1, 2, 3, 4])),
    ),
    "quantiles": Entry(costs.ECDF(5), partial(oracle.ecdf, quantiles=5)),
    "linear kernel": Entry(costs.Kernel("linear"), oracle.l2),
    "polynomial kernel": Entry(
        costs.Kernel("polynomial", 0.5, 3, 2),
        partial(oracle.kernel, function=lambda x, y: (x @ y / 2 + 2) ** 3),
    ),
    "chi2 kernel": Entry(
        costs.Kernel("chi2", 0.7), partial(oracle.kernel, function=chi2), positive
    ),
    "own kernel": Entry(costs.Kernel(laplacian), partial(oracle.kernel, function=laplacian)),
    "python function": Entry(deviation, of_segment(deviation)),
    "prunable function": Entry(costs.Custom(spread, prunable=True), of_segment(spread)),
    "numba function": Entry(costs.Custom(numba.njit(deviation)), of_segment(deviation)),
    "numba kernel": Entry(
        costs.Custom(from_sums, running_sums, True), lambda s: oracle.l2(s[:, :1])
    ),
}
FROM_OUTSIDE = {
    "own evaluate": Entry(own_methods.Deviations(), oracle.l1),
    "own table": Entry(own_methods.Range(), of_segment(spread)),
    "own sums": Entry(Power(), of_segment(log_power)),
}
ALL = NAMED | VARIANTS | FROM_OUTSIDE
_FUNCTIONS = ("family", "own kernel", "numba function", "numba kernel", "own table", "own sums")
NEVER_CACHED = [ALL[name] for name in _FUNCTIONS]
SEARCHES = {name: name for name in xcpd.searches._REGISTRY} | {"own search": LeftToRight()}
PENALTIES = {name: name for name in xcpd.penalties._REGISTRY} | {"own penalty": FalseAlarms()}

each_named_cost = pytest.mark.parametrize("entry", NAMED.values(), ids=NAMED)
each_cost = pytest.mark.parametrize("entry", ALL.values(), ids=ALL)
each_search = pytest.mark.parametrize("search", SEARCHES.values(), ids=SEARCHES)
each_penalty = pytest.mark.parametrize("penalty", PENALTIES.values(), ids=PENALTIES)


def draw_signal(entry, seed, n, *, ties=False):
    """Two channels, in a few regimes of different level and spread."""
    random = np.random.default_rng(seed)
    regimes = np.sort(random.integers(0, random.integers(1, 7), n))
    spreads = random.choice([0 if ties and entry.ties else 0.5, 0.5, 1, 3], (7, 1))
    signal = random.normal(0, 2, (7, 2))[regimes] + random.normal(size=(n, 2)) * spreads[regimes]
    return entry.support(signal.round() if ties and entry.ties else signal)


def close(entry, value):
    return pytest.approx(value, rel=entry.tolerance, abs=100 * entry.tolerance)


def checked(entry, signal, cost, **options):
    """The result, once its breakpoints are seen to be allowed, and its cost and gains theirs."""
    result = xcpd.detect(signal, cost=entry.cost, **options)
    n, cuts = len(signal), result.breakpoints.tolist()
    assert oracle.is_admissible(cuts, n, options["min_size"], options.get("jump", 1))
    assert result.cost == close(entry, oracle.total(cost, cuts, n))
    edges = [0, *cuts, n]
    triples = zip(edges, edges[1:], edges[2:], strict=False)
    assert result.gain == close(
        entry, [cost(a, c) - cost(a, b) - cost(b, c) for a, b, c in triples]
    )
    return result
