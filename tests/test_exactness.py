"""The exact searches against exhaustive search and the unpruned recursion, for every cost."""

import functools
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import xcpd
from tests import oracle
from tests.catalogue import NAMED, checked, close, draw_signal, each_cost, each_named_cost

penalties = st.just(0.0) | st.floats(0.01, 30)


@st.composite
def cases(draw, entry, shortest, longest):
    seed = draw(st.integers(0, 2**32))
    min_size = entry.min_size + draw(st.sampled_from([0, 0, 1, 2, longest // 8]))
    n = max(min_size, np.random.default_rng(seed).integers(shortest, longest + 1))
    signal = draw_signal(entry, seed, n, ties=draw(st.booleans()))
    options = {"min_size": min_size, "jump": draw(st.sampled_from([1, 1, 2, 3, 5]))}
    return signal, functools.cache(entry.formula(signal)), options


@each_cost
@settings(max_examples=20)
@given(st.data(), penalties)
def test_every_constraint_equals_exhaustive_search(entry, data, penalty):
    signal, cost, options = data.draw(cases(entry, 2, 9 + entry.min_size))
    best = oracle.exhaustive(cost, len(signal), **options)
    result = checked(entry, signal, cost, penalty=penalty, **options)
    objective = result.cost + penalty * len(result.breakpoints)
    assert objective == close(entry, min(best[count] + count * penalty for count in best))
    assert result.penalty == penalty
    for search in ("pelt", "opt"):
        options["search"] = search
        for count, least in best.items():
            result = checked(entry, signal, cost, n_breakpoints=count, **options)
            assert (len(result.breakpoints), result.cost) == (count, close(entry, least))
            budget = least + 1000 * entry.tolerance * (1 + abs(least) / 100)
            result = checked(entry, signal, cost, budget=budget, **options)
            assert len(result.breakpoints) == min(k for k in best if best[k] <= budget)
        with pytest.raises(xcpd.SeriesError, match=f"at most {max(best)}"):
            checked(entry, signal, cost, n_breakpoints=max(best) + 1, **options)
        with pytest.raises(xcpd.SeriesError, match="cannot be met"):
            checked(entry, signal, cost, budget=min(best.values()) - 1, **options)


def equals_the_unpruned_recursion(entry, case, penalty, search="auto"):
    signal, cost, options = case
    result = checked(entry, signal, cost, penalty=penalty, search=search, **options)
    best = oracle.unpruned(cost, len(signal), penalty, **options)
    assert result.cost + penalty * len(result.breakpoints) == close(entry, best)
    for count, least in enumerate(oracle.by_count(cost, len(signal), 4, **options)):
        for each in (search, "opt") if least < np.inf else ():
            result = checked(entry, signal, cost, n_breakpoints=count, search=each, **options)
            assert result.cost == close(entry, least)


@each_cost
@settings(max_examples=6)
@given(st.data(), penalties)
def test_every_cost_equals_the_unpruned_recursion(entry, data, penalty):
    equals_the_unpruned_recursion(entry, data.draw(cases(entry, 25, 45)), penalty)


@pytest.mark.parametrize("name", ["l2", "meanvar", "normal"])
@settings(max_examples=40)
@given(st.data(), penalties)
def test_longer_series_equal_the_unpruned_recursion(name, data, penalty):
    equals_the_unpruned_recursion(NAMED[name], data.draw(cases(NAMED[name], 40, 110)), penalty)


@pytest.mark.parametrize("search", ["fpop", "pelt"])
@given(st.data(), penalties)
def test_one_channel_equals_the_unpruned_recursion(search, data, penalty):
    signal, _, options = data.draw(cases(NAMED["l2"], 2, 80))
    case = signal[:, :1], functools.cache(oracle.l2(signal[:, :1])), options
    equals_the_unpruned_recursion(NAMED["l2"], case, penalty, search)


@pytest.mark.parametrize(
    ("search", "channels"), [("pelt", 1), ("pelt", 2), ("pelt", 7), ("fpop", 1)]
)
@pytest.mark.parametrize("seed", range(10))
def test_thousands_of_samples_equal_the_unpruned_recursion(search, channels, seed):
    random = np.random.default_rng(seed)
    n, penalty, min_size = 3000, random.uniform(2, 40) * channels, random.choice([1, 2, 30, 300])
    signal, _ = xcpd.datasets.piecewise_constant(n, channels, seed, noise=2, seed=seed)
    signal += np.linspace(0, seed % 3 * 4, n)[:, None]
    sums = np.vstack([np.zeros(channels), signal.cumsum(0)])
    best = np.full(n + 1, np.inf)
    best[0] = (signal**2).sum() - penalty
    for t in range(min_size, n + 1):
        s = np.arange(t - min_size + 1)
        best[t] = penalty + (best[s] - ((sums[t] - sums[s]) ** 2).sum(1) / (t - s)).min()
    result = xcpd.detect(signal, search=search, penalty=penalty, min_size=min_size)
    assert result.cost + penalty * len(result.breakpoints) == pytest.approx(best[n], rel=1e-9)


@pytest.mark.parametrize("min_size", [1, 2, 5, 8, 13])
@pytest.mark.parametrize("seed", range(8))
def test_changes_and_gaps_at_every_place_in_a_block(min_size, seed):
    """`l2` solves eight edges at once. Here they are uneven, and often win among themselves."""
    random = np.random.default_rng(seed)
    signal = np.repeat(4 * random.normal(size=40), random.integers(1, 9, 40))[:, None]
    signal += random.normal(size=signal.shape) * (seed % 2)
    jump, kept = 1 + seed // 2 % 3, random.random(len(signal)) > seed // 4 * 0.3
    positions, cost = np.flatnonzero(kept), functools.cache(oracle.l2(signal[kept]))
    best = {0: -3.0}
    for t in range(1, len(positions) + 1):
        if t == len(positions) or positions[t] // jump > positions[t - 1] // jump:
            values = [best[s] + 3 + cost(s, t) for s in best if t - s >= min_size]
            best[t] = min(values, default=np.inf)
    signal[~kept] = np.nan
    result = xcpd.detect(signal, penalty=3, min_size=min_size, jump=jump)
    assert result.cost + 3 * len(result.breakpoints) == pytest.approx(best[len(positions)])


@pytest.mark.parametrize("place", range(100, 108))
def test_a_huge_outlier_at_every_place_in_a_block_costs_what_follows_no_digits(place):
    signal = np.repeat([0.0, 5, 0], [112, 40, 40]) + np.random.default_rng(0).normal(size=192) / 9
    signal[place] = 1e11
    found = xcpd.detect(signal, penalty=10).breakpoints.tolist()
    assert found in ([place - 1, place + 1, 112, 152], [place, place + 2, 112, 152])


@each_named_cost
@settings(max_examples=5)
@given(st.integers(0, 2**32))
def test_the_best_few_equal_exhaustive_search(entry, seed):
    n = 4 * entry.min_size + 5
    signal, options = draw_signal(entry, seed, n), {"min_size": entry.min_size}
    cost = functools.cache(entry.formula(signal))
    every = [(oracle.total(cost, p, n), len(p)) for p in oracle.partitions(n, entry.min_size, 1)]
    top = xcpd.top_segmentations(signal, cost=entry.cost, n_best=6, n_breakpoints=2, **options)
    assert top.cost.values == close(entry, sorted(c for c, count in every if count == 2)[:6])
    top = xcpd.top_segmentations(signal, cost=entry.cost, n_best=6, penalty=1.5, **options)
    objectives = top.cost.values + 1.5 * top.n_breakpoints.values
    assert objectives == close(entry, sorted(c + 1.5 * count for c, count in every)[:6])


@pytest.mark.parametrize("search", ["pelt", "opt"])
@pytest.mark.parametrize(
    ("series", "cost", "rounding"),
    [("nile", "l2", 0.5), ("realint", "l2", 0.05), ("seatbelt_regression", "linear", 5e-5)],
)
def test_strucchange(data, series, cost, rounding, search):
    case = json.loads((data / "strucchange.json").read_text())[series]
    for breakpoints, rss in zip(case["breakpoints"], case["rss"], strict=True):
        options = {"cost": cost, "search": search, "min_size": case["min_size"]}
        result = xcpd.detect(case["values"], n_breakpoints=len(breakpoints), **options)
        assert result.breakpoints.tolist() == breakpoints
        assert result.cost == pytest.approx(rss, abs=rounding)
