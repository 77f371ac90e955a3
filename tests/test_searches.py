"""The approximate searches against plain versions of their pseudo-code."""

import functools
import itertools

import numpy as np
import pytest
import ruptures
import xarray as xr
from scipy import optimize

import xcpd
from tests import oracle
from tests.catalogue import (
    ALL,
    NAMED,
    checked,
    close,
    draw_signal,
    each_named_cost,
    each_penalty,
    each_search,
)
from tests.helpers import assert_same, found, noise, steps
from xcpd import searches

seeds = pytest.mark.parametrize("seed", range(3))


def case(entry, seed, n=36):
    signal = draw_signal(entry, seed, n)
    options = {"min_size": entry.min_size + 1 + seed, "jump": 1 + seed % 2}
    return signal, functools.cache(entry.formula(signal)), options


def follows(entry, signal, cost, options, steps):
    """Every constraint stops at the right step of the plain version."""
    cuts, least = [], np.inf
    for score, new in itertools.islice(steps, 3):
        if 1e-3 < score < least - 1e-3:
            penalty = (score + min(least, 2 * score)) / 2
            assert (
                checked(entry, signal, cost, penalty=penalty, **options).breakpoints.tolist()
                == cuts
            )
        cuts, least = sorted(cuts + new), min(least, score)
        result = checked(entry, signal, cost, n_breakpoints=len(cuts), **options)
        if result.breakpoints.tolist() != cuts:  # the cost may be flat
            assert result.cost == close(entry, oracle.total(cost, cuts, len(signal)))
            return
        result = checked(entry, signal, cost, budget=result.cost, **options)
        assert set(result.breakpoints) <= set(cuts)
    assert cuts


@each_named_cost
@seeds
def test_binary_segmentation(entry, seed):
    signal, cost, options = case(entry, seed)
    steps = oracle.binseg(cost, len(signal), **options)
    follows(entry, signal, cost, options | {"search": "binseg"}, steps)


