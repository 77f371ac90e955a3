"""Each cost against its formula, and what is particular to some."""

import itertools

import numba
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xcpd
from tests import oracle
from tests.catalogue import ALL, FROM_OUTSIDE, NAMED, close, draw_signal, each_cost, each_named_cost
from tests.helpers import assert_same, found, listed, noise, nothing_computed, steps
from xcpd import costs
from xcpd._core.recording import Recording
from xcpd._engine.options import SeriesOptions
from xcpd._engine.posing import pose
from xcpd._engine.settings import Inputs, Settings
from xcpd._solvers.evaluation import segment_costs


def kernel_of(entry, signal):
    settings = Settings.of(SeriesOptions(cost=entry.cost), Inputs([()] * 2))
    problem = pose(Recording.of(signal), settings).problem
    return problem, lambda starts, stops: segment_costs(problem.prepared.table, starts, stops)


@each_cost
@pytest.mark.parametrize("ties", [False, True])
def test_a_cost_that_allows_pruning_never_rises_with_a_cut(entry, ties):
    problem, evaluate = kernel_of(entry, draw_signal(entry, 1, 24, ties=ties))
    a, b, c = np.array(list(itertools.combinations(range(problem.signal.length + 1), 3))).T
    holds = evaluate(a, b) + evaluate(b, c) <= evaluate(a, c) + 1e-8
    # A cost from outside may leave a true promise unmade. One of ours must not.
    if problem.traits.prunable or entry not in FROM_OUTSIDE.values():
        assert holds.all() == problem.traits.prunable


@each_cost
@pytest.mark.parametrize("ties", [False, True])
def test_long_segments_equal_the_formula(entry, ties):
    signal = draw_signal(entry, 2, 150, ties=ties)
    result = xcpd.detect(signal, cost=entry.cost, n_breakpoints=2, min_size=30, jump=7)
    assert result.cost == close(entry, oracle.total(entry.formula(signal), result.breakpoints, 150))


@each_cost
def test_a_batch_on_dask_equals_one_series_at_a_time(entry):
    values = np.stack([draw_signal(entry, seed, 60) for seed in range(3)])
    values[1, :5] = values[2, 30, 1] = np.nan
    archive = xr.DataArray(values, dims=("trial", "time", "channel"))
    options = {"cost": entry.cost, "min_size": 6}
    result = archive.chunk(trial=2, time=25, channel=1).cpd.segment(**options).compute()
    alone = [xcpd.detect(series, **options) for series in values]
    assert listed(result) == [one.breakpoints.tolist() for one in alone]
    assert result.cost.values.tolist() == [one.cost for one in alone]


RUNNING = {
    name: entry
    for name, entry in ALL.items()
    if kernel_of(entry, draw_signal(entry, 0, 20))[0].traits.running_sums
}
RUNNING["fourier"] = NAMED["l2"]._replace(
    cost=costs.RBF(0.1, approximation="fourier", n_features=8)
)
RUNNING["nystroem"] = NAMED["l2"]._replace(cost=costs.RBF(approximation="nystroem", n_features=8))


@pytest.mark.parametrize("name", RUNNING)
def test_every_cost_on_running_sums_is_carried_exactly(name):
    entry = RUNNING[name]
    signal = np.concatenate([draw_signal(entry, seed, 1000) for seed in range(6)])
    signal[2000:2007] = np.nan
    archive, options = (
        xr.DataArray(signal, dims=("time", "channel")),
        {"cost": entry.cost, "jump": 2},
    )
    lazy = archive.chunk(time=777)
    assert lazy.cpd.plan(memory="100kB", **options).name == "stream"
    result = lazy.cpd.segment(memory="100kB", max_breakpoints=3000, **options)
    assert_same(result, archive.cpd.segment(**options))
    if name not in ("gamma", "mahalanobis", "nystroem"):
        stream = xcpd.Stream(penalty=20, **options)
        pushed = [b for block in np.split(signal, [1, 2, 5, 900, 2003]) for b in stream.push(block)]
        assert [*pushed, *stream.finish()] == found(signal, penalty=20, **options)


