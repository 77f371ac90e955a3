"""The estimate of the noise that the named penalties share, and how a series is treated for it."""

import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

import xcpd
from tests import oracle
from tests.helpers import assert_same, found, noise, steps

NAMED_PENALTIES = ["auto", "bic", "mbic", "lebarbier"]


def default_over_quantile(signal, **options):
    """The long-run variance that the default found on one channel."""
    return xcpd.detect(signal, **options).penalty / (3 * np.log(len(signal)))


@pytest.mark.parametrize(
    ("correlation", "white", "expected"), [(0, 0, 1), (0.5, 0, 4), (0.8, 0, 25), (0.9, 3, 109)]
)
def test_the_long_run_variance_is_the_theoretical_one(correlation, white, expected):
    wander = lfilter([1], [1, -correlation], noise(16_000))
    signal = wander + white * noise(16_000, seed=1) + np.repeat([0, 100, 30, 70], 4000)
    assert default_over_quantile(signal) == pytest.approx(expected, rel=0.4 if white else 0.15)


def test_on_clean_data_the_default_is_the_plain_optimum_for_its_penalty():
    signal = steps([0, 3, 1, 5], 30)
    result, cost = xcpd.detect(signal), oracle.l2(signal)
    assert result.cost == pytest.approx(oracle.total(cost, result.breakpoints, 120))
    objective = result.cost + result.penalty * len(result.breakpoints)
    assert objective == pytest.approx(oracle.unpruned(cost, 120, result.penalty, 2, 1))


def test_all_named_penalties_measure_the_same_variance():
    signal = 7 * steps([0, 4, -3, 2, 9], 400)
    variance = np.mean([part.var() for part in np.split(signal, 5)])
    assert xcpd.detect(signal, penalty="aic").penalty / 4 == pytest.approx(variance, rel=0.01)
    assert default_over_quantile(signal) == pytest.approx(variance, rel=0.1)


@pytest.mark.parametrize("penalty", NAMED_PENALTIES)
def test_inverse_variance_weights_give_the_noise_a_variance_of_one(penalty):
    deviation = np.where(np.random.default_rng(1).random(600) < 0.3, 10.0, 1.0)
    signal = np.repeat([0, 2.0, 0], 200) + deviation * noise(600)
    weighted = xcpd.detect(signal, weights=deviation**-2, penalty=penalty)
    assert weighted.breakpoints == pytest.approx([200, 400], abs=5)
    plain = xcpd.detect(np.repeat([0, 2.0, 0], 200) + noise(600), penalty=penalty)
    assert weighted.penalty == pytest.approx(plain.penalty, rel=0.25)


@pytest.mark.parametrize("penalty", NAMED_PENALTIES)
def test_weights_that_say_nothing_of_the_noise_make_no_breakpoint(penalty):
    weights = 1000 * np.exp(noise(600, seed=99))
    alarms = [found(noise(600, seed=seed), weights=weights, penalty=penalty) for seed in range(40)]
    assert sum(map(bool, alarms)) <= (2 if penalty == "auto" else 40)
    penalties = [
        xcpd.detect(noise(600), weights=w, penalty=penalty).penalty for w in (weights, None)
    ]
    assert penalties[0] / penalties[1] > 0.7 * np.square(weights).sum() / weights.sum()


@pytest.mark.parametrize("cost", ["rbf", "mahalanobis", "rank"])
@pytest.mark.parametrize("penalty", ["auto", "bic"])
def test_a_measured_unit_is_steady_between_like_series(cost, penalty):
    signals = [steps([4, 30, 12], 80, seed=seed) for seed in range(30)]
    results = [xcpd.detect(signal, cost=cost, penalty=penalty) for signal in signals]
    penalties = [result.penalty for result in results]
    assert max(penalties) < 2.5 * min(penalties)
    assert all({80, 160} <= set(result.breakpoints.tolist()) for result in results)
    # BIC itself adds a breakpoint to one such series in ten, even with l2.
    extra = np.mean([len(result.breakpoints) - 2 for result in results])
    assert extra <= (0.1 if penalty == "auto" else 0.5)


def test_copies_of_a_channel_are_no_more_evidence():
    alarms = [found(np.tile(noise(300, 1, seed=seed), 4)) for seed in range(20)]
    assert not any(alarms)


def troubled(n):
    """Three channels with steps, drift, outliers and bursts of loudness."""
    random, time = np.random.default_rng(0), np.arange(n)
    signal = random.standard_t(3, (n, 3)) * np.where(time // 300 % 11 == 3, 12, 1)[:, None]
    return signal + np.outer(time / n, [0, 40, -9]) + 6 * (time // (n // 5) % 2)[:, None]


@pytest.mark.parametrize(("cost", "n"), [("l2", 3001), ("l2", 40_003), ("meanvar", 20_000)])
def test_the_treatment_does_not_depend_on_the_pieces(cost, n):
    values = troubled(n).round(1)
    archive = xr.DataArray(values, dims=("time", "channel"))
    lazy = archive.chunk(time=777).cpd.segment(cost=cost, memory="150kB", max_breakpoints=500)
    assert_same(lazy, archive.cpd.segment(cost=cost))
    if cost == "l2":
        assert found(values)[:4] == pytest.approx(n // 5 * np.arange(1, 5), abs=10)


def test_a_pulse_between_the_sampled_stretches_is_found():
    signal = np.zeros(100_000)
    signal[2000:2010] = 1e-6
    assert found(signal) == found(np.c_[signal, noise(100_000)]) == [2000, 2010]


@pytest.mark.parametrize("cost", ["l2", "trend", "meanvar", "ar"])
def test_very_short_and_odd_series_have_an_answer(cost):
    random = np.random.default_rng(0)
    for n in [*range(10, 40), *range(2, 10 * (cost == "l2"))]:
        for signal in (random.normal(size=n), random.integers(0, 2, n), np.arange(n) ** 3):
            result = xcpd.detect(signal, cost=cost)
            assert np.isfinite(result.cost)
            assert 0 < result.penalty < np.inf
