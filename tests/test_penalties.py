"""The named penalties, but for the default, against their definitions."""

import functools

import numpy as np
import pytest
import xarray as xr

import xcpd
from tests import oracle
from tests.catalogue import draw_signal, each_named_cost, each_penalty
from tests.helpers import assert_same, found, noise, steps
from xcpd import penalties


@pytest.mark.parametrize(
    ("penalty", "variances"),
    [
        ("bic", 3 * np.log(20_000)),
        (penalties.BIC(count_location=False), 2 * np.log(20_000)),
        ("aic", 6),
        (penalties.AIC(count_location=False), 2),
        ("mbic", 4 * np.log(20_000)),
        ("lebarbier", 2 * (2 * np.log(20_000) + 3)),
    ],
)
def test_the_textbook_values(penalty, variances):
    result = xcpd.detect(3 * noise(20_000, 2), penalty=penalty)
    assert result.penalty == pytest.approx(9 * variances, rel=0.03)


def test_a_likelihood_has_half_the_penalty_of_a_deviance():
    counts = np.random.default_rng(0).poisson(3, 100)
    assert xcpd.detect(counts, cost="poisson", penalty="bic").penalty == pytest.approx(np.log(100))
    assert xcpd.detect(counts, cost="meanvar", penalty="bic").penalty == pytest.approx(
        3 * np.log(100)
    )


@pytest.mark.parametrize("search", ["pelt", "fpop", "opt"])
@pytest.mark.parametrize("seed", range(12))
def test_mbic_is_solved_exactly(search, seed):
    signal = steps(np.random.default_rng(seed).normal(0, 1.3, 6), 15, seed=seed)
    result = xcpd.detect(signal, penalty="mbic", search=search)
    variance, plain = result.penalty / (3 * np.log(90)), oracle.l2(signal)

    def cost(a, b):
        return plain(a, b) + variance * np.log((b - a) / 90)

    objective = oracle.total(cost, result.breakpoints, 90) + result.penalty * len(
        result.breakpoints
    )
    assert objective == pytest.approx(oracle.unpruned(cost, 90, result.penalty, 2, 1))
    assert result.cost == pytest.approx(oracle.total(plain, result.breakpoints, 90))


@pytest.mark.parametrize("seed", range(12))
def test_lebarbier_is_solved_exactly(seed):
    signal = steps(np.random.default_rng(seed).normal(0, 2, 12), 5, seed=seed)
    variance = xcpd.detect(signal, penalty="aic").penalty / 4
    costs, segments = (
        oracle.by_count(functools.cache(oracle.l2(signal)), 60, 29, 2, 1),
        np.arange(1, 31),
    )
    best = np.argmin(costs + variance * segments * (2 * np.log(60 / segments) + 5))
    result = xcpd.detect(signal, penalty="lebarbier")
    assert (len(result.breakpoints), result.cost) == (best, pytest.approx(costs[best]))


@pytest.mark.parametrize("penalty", ["bic", "mbic", "lebarbier", "slope", "cv"])
@pytest.mark.parametrize("channels", [1, 4])
def test_steps_are_found_and_noise_is_not(penalty, channels):
    truth = list(range(200, 2000, 200))
    assert found(steps([0, 3] * 5, 200, channels), penalty=penalty) == pytest.approx(truth, abs=3)
    assert found(noise(2000, channels), penalty=penalty) == []


def test_the_slope_heuristic_recovers_the_variance():
    signal = 3 * noise(20_000)
    slope, known = (xcpd.detect(signal, penalty=name).penalty for name in ("slope", "lebarbier"))
    assert slope == pytest.approx(known, rel=0.25)


@pytest.mark.parametrize("penalty", penalties._REGISTRY)
def test_units_and_noise_free_data(penalty):
    signal = np.column_stack([steps([0, 0, 4], 100), steps([0, 4, 4], 100, seed=1)])
    assert found(signal * [1e3, 1e-4] + 7, penalty=penalty) == found(signal, penalty=penalty)
    assert found([0] * 13 + [5] * 17, penalty=penalty) == [13]
    assert found([1.0, 2.0], penalty=penalty) == []


@each_penalty
@each_named_cost
def test_every_penalty_takes_every_cost(entry, penalty):
    result = xcpd.detect(draw_signal(entry, 4, 70), cost=entry.cost, penalty=penalty)
    assert np.isfinite([result.cost, result.penalty]).all()
    assert result.penalty > 0


@each_penalty
def test_the_same_answer_when_the_search_is_carried(penalty):
    signal, _ = xcpd.datasets.piecewise_constant(5000, 2, 6)
    archive = xr.DataArray(signal, dims=("time", "channel"))
    lazy = archive.chunk(time=999).cpd.segment(
        penalty=penalty, memory="100kB", max_breakpoints=2500
    )
    assert_same(lazy, archive.cpd.segment(penalty=penalty))