@pytest.mark.parametrize("cost", ["l1", "rbf", "mahalanobis", costs.RBF(approximation="nystroem")])
def test_a_stream_refuses_a_cost_that_must_see_everything(cost):
    with pytest.raises(ValueError, match="whole series"):
        xcpd.Stream(cost=cost, penalty=1).push(noise(10))


@pytest.mark.parametrize(
    "name",
    [
        "l2",
        "meanvar",
        "normal",
        "poisson",
        "exponential",
        "bernoulli",
        "linear",
        "linear_l1",
        "given metric",
        "cosine",
        "gamma of known shape",
    ],
)
def test_a_whole_weight_equals_repeating_the_sample(name):
    entry = ALL[name]
    signal, weights = draw_signal(entry, 3, 40), np.random.default_rng(0).integers(0, 4, 40)
    result = xcpd.detect(signal, cost=entry.cost, weights=weights / 2, n_breakpoints=2, min_size=5)
    repeated = entry.formula(np.repeat(signal, weights, axis=0))
    kept, before = np.flatnonzero(weights), np.append(0, np.cumsum(weights))
    edges = before[[*kept, 40]]
    best = oracle.by_count(lambda a, b: repeated(edges[a], edges[b]), len(kept), 2, 5, 1)[2]
    assert 2 * result.cost == close(entry, best)


def test_weights_over_an_archive():
    signal = xr.DataArray(steps([0, 6], 50), dims="time").expand_dims(trial=2)
    trust = xr.ones_like(signal).copy()
    trust[1, 50:] = 1e-3
    archive = xr.Dataset({"signal": signal, "trust": trust}).chunk(time=30)
    assert listed(archive.cpd.segment(weights="trust", penalty=20)) == [[50], []]
    assert listed(signal.cpd.segment(weights=trust[1].values, penalty=20)) == [[], []]
    assert found(signal[0], weights=np.full(100, 1e6)) == found(signal[0]) == [50]
    with pytest.raises(xcpd.SeriesError, match="weight of sample 0 is negative"):
        found(signal[0], weights=-trust[0])
    with pytest.raises(ValueError, match="cannot take weights"):
        archive.cpd.segment(weights="trust", cost="l1")


@pytest.mark.parametrize("name", ["meanvar", "normal"])
def test_the_default_ridge_barely_moves_the_cost(name):
    signal, truth = xcpd.datasets.piecewise_gaussian(400)
    result = xcpd.detect(signal, cost=name, n_breakpoints=len(truth), min_size=10)
    plain = oracle.total(getattr(oracle, name)(signal), result.breakpoints, 400)
    assert result.cost == pytest.approx(plain, rel=1e-4)


@pytest.mark.parametrize(
    ("cost", "value"),
    [
        ("poisson", -1),
        ("exponential", 0),
        ("gamma", 0),
        ("bernoulli", 2),
        (costs.Kernel("chi2"), -1),
    ],
)
def test_values_outside_the_support_are_invalid(cost, value):
    with pytest.raises(xcpd.SeriesError, match=f"sample 3 has {value}"):
        xcpd.detect([1, np.nan, 1, value, 1], cost=cost, penalty=1)


def test_counts_that_are_all_zero():
    assert found([0] * 30 + [4, 6, 5] * 10 + [0] * 30, cost="poisson") == [30, 60]


@pytest.mark.parametrize("constraint", [{}, {"penalty": "bic"}, {"penalty": 1e-6}])
@pytest.mark.parametrize("kind", ["number", "date", "cftime"])
def test_a_trend_follows_the_real_times(kind, constraint):
    seconds = np.array([0, 1, 2, 10, 11, 30])
    dates = xr.date_range("2000", periods=31, freq="s", use_cftime=kind == "cftime")[seconds]
    signal = xr.DataArray(2.0 * seconds, {"time": seconds if kind == "number" else dates})
    for each in (signal, signal.chunk(time=4)):
        assert listed(each.cpd.segment(cost="trend", **constraint)) == [[]]
    assert found(2.0 * seconds, times=signal.time, cost="trend", **constraint) == []
    assert found(2.0 * seconds, cost="trend", penalty=1) == [3]


