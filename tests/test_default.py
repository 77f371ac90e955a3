"""The default penalty. benchmarks/calibration.py measures the same things on far more series."""

import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

import xcpd
from tests.catalogue import NAMED
from tests.helpers import found, listed, noise, steps


def red(n, correlation, seed):
    return lfilter([1], [1, -correlation], noise(n + 500, seed=seed))[500:]


def two_modes(n, share, seed):
    return 2.0 * (np.random.default_rng([seed, 1]).random(n) < share) + 0.05 * noise(n, seed=seed)


def loud(n, seed, factor, start, stop):
    return noise(n, seed=seed) * np.where((np.arange(n) / n - start) % 1 < stop - start, factor, 1)


NOISES = {
    "white": lambda n, seed: noise(n, seed=seed),
    "red": lambda n, seed: red(n, 0.6, seed),
    "very red": lambda n, seed: red(n, 0.9, seed),
    "heavy": lambda n, seed: np.random.default_rng(seed).standard_t(3, n),
    "rounded": lambda n, seed: (0.4 * noise(n, seed=seed)).round(),
    "two modes": lambda n, seed: two_modes(n, 0.2, seed),
    "two equal modes": lambda n, seed: two_modes(n, 0.5, seed),
}
LOUDNESS = {
    "a burst": lambda n, seed: loud(n, seed, 10, 0.5, 0.7),
    "a loud half": lambda n, seed: loud(n, seed, 5, 0.5, 1),
    "swelling": lambda n, seed: noise(n, seed=seed) * np.exp(np.sin(np.linspace(0, 12, n))),
}
OTHER_NOISES = {
    "a rare mode": lambda n, seed: two_modes(n, 0.08, seed),
    "skewed": lambda n, seed: np.exp(noise(n, seed=seed)),
    "Cauchy": lambda n, seed: np.random.default_rng(seed).standard_cauchy(n),
    "red and rounded": lambda n, seed: (0.4 * red(n, 0.8, seed)).round(),
    "half stuck": lambda n, seed: noise(n, seed=seed) * (np.arange(n) > 0.7 * n),
}
ALL_NOISES = NOISES | LOUDNESS | OTHER_NOISES


def found_in_each(series, **options):
    """They may differ in length."""
    padded = np.full((len(series), max(map(len, series)), *series[0].shape[1:]), np.nan)
    for line, one in zip(padded, series, strict=True):
        line[: len(one)] = one
    dims = ("series", "time", "channel")[: padded.ndim]
    return listed(xr.DataArray(padded, dims=dims).cpd.segment(**options))


@pytest.mark.parametrize("kind", ALL_NOISES)
@pytest.mark.parametrize(("n", "series"), [(200, 400), (3000, 100), (100_000, 4)])
def test_noise_seldom_has_a_breakpoint(kind, n, series):
    each = found_in_each([ALL_NOISES[kind](n, seed) for seed in range(series)])
    assert np.mean([bool(breakpoints) for breakpoints in each]) <= 0.05


def staircase(random, kind, count, longest):
    """Steps of 10 or more between segments of 5 rows or more, without noise; and their places."""
    signs = random.choice([-1, 1], count)
    sizes = {
        "on and off": 10 * (-1) ** np.arange(count),
        "rising": np.full(count, 10),
        "wandering": signs * random.uniform(10, 20, count),
        "of all sizes": signs * 10 ** random.uniform(1, 6, count),
    }[kind]
    lengths = random.integers(5, longest + 1, count + 1)
    levels = random.normal(0, 1000) + np.append(0, np.cumsum(sizes))
    return np.repeat(levels, lengths), set(np.cumsum(lengths)[:-1].tolist())


STAIRCASES = ["on and off", "rising", "wandering", "of all sizes"]


@pytest.mark.parametrize("kind", STAIRCASES)
@pytest.mark.parametrize("longest", [5, 60])
@pytest.mark.parametrize(("count", "series"), [(1, 200), (3, 200), (30, 100), (4000, 3)])
def test_obvious_steps_are_all_found_and_no_others(kind, longest, count, series):
    random = np.random.default_rng(count)
    clean, truths = zip(
        *(staircase(random, kind, count, longest) for _ in range(series)), strict=True
    )
    each = found_in_each([one + random.normal(size=len(one)) for one in clean])
    assert np.mean([set(b) == truth for b, truth in zip(each, truths, strict=True)]) >= 0.95