@pytest.mark.parametrize("name", ["l2", "normal", "rbf", "python function"])
@pytest.mark.parametrize(
    "search", [searches.WBS(40, seed=5), searches.Seeded()], ids=["wbs", "seeded"]
)
@seeds
def test_binary_segmentation_over_intervals(name, search, seed):
    signal, cost, options = case(ALL[name], seed, 60)
    intervals = search._intervals(60 // options["jump"]) * options["jump"]
    steps = oracle.binseg(cost, 60, intervals=intervals.tolist(), **options)
    follows(ALL[name], signal, cost, options | {"search": search}, steps)


def test_seeded_intervals_surround_every_short_stretch():
    low, high = searches.Seeded(0.5)._intervals(256).T
    assert len(low) < 2 * 256
    for start, length in itertools.product(range(0, 200, 7), [4, 16, 50]):
        assert ((low <= start) & (start + length <= high) & (high - low <= 4 * length)).any()


@pytest.mark.parametrize("name", ["l2", "meanvar", "poisson", "l1", "linear", "cosine"])
@seeds
def test_circular_binary_segmentation(name, seed):
    signal, cost, options = case(NAMED[name], seed, 30)
    steps = oracle.cbs(signal, NAMED[name].formula, **options)
    follows(NAMED[name], signal, cost, options | {"search": "cbs"}, steps)


@each_named_cost
@seeds
def test_window(entry, seed):
    signal, cost, options = case(entry, seed)
    options |= {"jump": 1, "search": searches.Window(options["min_size"] + 1)}
    follows(entry, signal, cost, options, oracle.window(cost, len(signal), options["min_size"] + 1))


@each_named_cost
@seeds
def test_bottom_up(entry, seed):
    signal, cost, options = case(entry, seed)
    steps, highest = list(oracle.bottomup(cost, len(signal), **options)), 0
    options["search"] = "bottomup"
    for (gain, cuts), (next_gain, _) in itertools.pairwise(steps):
        result = checked(entry, signal, cost, n_breakpoints=len(cuts), **options)
        assert result.cost == close(entry, oracle.total(cost, cuts, len(signal)))
        if min(gain, next_gain) < 1e-3:
            break  # ties may go either way
        assert found(signal, cost=entry.cost, budget=result.cost + 1e-4, **options) == cuts
        if gain > highest + 1e-2:
            assert found(signal, cost=entry.cost, penalty=(gain + highest) / 2, **options) == cuts
        highest = max(highest, gain)


@pytest.mark.parametrize("seed", range(20))
def test_the_fused_lasso_meets_its_optimality_conditions(seed):
    random = np.random.default_rng(seed)
    signal, penalty = steps(random.normal(0, 2, 5), 30, seed=seed), random.uniform(0.5, 40)
    signal = signal.round() if seed % 2 else signal
    cuts = xcpd.detect(signal, search="fused_lasso", penalty=penalty, min_size=1).breakpoints
    # The dual problem: the residuals are the differences of a sequence bounded by half the penalty.
    differences = np.diff(np.eye(len(signal)), axis=1)
    dual = optimize.lsq_linear(differences, signal, (-penalty / 2, penalty / 2), "bvls", 1e-14).x
    jumps = np.diff(signal - differences @ dual)
    moves = np.abs(jumps) > 1e-8
    np.testing.assert_allclose(dual[moves], np.sign(jumps[moves]) * penalty / 2)
    assert cuts.tolist() == (1 + np.flatnonzero(moves)).tolist()


@pytest.mark.parametrize("channels", [1, 3])
@seeds
def test_the_fused_lasso_equals_least_angle_regression(channels, seed):
    signal, cuts = steps([0, 2, -1, 1], 10, channels=channels, seed=seed), []
    for level, cut in oracle.group_lars(signal, 6):
        assert found(signal, search="fused_lasso", penalty=2.000001 * level, min_size=1) == cuts
        cuts = sorted([*cuts, cut])
        assert found(signal, search="fused_lasso", n_breakpoints=len(cuts), min_size=1) == cuts


@each_search
def test_the_only_possible_breakpoint(search):
    assert found([0, 0, 7, 7], min_size=2, n_breakpoints=1, search=search) == [2]


@each_search
def test_room_for_one_segment_only(search):
    signal = [0, 0, 0, 9, 9, 9, 9]
    assert found(signal, min_size=4, penalty=0.1, search=search) == []
    with pytest.raises(xcpd.SeriesError, match=r"7 samples with min_size=4.*at most 0"):
        xcpd.detect(signal, min_size=4, n_breakpoints=1, search=search)


@each_search
def test_gaps_offsets_and_clean_steps(search):
    assert found([0] * 3 + [np.nan] + [0] * 7 + [5] * 10, penalty=1, search=search) == [11]
    assert found([0] * 14 + [5] * 16, search=search) == [14]
    assert found(np.full(50, 0.1), search=search) == []
    assert found(steps([0, 1e8, 1e8 + 9], 100) + 1e9, search=search) == [100, 200]


@each_search
@each_penalty
def test_every_search_takes_every_penalty(search, penalty):
    breakpoints = found(steps([0, 8, 1], 60), search=search, penalty=penalty, min_size=6, jump=3)
    assert oracle.is_admissible(breakpoints, 180, 6, 3)
    assert {60, 120} <= set(breakpoints)
    assert penalty in ("aic", "slope") or len(breakpoints) == 2


@each_search
def test_the_same_answer_under_any_chunks(search):
    archive = xr.DataArray(noise(4, 90), dims=("trial", "time"))
    options = {"search": search, "n_breakpoints": 3}
    assert_same(
        archive.chunk(trial=3, time=40).cpd.segment(**options), archive.cpd.segment(**options)
    )


@pytest.mark.parametrize("name", ["ar", "ecdf", "rank", "rbf", "trend", "gamma"])
def test_arcs_with_costs_that_learn_from_the_whole_series(name):
    signal = NAMED[name].support(steps([0, 9, 0], 15))
    assert found(
        signal, cost=NAMED[name].cost, search="cbs", n_breakpoints=2, min_size=5
    ) == pytest.approx([15, 30], abs=2)


def test_what_the_mathematics_forbids():
    with pytest.raises(ValueError, match="'pelt' finds the same optimum"):
        xcpd.detect(noise(10, 2), search="fpop")
    with pytest.raises(ValueError, match="use the cost 'l2', or the search 'pelt'"):
        xcpd.detect(noise(10), search="fused_lasso", cost="l1")
    with pytest.raises(xcpd.SeriesError, match="room for only 1 of n_breakpoints=2"):
        xcpd.detect([0, 0, 0, 9, 9, 9], search="binseg", n_breakpoints=2)


@pytest.mark.filterwarnings("ignore:New behaviour")
@pytest.mark.parametrize("name", ["l2", "l1", "mahalanobis", "cosine", "linear"])
@seeds
def test_against_ruptures(name, seed):
    signal, _ = xcpd.datasets.piecewise_constant(90, 3, 3, seed=seed)
    theirs, ours = {"model": name, "min_size": 5, "jump": 1}, {"cost": name, "min_size": 5}
    cost = getattr(oracle, name)(signal)
    assert (
        found(signal, search="binseg", n_breakpoints=4, **ours)
        == ruptures.Binseg(**theirs).fit_predict(signal, n_bkps=4)[:-1]
    )
    assert (
        found(signal, search="binseg", penalty=4, **ours)
        == ruptures.Binseg(**theirs).fit_predict(signal, pen=4)[:-1]
    )
    pelt, result = (
        ruptures.Pelt(**theirs).fit_predict(signal, 4)[:-1],
        xcpd.detect(signal, penalty=4, **ours),
    )
    assert (
        result.cost + 4 * len(result.breakpoints)
        <= oracle.total(cost, pelt, 90) + 4 * len(pelt) + 1e-9
    )
    dynp = ruptures.Dynp(**theirs).fit_predict(signal, 3)[:-1]
    assert xcpd.detect(signal, n_breakpoints=3, **ours).cost <= oracle.total(cost, dynp, 90) + 1e-9
