"""The contracts, as a user's own methods meet them.

Those methods are also in the catalogue, so they pass the same tests as the built-in ones. This file
has what is particular to coming from outside, and the mistakes that are caught.
"""

import json
import pickle
from typing import NamedTuple

import dask
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import xcpd
from examples.own_methods import FalseAlarms, Kurtosis, LeftToRight, Power, machines
from tests import oracle
from tests.helpers import assert_same, found, listed, noise, steps
from tests.own_methods import BlockMeans, Deviations, Range, Rate
from xcpd import extending
from xcpd._engine import batch

SIGNAL = steps([0, 8, 1], 20)


def test_all_four_run_on_a_cluster(client):
    archive = machines()
    for options in (
        {"cost": Power(), "search": LeftToRight(), "penalty": FalseAlarms()},
        {"features": Kurtosis(), "n_breakpoints": 1},
    ):
        assert_same(archive.cpd.segment(**options), archive.compute().cpd.segment(**options))


def test_a_cost_needs_only_evaluate():
    ours, theirs = (xcpd.detect(SIGNAL, cost=cost, penalty=5) for cost in (Deviations(), "l1"))
    assert ours.breakpoints.tolist() == theirs.breakpoints.tolist() == [20, 40]
    assert ours.cost == pytest.approx(theirs.cost)
    assert found(SIGNAL, cost=Deviations()) == [20, 40]


@pytest.mark.parametrize("base", [Deviations, xcpd.costs.Cost, xcpd.costs.L2])
def test_objects_that_differ_in_any_attribute_are_different_jobs(base):
    class Scaled(base):
        def __init__(self, factor):
            self.power, self.factor = 2, factor

        def transform(self, signal):
            return signal.mapped(lambda values: values * self.factor)

    if base is xcpd.costs.Cost:
        Scaled.evaluate = Deviations.evaluate
    archive = xr.DataArray(SIGNAL, dims="time").chunk()
    one, two = (archive.cpd.segment(cost=Scaled(f), n_breakpoints=2) for f in (1, 2))
    costs = dask.compute(one.cost.data, two.cost.data)  # in one graph, where equal keys would merge
    assert costs[1] == pytest.approx(4 * costs[0])
    assert one.xcpd_settings != two.xcpd_settings
    name = json.loads(one.xcpd_settings)["cost"]["name"]
    assert name == ("l2" if base is xcpd.costs.L2 else "Scaled")


def test_what_a_cost_does_not_declare_is_refused():
    with pytest.raises(ValueError, match="'Deviations' cannot take weights"):
        xcpd.detect(SIGNAL, cost=Deviations(), weights=np.ones(60))
    with pytest.raises(ValueError, match="must see the whole series"):
        xcpd.Stream(cost=Deviations(), penalty=1)
    with pytest.raises(xcpd.SeriesError, match=r"channel 1 has no values.*expects every channel"):
        xcpd.detect(np.c_[SIGNAL, SIGNAL * np.nan], cost=Deviations())


def test_running_sums_give_weights_dead_channels_and_a_stream():
    signal, weights = noise(300) * np.repeat([1, 6, 1], 100), np.resize([1, 3, 2], 300)
    options = {"cost": Power(), "penalty": 40, "min_size": 1}
    weighted = xcpd.detect(np.c_[signal, signal * np.nan], weights=weights, **options)
    repeated = xcpd.detect(np.repeat(signal, weights), **options)
    assert weighted.cost == pytest.approx(repeated.cost)
    stream = xcpd.Stream(**options)
    pushed = [*stream.push(signal[:150])]
    stream = pickle.loads(pickle.dumps(stream))
    assert [*pushed, *stream.push(signal[150:]), *stream.finish()] == found(signal, **options)


@pytest.mark.parametrize("cost", [Rate(), xcpd.costs.MeanVar(ridge=0.1)], ids=["own", "meanvar"])
def test_other_running_sums_go_through_the_compiled_loop(monkeypatch, cost):
    counts = 1.0 + np.random.default_rng(0).poisson(np.repeat([2, 20], 15), (batch.FEWEST, 30))
    archive = xr.DataArray(counts, dims=("trial", "time"))
    with monkeypatch.context() as patch:
        patch.setattr("xcpd._parallel.block.segment_recording", None)
        together = archive.cpd.segment(cost=cost, penalty=12)
    assert all({14, 15, 16} & set(breakpoints) for breakpoints in listed(together))
    monkeypatch.setattr(batch, "FEWEST", 10**6)
    assert_same(together, archive.cpd.segment(cost=cost, penalty=12))


def test_a_loss_that_is_not_finite_fails_only_its_own_series():
    counts = np.ones((batch.FEWEST, 30))
    counts[5, 10:20] = 0
    with pytest.warns(xcpd.SeriesWarning, match="trial=5: your cost, loss or kernel is not finite"):
        result = xr.DataArray(counts, dims=("trial", "time")).cpd.segment(cost=Rate(), penalty=1)
    assert np.flatnonzero(result.status).tolist() == [5]


def test_two_tables_of_one_name_keep_their_own_kernels():
    def cost_with(factor):
        class Table(NamedTuple):
            rows: np.ndarray
            values: np.ndarray

            def kernel(self, start, stop):
                return factor * (self.rows[stop] - self.rows[start])

        return type("Own", (Range,), {"table_class": Table})()

    assert [
        xcpd.detect(SIGNAL, cost=cost_with(f), n_breakpoints=0, search="binseg").cost
        for f in (1.0, 2.0)
    ] == [60, 120]
    with pytest.raises(xcpd.SeriesError, match="not finite"):
        xcpd.detect(SIGNAL, cost=cost_with(np.nan), n_breakpoints=0, search="binseg")