@pytest.mark.parametrize("kind", STAIRCASES)
def test_less_noise_never_loses_a_step(kind):
    random, deviations = np.random.default_rng(0), [3, 1, 0.3, 1e-2, 1e-6, 0]
    for count in random.integers(1, 12, 30):
        clean, truth = staircase(random, kind, count, random.choice([5, 30]))
        draw, earlier = random.normal(size=len(clean)), set()
        for deviation in deviations:
            hits = truth & set(found(clean + deviation * draw))
            assert hits >= earlier
            earlier = hits
        assert earlier == truth


def test_rounding_errors_are_no_noise():
    assert found([0.3, 0.1 + 0.2] * 20 + [0.7] * 5 + [0.3] * 30) == [40, 45]


def test_a_large_change_does_not_hide_a_small_one():
    signal = steps([0, 1e4, 1e4 + 3], 300)
    signal[300] = 5e3  # halfway up
    assert found(signal)[-1] == pytest.approx(600, abs=2)


def test_a_loud_stretch_does_not_hide_a_step_elsewhere():
    assert found(loud(1000, 0, 20, 0.5, 1) + 4 * (np.arange(1000) >= 200)) == [200]


@pytest.mark.parametrize("run", [1, 3])
@pytest.mark.parametrize("start", [0, 60])
def test_a_fill_value_does_not_hide_a_step(run, start):
    signal = 15 + steps([0, 0, 0, 5], 50)
    signal[start : start + run] = 9.96921e36
    assert found(signal)[-1] == 150


@pytest.mark.parametrize("fill", [1e20, -999])
def test_frequent_fill_values_do_not_hide_a_step(fill):
    signal = steps([0, 5], 500)
    signal[np.random.default_rng(1).random(1000) < 0.15] = fill
    assert found(signal) == pytest.approx([500], abs=6)


def test_noise_whose_squares_overflow_is_refused():
    signal = np.where(noise(300) > 0, 1e200, noise(300, seed=1))
    with pytest.raises(xcpd.SeriesError, match="too large"):
        xcpd.detect(signal)


def test_returns_of_a_rounded_price_have_no_change_of_variance():
    for seed in range(5):
        price = np.round(100 + np.cumsum(0.006 * noise(1001, seed=seed)), 2)
        assert found(np.diff(np.log(price)), cost="meanvar") == []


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


@pytest.mark.parametrize(("n", "count", "size"), [(10_000, 100, 2), (60_000, 30, 0.7)])
def test_steps_too_small_to_find_do_not_hide_the_others(n, count, size):
    shares = []
    for seed in range(10):
        random = np.random.default_rng(seed)
        lengths = np.diff([0, *np.sort(random.choice(n, count, replace=False)), n])
        signal = np.repeat(np.cumsum(random.normal(0, size, count + 1)), lengths) + noise(n)
        shares.append(len(found(signal)) / len(found(signal, penalty=3 * np.log(n))))
    assert np.mean(shares) == pytest.approx(1, abs=0.12)


def test_steps_in_red_noise_and_of_all_sizes():
    assert found(red(6000, 0.9, 0) + np.repeat([0, 1e8, 1e8 + 8], 2000)) == pytest.approx(
        [2000, 4000], abs=15
    )
    assert found(steps([0, 1e10, 1e10 + 1e5, 1e10 + 1e5 + 5], 30)) == [30, 60, 90]
    assert found([0, 0, 5, 5]) == [2]


def smoothed(signal):
    return np.convolve(signal, np.ones(30) / 30, "valid")


def test_a_smooth_wander_is_no_staircase():
    wanders = [smoothed(red(1029, 1, seed)) + noise(1000, seed=seed + 9) for seed in range(30)]
    assert np.mean([len(each) for each in found_in_each(wanders)]) < 2


def test_gradual_steps_in_red_noise_are_found():
    levels = smoothed(np.repeat([0, 10, 0, 10], 250))
    each = found_in_each([levels + red(len(levels), 0.8, seed) for seed in range(20)])
    assert each == [pytest.approx([235, 485, 735], abs=15)] * 20


