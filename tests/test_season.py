"""A cycle that all segments share is no change, and hides none."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter

import xcpd
from tests.helpers import assert_same, found, listed, noise, nothing_computed
from xcpd._core.recording import Recording
from xcpd._engine.options import SeriesOptions
from xcpd._engine.preparation import prepare
from xcpd._engine.settings import Inputs, Settings
from xcpd._front.cli import main

YEAR = 365.2425


def sine(times, period, amplitude=10):
    return amplitude * np.sin(2 * np.pi * np.asarray(times) / period + 1)


def load(length, period, height=20):
    """On for the middle half of each period."""
    return height * (np.abs(np.arange(length) % period / period - 0.5) < 0.25)


def step(length, at, height=8):
    return height * (np.arange(length) >= at)


def daily(length, **options):
    return pd.date_range("2000", periods=length, **options)


@pytest.mark.parametrize("correlation", [0, 0.7])
def test_ten_unchanged_years(correlation):
    days, alarms = daily(3653), 0
    for seed in range(10):
        signal = sine(range(3653), YEAR) + lfilter([1], [1, -correlation], noise(3653, seed=seed))
        alarms += bool(found(pd.Series(signal, days), season="1Y"))
    assert alarms <= 1


@pytest.mark.parametrize(("cycles", "at"), [(2, 100), (2, 365), (2, 500), (3, 730), (10, 2000)])
def test_a_step_is_not_absorbed(cycles, at):
    length = 365 * cycles
    rest = step(length, at) + noise(length)
    result = xcpd.detect(sine(range(length), YEAR, 100) + rest, season=YEAR, n_breakpoints=1)
    assert result.breakpoints.tolist() == [at]
    height = np.sqrt(result.gain[0] * length / (at * (length - at)))
    assert height == pytest.approx(8, rel=0.05)  # a cycle fitted first would take up to a half
    assert result.cost == pytest.approx(length, rel=0.15)


@pytest.mark.parametrize("weighted", [False, True])
def test_it_is_the_joint_least_squares_fit(weighted):
    """With a shape that needs every harmonic, that is a regression on phases and segments."""
    rows, random = np.arange(140), np.random.default_rng(0)
    weights = random.uniform(0.5, 2, 140) if weighted else np.ones(140)
    signal = np.resize(random.normal(0, 30, 7), 140) + step(140, 59, 20) + noise(140)
    design = np.column_stack([rows[:, None] % 7 == np.arange(7), rows >= 59])
    roots = np.sqrt(weights)
    squares = np.linalg.lstsq(design * roots[:, None], signal * roots)[1][0]
    result = xcpd.detect(signal, season=7, penalty=50, weights=weights if weighted else None)
    assert result.breakpoints.tolist() == [59]
    assert result.cost == pytest.approx(squares, rel=1e-4)


@pytest.mark.parametrize(("period", "cycles"), [(24, 30), (1440, 3), (50.3, 40)])
@pytest.mark.parametrize("height", [8, 500])
def test_a_square_load(period, cycles, height):
    length = int(period * cycles)
    signal = load(length, period) + step(length, 301, height) + noise(length)
    assert found(signal, season=period) == [301]


def test_days_within_weeks_within_years():
    hours = np.arange(24 * 365 * 2)
    signal = load(len(hours), 24) * (hours % 168 < 120) + sine(hours, 24 * YEAR) + noise(len(hours))
    series = pd.Series(signal + step(len(hours), 7000), daily(len(hours), freq="h"))
    assert found(series, season=["1Y", "1D", "7D"]) == [7000]


def test_months_are_counted_whatever_their_length():
    signal = np.resize(1000 * noise(12), 120) + step(120, 50) + noise(120, seed=1)
    series = pd.Series(signal, daily(120, freq="MS")).drop(pd.Timestamp("2008-03"))
    assert found(series, season="1Y", penalty=30) == found(series, season=12, penalty=30) == [50]


@pytest.mark.parametrize(("calendar", "days"), [("noleap", 365), ("360_day", 360)])
def test_a_year_is_that_of_the_calendar(calendar, days):
    pytest.importorskip("cftime")
    times = xr.date_range("2000", periods=8 * days, calendar=calendar, use_cftime=True)
    signal = sine(range(8 * days), days, 500) + step(8 * days, 1000) + noise(8 * days)
    numbers = ("time", np.arange(8 * days), {"units": "days since 2000-1-1", "calendar": calendar})
    for time in (times, numbers):
        array = xr.DataArray(signal, {"time": time}, "time")
        assert listed(array.cpd.segment(season="1Y", penalty=50)) == [[1000]]
    assert found(signal, times=times.values, season="1Y", penalty=50) == [1000]


@pytest.mark.parametrize("season", ["1D", 24])
def test_absent_rows_keep_their_phase(season):
    series = pd.Series(load(720, 24) + step(720, 300) + noise(720), daily(720, freq="h"))
    kept = series.drop(series.index[[*range(100, 131), 407, 555]])
    assert found(kept, season=season) == [300 - 31]


def test_a_count_follows_a_timetable():
    signal = np.resize([0, 20, 5, 30, -10], 300) + step(300, 151) + noise(300)
    series = pd.Series(signal, daily(300, freq="B"))
    assert found(series, season=5) == found(series, season="7D") == [151]


def test_each_series_has_its_own_uneven_clock():
    seconds = np.sort(np.random.default_rng(0).uniform(0, [[20], [35]], (2, 900))) * 86400
    signal = sine(seconds, 86400) + step(900, 400) + noise(2, 900)
    signal[1, 800:] = seconds[1, 800:] = np.nan
    stamps = {"stamp": (("station", "time"), seconds, {"units": "s"})}
    archive = xr.DataArray(signal, stamps, ("station", "time"))
    for cost in ("l2", "trend"):
        result = archive.cpd.segment(season="1D", cost=cost, penalty=50)
        assert listed(result) == [[400], [400]]


def test_outliers_and_a_drift_stay_out_of_the_cycle():
    rest = noise(480) + 0.1 * np.arange(480) + step(480, 200)
    rest[[77, 300, 411]] += [1e6, -200, 80]
    options = {"cost": "trend", "penalty": 40}
    assert found(load(480, 24) + rest, season=24, **options) == found(rest, **options)


def test_a_fill_value_stays_out_of_the_cycle():
    signal = load(480, 24) + noise(480)
    signal[0] = 9.97e36
    recording, settings = Recording.of(signal[:, None]), SeriesOptions(season=24)
    left = prepare(recording, Settings.of(settings, Inputs([()]))).recording.read(1, 480)
    assert left.std() == pytest.approx(1, rel=0.1)


def test_data_with_no_noise():
    assert found(sine(range(720), 24) + 0.1, season=24) == []
    assert found(sine(range(720), 24) + step(720, 300, 0.5), season=24) == [300]


def stations(length=600):
    """Three channels with cycles of their own. One fails for a while, and one is dead."""
    values = noise(3, length, 3) + step(length, 250)[:, None]
    values[..., 0] += load(length, 24)
    values[..., 1] += sine(range(length), 24, 50)
    values[0, 350:500, 1] = values[1, :, 2] = values[2, :13] = values[2, 400:440] = np.nan
    return xr.DataArray(values, dims=("station", "time", "channel"))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"penalty": 60, "scale": "noise", "missing": "interpolate", "min_change": 4},
        {"n_breakpoints": 1, "evidence": True},
        {"budget": 2500},
    ],
)
def test_failing_channels_under_each_constraint(options):
    assert listed(stations().cpd.segment(season=24, **options)) == [[250]] * 3


def test_with_max_gap_and_features():
    signal = stations()[2]
    assert found(signal, season=24, max_gap=20) == [250, 440]
    louder = load(2400, 200, 50) + noise(2400) * (1 + step(2400, 1250, 4))
    (only,) = found(louder, season=200, features=xcpd.features.Motion(40))
    assert abs(only - 1250) < 10


def test_any_plan_gives_the_same_bits():
    archive = stations(40_000)[::2]
    options = {"season": [24, 100.5], "penalty": 80, "min_change": "1%"}
    with nothing_computed():
        lazy = archive.chunk(time=7000).cpd.segment(memory="2MB", **options)
    assert archive.chunk(time=7000).cpd.plan(memory="2MB", **options).name == "stream"
    assert_same(lazy, archive.cpd.segment(**options))


def test_the_analyses_see_no_cycle():
    signal = load(240, 24) + step(240, 100) + noise(240)
    best = xcpd.detect(signal, season=24, n_breakpoints=1)
    assert xcpd.cost_by_count(signal, season=24, max_breakpoints=1).cost[1] == pytest.approx(
        best.cost
    )
    assert np.nanargmax(xcpd.window_score(signal, season=24, half_width=10).score) == 100


def test_too_few_cycles():
    signal = sine(range(500), YEAR) + step(500, 200) + noise(500)
    with pytest.warns(xcpd.SeriesWarning, match="only 1.37 cycles"):
        assert found(signal, season=YEAR) == [200]
    with pytest.raises(xcpd.SeriesError, match=r"only 0\.55 cycles"):
        found(signal[:200], season=YEAR)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"season": 1}, "at least 2"),
        ({"season": -3}, "above 0"),
        ({"season": "often"}, "positive duration"),
        ({"season": "1D"}, "no time axis"),
        ({"season": 7, "cost": "poisson"}, "square roots"),
        ({"season": 7, "cost": "linear"}, "covariates"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        xcpd.detect(np.ones((50, 2)), **options)


def test_a_stream_refuses_it():
    with pytest.raises(ValueError, match="whole series"):
        xcpd.Stream(penalty=1, season=24)


def test_the_command_stores_it_and_a_resumed_write_compares_it(tmp_path):
    store = str(tmp_path / "raw.zarr")
    archive = stations().assign_coords(time=daily(600, freq="h")).to_dataset(name="flow")
    archive.to_zarr(store)
    assert not main(["segment", store, "--season", "1D,168", "--min-change", "flow=2", "--quiet"])
    stored = xcpd.open_segmentation(store)
    assert listed(stored) == [[250]] * 3
    settings = json.loads(stored.xcpd_settings)
    assert (settings["season"], settings["min_change"]) == (["1D", 168], [2, 2, 2])
    with pytest.raises(ValueError, match="settings"):
        xr.open_zarr(store).cpd.segment(season="1D", min_change=2).cpd.to_zarr(store, resume=True)
