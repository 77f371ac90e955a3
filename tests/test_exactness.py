"""The exact searches against exhaustive search and the unpruned recursion."""

import functools
import json
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import xcpd
from tests import oracle

RIDGE = 0.01
COSTS = {
    "l2": (xcpd.costs.L2(), oracle.l2, lambda d: 1),
    "meanvar": (
        xcpd.costs.MeanVar(RIDGE),
        functools.partial(oracle.meanvar, ridge=RIDGE),
        lambda d: 2,
    ),
    "normal": (
        xcpd.costs.Normal(RIDGE),
        functools.partial(oracle.normal, ridge=RIDGE),
        lambda d: d + 1,
    ),
}
each_cost = pytest.mark.parametrize("name", COSTS)
each_search = pytest.mark.parametrize("search", ["pelt", "opt"])
penalties = st.just(0.0) | st.floats(0.01, 30)
close = functools.partial(pytest.approx, rel=1e-9, abs=1e-7)


@st.composite
def cases(draw, name, shortest, longest):
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    channels, jump = draw(st.integers(1, 3)), draw(st.sampled_from([1, 1, 2, 3, 5]))
    min_size = COSTS[name][2](channels) + draw(st.sampled_from([0, 0, 1, 2, longest // 8]))
    n = max(min_size, random.integers(shortest, longest + 1))
    regimes = np.sort(random.integers(0, random.integers(1, 7), n))
    signal = random.normal(0, 2, (7, channels))[regimes]
    signal += random.normal(size=(n, channels)) * random.choice([0, 0.3, 1, 3], (7, 1))[regimes]
    if draw(st.booleans()):
        signal = signal.round()  # for ties
    return signal, {"cost": COSTS[name][0], "min_size": min_size, "jump": jump}


def checked(name, signal, options, **constraint):
    """The result, once its cost and gains are seen to be those of its breakpoints."""
    result = xcpd.detect(signal, **options, **constraint)
    cost, n, cuts = COSTS[name][1](signal), len(signal), result.breakpoints.tolist()
    assert oracle.is_admissible(cuts, n, options["min_size"], options["jump"])
    assert result.cost == close(oracle.total(cost, cuts, n))
    edges = [0, *cuts, n]
    triples = zip(edges, edges[1:], edges[2:], strict=False)
    assert result.gain == close([cost(a, c) - cost(a, b) - cost(b, c) for a, b, c in triples])
    return result


def exhaustive(name, signal, options):
    cost = COSTS[name][1](signal)
    return oracle.exhaustive(cost, len(signal), options["min_size"], options["jump"])


@each_cost
@given(st.data(), penalties)
def test_penalty_equals_exhaustive_search(name, data, penalty):
    signal, options = data.draw(cases(name, 2, 13))
    result = checked(name, signal, options, penalty=penalty)
    best = min(cost + count * penalty for count, cost in exhaustive(name, signal, options).items())
    assert result.cost + penalty * len(result.breakpoints) == close(best)
    assert result.penalty == penalty


@each_cost
@each_search
@given(st.data())
def test_count_and_budget_equal_exhaustive_search(name, search, data):
    signal, options = data.draw(cases(name, 2, 12))
    best = exhaustive(name, signal, options)
    for count, cost in best.items():
        result = checked(name, signal, options, search=search, n_breakpoints=count)
        assert (len(result.breakpoints), result.cost) == (count, close(cost))
        result = checked(name, signal, options, search=search, budget=cost + 1e-6)
        assert len(result.breakpoints) == min(k for k in best if best[k] <= cost + 1e-6)
    with pytest.raises(xcpd.SeriesError, match=f"at most {max(best)}"):
        xcpd.detect(signal, search=search, n_breakpoints=max(best) + 1, **options)
    with pytest.raises(xcpd.SeriesError, match="cannot be met"):
        xcpd.detect(signal, search=search, budget=min(best.values()) - 1, **options)


@each_cost
@given(st.data(), penalties)
def test_penalty_equals_the_unpruned_recursion(name, data, penalty):
    signal, options = data.draw(cases(name, 40, 130))
    result = checked(name, signal, options, penalty=penalty)
    cost = COSTS[name][1](signal)
    best = oracle.unpruned(cost, len(signal), penalty, options["min_size"], options["jump"])
    assert result.cost + penalty * len(result.breakpoints) == close(best)


@each_cost
@given(st.data())
def test_count_equals_the_unpruned_recursion(name, data):
    signal, options = data.draw(cases(name, 30, 70))
    cost = COSTS[name][1](signal)
    for count, best in enumerate(
        oracle.by_count(cost, len(signal), 5, options["min_size"], options["jump"])
    ):
        for search in ("pelt", "opt") if best < np.inf else ():
            assert checked(name, signal, options, search=search, n_breakpoints=count).cost == close(
                best
            )


@pytest.mark.parametrize("seed", range(12))
def test_deep_trees_equal_the_unpruned_recursion(seed):
    random = np.random.default_rng(seed)
    n, penalty, min_size = 4000, random.uniform(2, 40), random.choice([1, 2, 30, 300])
    signal, _ = xcpd.datasets.piecewise_constant(n, 2, seed, noise=2, seed=seed)
    sums = np.vstack([[0, 0], signal.cumsum(0)])
    best = np.full(n + 1, np.inf)
    best[0] = (signal**2).sum() - penalty
    for t in range(min_size, n + 1):
        s = np.arange(t - min_size + 1)
        best[t] = penalty + (best[s] - ((sums[t] - sums[s]) ** 2).sum(1) / (t - s)).min()
    result = xcpd.detect(signal, penalty=penalty, min_size=min_size)
    assert result.cost + penalty * len(result.breakpoints) == close(best[n])


@pytest.mark.parametrize("name", ["meanvar", "normal"])
def test_the_default_ridge_barely_moves_the_cost(name):
    signal, truth = xcpd.datasets.piecewise_gaussian(400)
    result = xcpd.detect(signal, cost=name, n_breakpoints=len(truth), min_size=10)
    plain = oracle.total(getattr(oracle, name)(signal), result.breakpoints, 400)
    assert result.cost == pytest.approx(plain, rel=1e-4)


def test_a_cost_without_the_inequality_is_searched_without_pruning():
    @dataclass(frozen=True)
    class Unprunable(xcpd.costs.L2):
        _prunable = False

    signal, _ = xcpd.datasets.piecewise_constant(300, 2, 4)
    result = xcpd.detect(signal, cost=Unprunable(), penalty=8)
    best = oracle.unpruned(oracle.l2(signal), 300, 8, 2, 1)
    assert result.cost + 8 * len(result.breakpoints) == close(best)


@each_search
@pytest.mark.parametrize("series", ["nile", "realint"])
def test_strucchange(data, series, search):
    case = json.loads((data / "strucchange.json").read_text())[series]
    for breakpoints, rss in zip(case["breakpoints"], case["rss"], strict=True):
        options = {"search": search, "min_size": case["min_size"]}
        result = xcpd.detect(case["values"], n_breakpoints=len(breakpoints), **options)
        assert result.breakpoints.tolist() == breakpoints
        # R prints whole numbers for the one, and one decimal for the other.
        assert result.cost == pytest.approx(rss, abs=0.5 if series == "nile" else 0.05)