DRIFTS = {
    "gentle": lambda t: 10 * t,
    "steep": lambda t: 500 * t,
    "accelerating": lambda t: 20 * t**2,
    "warming up": lambda t: -20 * np.exp(-3 * t),
    "a slow cycle": lambda t: 5 * np.sin(6 * t),
}


@pytest.mark.parametrize("kind", DRIFTS)
@pytest.mark.parametrize(("n", "series"), [(1000, 100), (50_000, 2)])
def test_a_drift_is_not_a_staircase_but_a_step_on_it_is_found(kind, n, series):
    drifts = [DRIFTS[kind](np.linspace(0, 1, n)) + noise(n, seed=seed) for seed in range(series)]
    step = 8 * (np.arange(n) >= 0.6 * n)
    assert np.mean([b == [] for b in found_in_each(drifts)]) >= 0.95
    assert np.mean([b == [0.6 * n] for b in found_in_each([d + step for d in drifts])]) >= 0.95


@pytest.mark.parametrize(("n", "count"), [(60_000, 30), (400_000, 40)])
def test_steps_in_a_long_series_are_not_taken_for_a_drift(n, count):
    for seed in range(4):
        signal, truth = xcpd.datasets.piecewise_constant(n, 6, count, seed=seed)
        assert found(signal) == pytest.approx(truth, abs=10)
        assert found(signal + np.linspace(0, 30, n)[:, None]) == pytest.approx(truth, abs=10)


def test_each_channel_has_its_own_drift():
    time = np.arange(1000)
    signal = np.column_stack([time / 20, -(time**2) / 3e4, 3 * (time >= 400)]) + noise(1000, 3)
    assert found(signal) == pytest.approx([400], abs=2)
    assert found(np.linspace(0, 1, 100)) == []


def test_a_drift_goes_on_during_a_gap():
    signal, kept = np.arange(1000) / 10 + noise(1000), np.r_[:400, 700:1000]
    assert found(signal[kept], times=kept) == []
    assert found(np.where(np.isin(np.arange(1000), kept), signal, np.nan)) == []
    block = xr.DataArray(np.tile(signal[kept], (64, 1)), {"time": kept}, ("series", "time"))
    assert not block.cpd.segment().n_breakpoints.any()


def test_the_knob():
    signal = steps([0, 4, 4.6, 0], 300)
    counts = [len(found(signal, penalty=xcpd.penalties.Auto(s))) for s in (1e-4, 0.2, 1, 8)]
    assert counts[:3] == [0, 2, 3]
    assert counts[3] > 3
    with pytest.raises(ValueError, match="sensitivity must be above 0"):
        xcpd.penalties.Auto(0)


def example(name, kind, seed, change, n=600):
    """Samples that suit a cost."""
    after = change * (np.arange(n) >= n // 2)
    signal = np.column_stack([ALL_NOISES[kind](n, seed), ALL_NOISES[kind](n, seed + 999)])
    signal /= signal.std(0)
    if name in ("linear", "linear_l1"):
        covariate = 2 + noise(n, seed=seed + 999)
        return np.column_stack([signal[:, 0] + (1 + 3 * after) * covariate, covariate])
    signal[:, 0] += 3 * after
    # Angles are kept narrow enough to have a direction, even where they are loud.
    return NAMED[name].support((signal + 1) / (4 if name == "circular" else 1))


# For the other costs, a change of loudness is a change.
OF_LOCATION = {"l2", "l1", "trend", "linear", "linear_l1", "ar", "mahalanobis", "rank", "circular"}


@pytest.mark.parametrize("name", NAMED)
def test_every_cost_finds_a_plain_change_and_little_else(name):
    slow = name in ("linear_l1", "ecdf", "rbf", "cosine")
    options = {"cost": name, "jump": 8 if slow else 1}
    series = 20 if slow else 60
    for kind in NOISES | (LOUDNESS if name in OF_LOCATION else {}):
        each = [found(example(name, kind, seed, 0, 320), **options) for seed in range(series)]
        assert np.mean([bool(breakpoints) for breakpoints in each]) <= 0.05, kind
    assert found(example(name, "white", 0, 1), **options) == pytest.approx([300], abs=4)


@pytest.mark.parametrize("name", NAMED)
def test_every_cost_ignores_the_units_and_offsets_that_its_model_does(name):
    signal = example(name, "white", 1, 1)
    expected = found(signal, cost=name, jump=4)
    if name not in ("bernoulli", "circular"):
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