def test_a_trend_spans_gaps_and_long_series():
    line = 1e9 + 1e3 * np.arange(300_000) + noise(300_000)
    line[1000:5000] = np.nan
    line[200_000:] += 5
    assert found(line, cost="trend", penalty=60, jump=10) == [200_000]


def regression():
    signal, truth = xcpd.datasets.piecewise_linear(300, 3, 2, noise=0.1)
    return signal, truth.tolist(), {"y": signal[:, 0], "u": signal[:, 1], "v": signal[:, 2]}


@pytest.mark.parametrize("kind", [costs.Linear, costs.LinearL1])
def test_covariates_by_name(kind):
    signal, truth, columns = regression()
    options = {"cost": kind(["u", "v"], intercept=True), "n_breakpoints": 2, "jump": 1}
    archive = xr.Dataset({name: ("time", values) for name, values in columns.items()})
    labelled = xr.DataArray(signal[:, ::-1], {"channel": ["v", "u", "y"]}, ("time", "channel"))
    for each in (archive, archive.chunk(time=70), archive.set_coords(["u", "v"]).y, labelled):
        assert listed(each.cpd.segment(**options)) == [truth]
    assert found(pd.DataFrame(columns)[["v", "y", "u"]], **options) == truth
    with pytest.raises(ValueError, match=r"which of .* is the response"):
        archive.cpd.segment(cost=kind())
    with pytest.raises(ValueError, match="no channel 'w'"):
        archive.cpd.segment(cost=kind("w"))
    with pytest.raises(ValueError, match="has no covariate"):
        archive.y.cpd.segment(cost=kind())


def test_shared_coefficients_against_exhaustive_search():
    x, z = noise(2, 40)
    y = np.where(np.arange(40) < 17, 1, -1) * x + 5 * z + noise(40, seed=1) / 3

    def residuals(cut):
        design = np.column_stack([x * (np.arange(40) < cut), x * (np.arange(40) >= cut), z])
        return np.linalg.lstsq(design, y)[1][0]

    cost, best = costs.Linear(shared=2), min(range(2, 39), key=residuals)
    for constraint in ({"n_breakpoints": 1}, {"penalty": 3}, {"budget": residuals(best) + 0.5}):
        result = xcpd.detect(np.c_[y, x, z], cost=cost, **constraint)
        assert (result.breakpoints.tolist(), result.cost) == (
            [best],
            pytest.approx(residuals(best)),
        )
    assert found(np.c_[y, x, z], cost=cost) == [best]


@pytest.mark.parametrize("seed", range(40))
def test_least_absolute_deviations_equal_a_linear_programme(seed):
    random = np.random.default_rng(seed)
    signal = random.standard_t(2, (random.integers(6, 120), random.integers(2, 6)))
    if seed % 2:
        signal = signal.round()
    if seed % 3 == 0:
        signal[:, -1] = 2 * signal[:, 1]
    result = xcpd.detect(signal, cost="linear_l1", n_breakpoints=0)
    assert result.cost == pytest.approx(oracle.linear_l1(signal)(0, len(signal)), rel=1e-8)


@pytest.mark.parametrize("approximation", ["fourier", "nystroem"])
def test_explicit_features_approach_the_kernel(approximation):
    signal, truth = xcpd.datasets.piecewise_constant(600, 2, 2, noise=0.5)
    exact = xcpd.detect(signal, cost="rbf", n_breakpoints=2)
    cost = costs.RBF(approximation=approximation, n_features=400)
    result = xcpd.detect(signal, cost=cost, n_breakpoints=2)
    assert result.breakpoints == pytest.approx(truth, abs=2)
    assert result.cost == pytest.approx(
        exact.cost, rel=0.15 if approximation == "fourier" else 1e-3
    )


