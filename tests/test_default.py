"""The default penalty. benchmarks/calibration.py measures the same things on far more series."""

import numpy as np
import pytest
from scipy.signal import lfilter

import xcpd
from tests.catalogue import NAMED
from tests.helpers import found, noise, steps


def red(n, correlation, seed):
    return lfilter([1], [1, -correlation], noise(n + 500, seed=seed))[500:]


NOISES = {
    "white": lambda n, seed: noise(n, seed=seed),
    "red": lambda n, seed: red(n, 0.6, seed),
    "very red": lambda n, seed: red(n, 0.9, seed),
    "heavy": lambda n, seed: np.random.default_rng(seed).standard_t(3, n),
    "rounded": lambda n, seed: (0.4 * noise(n, seed=seed)).round(),
}


@pytest.mark.parametrize("kind", NOISES)
@pytest.mark.parametrize(("n", "series"), [(200, 200), (3000, 40), (100_000, 4)])
def test_noise_seldom_has_a_breakpoint(kind, n, series):
    assert np.mean([bool(found(NOISES[kind](n, seed))) for seed in range(series)]) <= 0.05


def test_noise_with_a_long_or_hidden_memory():
    assert found(red(100_000, 0.99, 0)) == []
    assert found(red(20_000, 0.9, 0) + 2 * noise(20_000, seed=1)) == []


@pytest.mark.parametrize("kind", ["white", "heavy"])
@pytest.mark.parametrize("n", [500, 100_000])
def test_a_short_shift_is_found(kind, n):
    signal = NOISES[kind](n, 0)
    signal[n // 3 : n // 3 + 30] += 3 * signal.std()
    assert found(signal) == pytest.approx([n // 3, n // 3 + 30], abs=2)


@pytest.mark.parametrize(("length", "count"), [(20, 300), (200, 500)])
def test_hundreds_of_steps(length, count):
    breakpoints = found(steps([0, 4] * (count // 2), length))
    assert xcpd.metrics.f1_score(np.arange(1, count) * length, breakpoints, 4) > 0.98


def test_steps_in_red_noise_and_of_all_sizes():
    assert found(red(6000, 0.9, 0) + np.repeat([0, 1e8, 1e8 + 8], 2000)) == pytest.approx(
        [2000, 4000], abs=15
    )
    assert found(steps([0, 1e10, 1e10 + 1e5, 1e10 + 1e5 + 5], 30)) == [30, 60, 90]
    assert found([0, 0, 5, 5]) == [2]


def test_a_drift_is_not_a_staircase_but_a_step_on_it_is_found():
    drift = np.linspace(0, 10, 2000) + noise(2000)
    assert found(drift) == []
    assert found(np.linspace(0, 1, 100)) == []
    assert 1000 in found(drift + 10 * (np.arange(2000) >= 1000))


def test_the_knob():
    signal = steps([0, 4, 4.6, 0], 300)
    counts = [len(found(signal, penalty=xcpd.penalties.Auto(s))) for s in (1e-4, 0.2, 1, 8)]
    assert counts[:3] == [0, 2, 3]
    assert counts[3] > 3
    with pytest.raises(ValueError, match="sensitivity must be above 0"):
        xcpd.penalties.Auto(0)


def example(name, kind, seed, change):
    """600 samples that suit a cost."""
    n, after = 600, change * (np.arange(600) >= 300)
    signal = np.column_stack([NOISES[kind](n, seed), NOISES[kind](n, seed + 99)])
    signal /= signal.std(0)
    if name in ("linear", "linear_l1"):
        return np.column_stack(
            [signal[:, 0] + (1 + 3 * after) * (2 + signal[:, 1]), 2 + signal[:, 1]]
        )
    signal[:, 0] += 3 * after
    return NAMED[name].support(signal + 1)


@pytest.mark.parametrize("name", NAMED)
def test_every_cost_finds_a_plain_change_and_little_else(name):
    options = {"cost": name, "jump": 4 if name in ("linear_l1", "ecdf") else 1}
    alarms = [
        bool(found(example(name, kind, seed, 0), **options)) for kind in NOISES for seed in range(4)
    ]
    assert sum(alarms) <= (5 if name == "linear" else 2)
    assert found(example(name, "white", 0, 1), **options) == pytest.approx([300], abs=4)


@pytest.mark.parametrize("name", NAMED)
def test_every_cost_ignores_the_units_and_offsets_that_its_model_does(name):
    signal = example(name, "white", 1, 1)
    expected = found(signal, cost=name, jump=4)
    if name != "bernoulli":
        assert found(signal * 1e-4, cost=name, jump=4) == expected
    if xcpd.costs._REGISTRY[name]().traits(1).shift_invariant:
        assert found(signal + 1e9, cost=name, jump=4) == expected


@pytest.mark.parametrize("name", NAMED)
@pytest.mark.parametrize("penalty", ["auto", "bic"])
def test_every_cost_on_dull_sensors(name, penalty):
    live = example(name, "white", 2, 0)[:200]
    for signal in (
        np.full((200, 2), 0.5),
        np.c_[live, live[:, 1]],
        np.c_[live, np.ones(200)],
        np.c_[live, live * np.nan],
    ):
        result = xcpd.detect(signal, cost=name, penalty=penalty, min_size=10)
        assert (result.breakpoints.tolist(), np.isfinite(result.cost)) == ([], True)


@pytest.mark.parametrize("name", sorted(NAMED.keys() - {"linear", "linear_l1", "cosine"}))
def test_every_cost_on_a_clean_step(name):
    signal = NAMED[name].support(np.repeat([1.0, 5.0], [80, 20]))
    assert found(signal, cost=name) == pytest.approx([80], abs=name == "ar")


@pytest.mark.parametrize("cost", ["ar", "linear", "trend"])
@pytest.mark.parametrize("penalty", ["auto", "bic"])
def test_a_regression_finds_nothing_in_white_noise(cost, penalty):
    assert found(noise(1000, 3), cost=cost, penalty=penalty) == []