@pytest.mark.parametrize(
    ("base", "method", "inherited"),
    [
        (xcpd.costs.L2, "evaluate", "sums"),
        (xcpd.costs.L1, "evaluate", "tabulate"),
        (xcpd.penalties.BIC, "value", "solve"),
        (xcpd.features.Motion, "evaluate", "frames"),
    ],
)
def test_an_override_that_would_be_ignored_is_refused(base, method, inherited):
    with pytest.raises(TypeError, match=f"Own.{method} would never be called.*{inherited}"):
        type("Own", (base,), {method: lambda self, data: 0.0})


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"cost": extending.Cost()}, NotImplementedError, "does not define evaluate"),
        ({"penalty": extending.Penalty()}, NotImplementedError, "does not define value"),
        ({"features": extending.Feature()}, TypeError, "needs a window"),
    ],
)
def test_a_method_that_defines_nothing_says_what_it_lacks(options, error, message):
    with pytest.raises(error, match=message):
        xcpd.detect(SIGNAL, **options)


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"transform": lambda self, s: s.mapped(lambda y: np.c_[y, y])}, "must keep the rows"),
        ({"sums": lambda self, s: extending.Sums(table=None, factors=[1, 2])}, "as many factors"),
        ({"sums": lambda self, s: extending.Sums(table=None, products=[[0, 1, 2]])}, "below 1"),
        ({"traits": lambda self, d: extending.Traits(parameters=1, covariates=(3,))}, "after bind"),
    ],
)
def test_a_cost_that_would_read_out_of_bounds_is_refused(members, message):
    with pytest.raises(ValueError, match=message):
        xcpd.detect(SIGNAL, cost=type("Own", (Rate,), members)(), penalty=1)


class OnlyPenalties(extending.Search):
    """Exact for a penalty. The count and the budget are left to the base class."""

    def with_penalty(self, problem, penalty):
        return xcpd.searches.Pelt().with_penalty(problem, penalty)


@pytest.mark.parametrize("seed", range(4))
def test_a_search_with_a_penalty_gets_a_count_and_a_budget(seed):
    signal = steps([0, 3, 0, 1, 4], 8, seed=seed)
    least = oracle.by_count(oracle.l2(signal[:, None]), 40, 12, 2, 1)
    corners = xcpd.penalty_path(signal, max_breakpoints=12).cost.notnull().values
    assert not corners.all()
    for count, is_corner in enumerate(corners):
        result = xcpd.detect(signal, search=OnlyPenalties(), n_breakpoints=count)
        assert len(result.breakpoints) == count
        if is_corner:
            assert result.cost == pytest.approx(least[count])
            assert len(found(signal, search=OnlyPenalties(), budget=result.cost)) == count
    with pytest.raises(xcpd.SeriesError, match="cannot be met"):
        xcpd.detect(signal, search=OnlyPenalties(), budget=0)


@pytest.mark.parametrize(
    ("step", "error", "message"),
    [
        (lambda problem: problem.partition([61]), IndexError, "from 0 to 60"),
        (lambda problem: problem.partition([20.5]), IndexError, "whole numbers"),
        (lambda problem: problem.partition([20, 21]), ValueError, "edge 20 to edge 21 is shorter"),
        (lambda problem: problem.partition([60]), ValueError, "shorter than min_size"),
        (lambda problem: problem.costs(-1, 5), IndexError, "from 0 to 60"),
        (lambda problem: problem.costs(9, 5), ValueError, "shorter than min_size"),
    ],
)
def test_a_search_cannot_break_the_rules(step, error, message):
    search = type("Own", (extending.Search,), {"with_penalty": lambda self, p, _: step(p)})()
    with pytest.raises(error, match=message):
        xcpd.detect(SIGNAL, search=search, penalty=1)


def test_a_penalty_is_reported_and_used():
    result = xcpd.detect(SIGNAL, penalty=FalseAlarms(0.2))
    assert result.penalty == stats.chi2.isf(0.2 / 1800, 1)
    assert result.breakpoints.tolist() == found(SIGNAL, penalty=result.penalty) == [20, 40]
    with pytest.raises(xcpd.SeriesError, match="penalty 'FalseAlarms' must be finite"):
        xcpd.detect(SIGNAL, penalty=FalseAlarms(np.nan))


def test_a_feature_with_evaluate_is_the_same_as_a_function():
    archive, own = machines()[:2].compute(), Kurtosis("0.1s")
    result = archive.cpd.segment(features=own)
    assert_same(result, archive.cpd.segment(features=xcpd.features.Custom(own.evaluate, 100)))
    assert json.loads(result.xcpd_settings)["features"]["window"] == 100
    assert own.window == "0.1s"


def test_a_feature_may_give_all_its_frames_at_once():
    signal = np.c_[steps([0, 5, 1], 200), np.full(600, np.nan)]
    signal[:20] = signal[333] = np.nan
    times = np.arange(600) * np.timedelta64(100, "ms")
    result = xcpd.detect(signal, times=times, features=BlockMeans("1s"), penalty=3)
    means = np.delete(signal[20:, 0].reshape(-1, 10).mean(axis=1), 31)
    assert result.breakpoints.tolist() == [200, 400]
    assert result.cost == pytest.approx(xcpd.detect(means, penalty=3).cost)