def test_few_quantiles_approach_the_whole_sum():
    signal = steps([0, 2], 300)
    exact, quick = (xcpd.detect(signal, cost=c, n_breakpoints=1) for c in ("ecdf", costs.ECDF(60)))
    assert quick.breakpoints == pytest.approx(exact.breakpoints, abs=2)
    assert quick.gain == pytest.approx(exact.gain, rel=0.1)


def test_a_dead_channel_leaves_its_line_out_of_the_metric():
    signal = np.c_[np.full(100, np.nan), steps([0, 5], 50)]
    result = xcpd.detect(signal, cost=costs.Mahalanobis(np.diag([1, 9])), n_breakpoints=1)
    assert result.cost == pytest.approx(9 * xcpd.detect(signal, n_breakpoints=1).cost)


@pytest.mark.parametrize("name", ["python function", "numba kernel", "own kernel", "family"])
def test_users_costs_run_on_workers(client, name):
    archive = xr.DataArray(steps([1, 9], 20, channels=2), dims=("time", "channel")).expand_dims(
        trial=2
    )
    options = {"cost": ALL[name].cost, "n_breakpoints": 1}
    assert_same(archive.chunk(trial=2).cpd.segment(**options), archive.cpd.segment(**options))


def test_a_users_cost_that_fails():
    def broken(segment):
        raise ZeroDivisionError("mine")

    with pytest.raises(ZeroDivisionError, match="mine"):
        xcpd.detect(noise(20), cost=broken, penalty=1)
    for function in (lambda segment: np.nan, numba.njit(lambda segment: np.log(segment.min()))):
        with pytest.raises(xcpd.SeriesError, match="not finite"):
            xcpd.detect(noise(20), cost=function, penalty=1)
    with pytest.raises(ValueError, match="read-only"):
        xcpd.detect(noise(20), cost=lambda segment: segment.fill(0), penalty=1)
    with pytest.raises(TypeError, match="Numba cannot compile the kernel"):
        xcpd.detect(noise(20), cost=costs.Kernel(lambda x, y: pd.Series(x).sum()), penalty=1)


@pytest.mark.parametrize(
    ("options", "alternative"),
    [
        ({"cost": "rbf"}, "approximation="),
        ({"cost": "ecdf"}, "quantiles="),
        ({"cost": "linear_l1"}, "'linear'"),
        ({"cost": lambda segment: 0}, "prunable=True"),
        ({"search": "cbs"}, "seeded"),
    ],
)
def test_a_job_of_hours_is_refused_with_an_alternative(options, alternative):
    signal = xr.DataArray(np.zeros((10**6, 2)), dims=("time", "channel"))
    with pytest.raises(ValueError, match=f"hours.*{alternative}"):
        xcpd.detect(signal, penalty=1, **options)
    with nothing_computed():
        with pytest.raises(ValueError, match=f"hours.*{alternative}"):
            signal.chunk().cpd.segment(penalty=1, **options)
        assert (
            signal.chunk().cpd.plan(penalty=1, time_limit=None, memory="1GB", **options).blocks == 1
        )


@each_named_cost
def test_settings_are_recorded(entry):
    signal = xr.DataArray(draw_signal(entry, 0, 20), dims=("time", "channel")).chunk()
    name = getattr(entry.cost, "name", entry.cost)
    assert f'"cost": {{"name": "{name}"' in signal.cpd.segment(cost=entry.cost).xcpd_settings


def test_two_compiled_functions_are_not_mistaken_for_each_other():
    for value in (1.0, 2.0):
        cost = numba.njit(lambda segment, value=value: value)
        assert xcpd.detect(noise(9), cost=cost, n_breakpoints=0).cost == value


def test_a_family_that_fails_on_one_series_flags_only_that_one():
    archive = xr.DataArray([[1, 2, 1, 2], [0, 0, 0, 0]], dims=("trial", "time"))
    with pytest.warns(xcpd.SeriesWarning, match="trial=1: your cost, loss or kernel is not finite"):
        result = archive.cpd.segment(cost=ALL["family"].cost, penalty=1)
    assert result.status.values.tolist() == [0, 3]
