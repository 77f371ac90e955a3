"""Every breakpoint is a change of level of at least `min_change`."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xcpd
from tests.helpers import found, listed, noise, steps
from xcpd._storage.fingerprint import known_now


def squares(part):
    return np.nansum((part - np.nanmean(part, axis=0)) ** 2)


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("min_change", [3, "15%"])
def test_what_is_left_meets_it_and_has_its_own_costs(seed, min_change):
    random = np.random.default_rng(seed)
    signal = np.repeat(random.normal(20, 2, (12, 2)), 30, axis=0) + random.normal(size=(360, 2))
    signal[200:] += 30
    result = xcpd.detect(signal, penalty=6, min_change=min_change)
    parts = np.split(signal, result.breakpoints)
    means = np.array([part.mean(axis=0) for part in parts])
    least = 3 if min_change == 3 else 0.15 * means[:-1]
    assert (np.abs(np.diff(means, axis=0)) >= least).any(axis=1).all()
    assert {200} <= set(result.breakpoints) < set(found(signal, penalty=6))
    assert result.cost == pytest.approx(sum(map(squares, parts)))
    gains = [
        squares(np.vstack(pair)) - sum(map(squares, pair)) for pair in itertools.pairwise(parts)
    ]
    assert result.gain == pytest.approx(gains)
    assert result.penalty == 6


@pytest.mark.parametrize(
    "options",
    [{}, {"penalty": "bic", "scale": "std"}, {"n_breakpoints": 3}, {"penalty": 5e7}],
)
def test_it_is_in_the_units_of_the_data(options):
    signal = 1000 * steps([0, 5, 40, 35], 100)
    assert len(found(signal, **options)) == 3
    assert found(signal, min_change=10_000, **options) == [200]


def test_the_limit_itself_is_enough():
    signal = np.repeat([0.1, 0.3, 0.33, 0], 20)
    assert found(signal[:40], penalty=1e-4, min_change=0.2) == [20]
    assert found(signal, penalty=1e-4, min_change="10%") == [20, 40, 60]
    assert found(signal, penalty=1e-4, min_change="11%") == [20, 60]


def test_channels_in_mixed_units():
    table = pd.DataFrame(
        {"heat": steps([0, 9, 9, 9], 50) / 10, "flow": 10 * steps([100, 100, 110, 200], 50, seed=1)}
    )
    assert found(table, min_change={"heat": 0.5, "flow": "20%"}) == [50, 150]
    assert found(table, min_change=[2, 50]) == [100, 150]
    assert found(table, min_change={"heat": 0.5}) == [50]
    assert found(table.to_numpy(), min_change={1: 500}) == [150]


def test_a_channel_is_named_by_its_variable_or_its_label():
    values = np.column_stack([steps([0, 9, 9], 50), steps([0, 0, 9], 50, seed=1)])
    archive = xr.Dataset({"acc": (("time", "channel"), values)}, {"channel": ["x", "y"]})
    for min_change, expected in [
        ({"acc": 5}, [50, 100]),
        ({"y": 5}, [100]),
        ({"acc": 5, "acc/y": 20}, [50]),
    ]:
        assert listed(archive.cpd.segment(min_change=min_change)) == [expected]


def test_weights_and_absent_values_are_no_part_of_a_level():
    signal, weights = steps([0, 5], 100, 2), np.ones(200)
    signal[150], weights[150] = 1e4, 0
    assert found(signal, weights=weights, penalty=50, min_change=8) == []
    signal[100:, 1], signal[:100, 1] = np.nan, 100
    assert found(signal, weights=weights, penalty=50, min_change=8) == []
    assert found(signal, weights=weights, penalty=50, min_change=4) == [100]


@pytest.mark.parametrize("penalty", [3, 30, "bic"])
def test_a_steady_drift_is_no_difference_of_level(penalty):
    ramp = 0.05 * np.arange(2000) + noise(2000)
    assert found(ramp, penalty=penalty, min_change=5) == []
    assert found(ramp + np.repeat([0, 2], 1000), penalty=penalty, min_change=6) == []
    assert found(ramp - np.repeat([0, 50], 1000), penalty=penalty, min_change=6) == [1000]


def test_between_lines_it_is_the_jump():
    rows = np.arange(300)
    signal = np.abs(rows - 100) / 5 + 30 * (rows >= 200) + noise(300)
    assert len(found(signal, cost="trend", penalty=50)) == 2
    assert found(signal, cost="trend", penalty=50, min_change=10) == [200]


def test_a_change_of_variance_alone_does_not_count():
    signal = noise(600) * np.repeat([1, 6, 6], 200) + np.repeat([0, 0, 60], 200)
    for options in (
        {"cost": "meanvar"},
        {"features": xcpd.features.Motion(20), "n_breakpoints": 2},
    ):
        assert len(found(signal, **options)) == 2
        assert found(signal, min_change=5, **options) == [400]


def test_forced_breakpoints_stay_and_bound_their_neighbours():
    signal = steps([0, 0, 5, 30], 100)
    signal[90:110] = np.nan
    result = xcpd.detect(signal, max_gap=10, min_change=10, evidence=True)
    assert result.breakpoints.tolist() == result.earliest.tolist() == [110, 300]
    assert np.isnan(result.gain).tolist() == [True, False]


def test_a_broken_budget_is_not_silent():
    with pytest.warns(xcpd.SeriesWarning, match="beyond the budget"):
        assert found(steps([0, 5, 50], 50), budget=300, min_change=10) == [100]


def test_a_block_of_short_series_heeds_it():
    archive = xr.DataArray(np.tile(steps([0, 5, 50], 20), (70, 1)), dims=("trial", "time"))
    assert listed(archive.cpd.segment(penalty=30, min_change=10)) == [[40]] * 70


@pytest.mark.parametrize(
    ("min_change", "error", "message"),
    [
        (-1, ValueError, "at least 0"),
        ("5", ValueError, "percentage"),
        ("nan%", ValueError, "finite"),
        ([1, 2, 3], ValueError, "3 values"),
        ({"flwo": 1}, ValueError, "did you mean 'flow'"),
        ({}, ValueError, "no channel"),
        (xr.DataArray([1, 2]), TypeError, "DataArray"),
    ],
)
def test_bad_values(min_change, error, message):
    with pytest.raises(error, match=message):
        xcpd.detect(pd.DataFrame(noise(50, 2), columns=["heat", "flow"]), min_change=min_change)


def test_refusals():
    with pytest.raises(ValueError, match="covariates"):
        xcpd.detect(noise(50, 2), cost="linear", min_change=1)
    with pytest.raises(ValueError, match="stream"):
        xcpd.Stream(penalty=1, min_change=1)
    with pytest.raises(TypeError, match="does not take min_change"):
        xcpd.penalty_path(noise(50), min_change=1)


def test_a_job_without_it_is_the_one_from_before_it_existed():
    result = xr.DataArray(noise(9), dims="time").cpd.segment(penalty=1)
    settings = json.loads(result.xcpd_settings)
    del settings["season"], settings["min_change"]
    older = result.assign_attrs(xcpd_settings=json.dumps(settings))
    assert known_now(result, {}, {}) == known_now(older, {}, {})


def test_differences_of_angles_wrap():
    bearings = (np.repeat([350, 10, 100], 100) + 2 * noise(300)) % 360
    degrees = xcpd.costs.Circular(period=360)
    assert found(bearings, cost=degrees, penalty=1, min_change=15) == [100, 200]
    assert found(bearings, cost=degrees, penalty=1, min_change=30) == [200]
    with pytest.raises(ValueError, match="no percentage"):
        found(bearings, cost=degrees, min_change="5%")
    with pytest.raises(ValueError, match="as they are"):
        found(bearings, cost=degrees, season=24)
