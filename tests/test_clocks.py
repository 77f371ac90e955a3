"""Jitter, lost and repeated rows, bursts, months and long gaps are normal."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xcpd
from tests.helpers import assert_same, found, listed, noise, nothing_computed, steps

N = 4000
ROWS = np.arange(N)
RANDOM = np.random.default_rng(0)
START = np.datetime64("2024-05-01", "ns")

# The milliseconds that a sensor at 100 Hz may report.
CLOCKS = {
    "one lost": np.delete(10.0 * ROWS, 500),
    "a fifth lost": 10.0 * ROWS[RANDOM.random(N) > 0.2],
    "most lost": 10.0 * ROWS[RANDOM.random(N) > 0.6],
    "packets lost": 10.0 * ROWS[np.repeat(RANDOM.random(N // 10) > 0.2, 10)],
    "one repeated": 10.0 * np.insert(ROWS, 500, 500),
    "jitter": 10 * ROWS + RANDOM.normal(0, 1, N),
    "wide jitter": 10 * ROWS + RANDOM.uniform(-4, 4, N),
    "jitter and losses": (10 * ROWS + RANDOM.normal(0, 1, N))[RANDOM.random(N) > 0.05],
    "uneven polling": np.resize([7.0, 7, 14, 12], N).cumsum(),
    "bursts": ROWS // 10 * 100.0 + ROWS % 10,
    "pairs": ROWS // 2 * 20.0 + ROWS % 2,
    "delayed bursts": np.repeat(np.arange(N // 10) * 100 + RANDOM.uniform(0, 40, N // 10), 10),
    "bursts, some lost": (ROWS // 10 * 100.0 + ROWS % 10)[np.repeat(RANDOM.random(400) > 0.02, 10)],
    "whole seconds": ROWS // 100 * 1000.0,
    "a coarse timer": np.floor(10 * ROWS / 15.625) * 15.625,
    "a pause of a week": 10.0 * ROWS + 604_800_000 * (ROWS >= 1234),
    "a second in every minute": 10.0 * (ROWS % 100) + 60_000 * (ROWS // 100),
}


def stamps(milliseconds):
    return START + (np.asarray(milliseconds) * 1e6).astype("m8[ns]")


def in_samples(times, duration):
    result = xr.DataArray(np.zeros(len(times)), {"time": times}).cpd.segment(
        min_size=duration, penalty=1
    )
    return json.loads(result.xcpd_settings)["min_size"]


@pytest.mark.parametrize("kind", CLOCKS)
def test_a_duration_on_an_imperfect_clock(kind):
    assert in_samples(stamps(CLOCKS[kind]), "2s") in (200, 201)
    assert in_samples(stamps(CLOCKS[kind])[::-1], "2s") in (200, 201)


@pytest.mark.parametrize(
    "kind", [k for k in CLOCKS if not {"lost", "losses"} & set(k.split())][:-2]
)
def test_a_late_sample_is_no_gap(kind):
    times = stamps(CLOCKS[kind])
    assert found(np.zeros(len(times)), times=times, penalty=1, max_gap=0) == []


def test_lost_packets_are_gaps():
    times = CLOCKS["bursts, some lost"]
    expected = (np.flatnonzero(np.diff(times) > 100) + 1).tolist()
    assert found(np.zeros(len(times)), times=stamps(times), penalty=1, max_gap="50ms") == expected


@pytest.mark.parametrize(
    ("times", "duration", "expected"),
    [
        (pd.date_range("2000", periods=30, freq="MS"), "1Y", 12),
        (pd.date_range("2000", periods=30, freq="ME").delete(7), "6 months", 6),
        (pd.date_range("2000", periods=30, freq="QS"), np.timedelta64(2, "Y"), 8),
        (pd.date_range("2000", periods=30, freq="YS"), "10y", 10),
        (pd.date_range("2000", periods=800, freq="D"), "1Y", 365),
        (pd.date_range("2000", periods=300, freq="B"), "10D", 10),
        (pd.date_range("2000", periods=300, freq="bh"), "6h", 6),
        (
            xr.date_range("2000", periods=30, freq="MS", calendar="360_day", use_cftime=True),
            "1Y",
            12,
        ),
    ],
)
def test_calendars(times, duration, expected):
    assert in_samples(times, duration) == expected


@pytest.mark.parametrize("frequency", ["MS", "B", "YS"])
def test_a_trend_does_not_depend_on_the_unit_of_the_dates(frequency):
    line = np.arange(200) / 18 + steps([0, 8], 100)
    dates = pd.date_range("1990", periods=200, freq=frequency)
    results = [xcpd.detect(line, cost="trend", times=dates.as_unit(u)) for u in ("s", "us", "ns")]
    assert [r.breakpoints.tolist() for r in results] == [[100]] * 3
    assert len({r.cost for r in results}) == 1


def walk(seed=0):
    signal, truth = xcpd.datasets.gait(N, seed=seed)
    return xr.DataArray(signal, {"time": stamps(10 * ROWS)}, ("time", "channel")), truth


@pytest.mark.parametrize("kind", ["bursts", "delayed bursts", "whole seconds", "jitter"])
def test_features_take_the_nominal_rate(kind):
    signal, _ = walk()
    stamped = signal.assign_coords(time=stamps(CLOCKS[kind]))
    assert listed(stamped.cpd.segment(features="motion")) == listed(
        signal.cpd.segment(features="motion")
    )


@pytest.mark.parametrize(
    "options",
    [
        {"features": "motion"},
        {"features": "spectrogram"},
        {"features": "motion", "missing": "interpolate", "n_breakpoints": 4},
        {"cost": "trend", "min_size": "3s", "n_breakpoints": 4},
        {"missing": "interpolate", "min_size": "3s", "n_breakpoints": 4},
    ],
    ids=str,
)
def test_absent_rows_equal_rows_of_nan(options):
    signal, truth = walk()
    kept = np.repeat(np.random.default_rng(1).random(N // 8) > 0.15, 8)
    kept[:8] = kept[-8:] = True
    kept[truth[0] - 20 : truth[0] + 20] = False
    holed = signal.where(xr.DataArray(kept, dims="time")).cpd.segment(**options)
    absent = signal[kept].cpd.segment(**options)
    assert absent.n_breakpoints > 0
    np.testing.assert_array_equal(absent.segment, holed.segment[kept])
    assert absent.cost.item() == pytest.approx(holed.cost.item())
    if "missing" not in options:
        np.testing.assert_array_equal(absent.breakpoint_time, holed.breakpoint_time)


def test_features_on_runs_that_are_shorter_than_a_window():
    tones = np.sin(np.cumsum(np.repeat([0.4, 0.9], 1000))) + noise(2000) / 10
    hours = pd.date_range("2024", periods=2000, freq="bh")
    assert found(tones, times=hours, features="spectrogram") == pytest.approx([1000], abs=8)


@settings(max_examples=25)
@given(
    seed=st.integers(0, 10**6),
    shift=st.integers(-(10**9), 10**9),
    unit=st.sampled_from(["us", "ns", "numbers"]),
    jitter=st.sampled_from([0, 0.5, 1]),
    loss=st.sampled_from([0, 0.01]),
    options=st.sampled_from([{"min_size": "1s"}, {"cost": "trend"}, {"features": "motion"}]),
)
def test_a_worse_clock_moves_no_clear_breakpoint(seed, shift, unit, jitter, loss, options):
    random, moving = np.random.default_rng(seed), np.repeat([0, 1, 0, 1], 1000)
    values = noise(N, seed=seed) * (1 + 9 * moving if "features" in options else 1) + 20 * moving
    kept = np.flatnonzero(random.random(N) >= loss)
    milliseconds = 1000.0 * shift + 10 * ROWS + random.uniform(-2 * jitter, 2 * jitter, N)
    if unit == "numbers":
        times = "time", milliseconds[kept] / 1000, {"units": "s"}
    else:
        times = stamps(milliseconds[kept]).astype(f"M8[{unit}]")
    result = xr.DataArray(values[kept], {"time": times}, "time").cpd.segment(**options)
    clean = found(values, times=stamps(10 * ROWS), **options)
    assert len(clean) == 3
    assert kept[result.breakpoint_index.values] == pytest.approx(clean, abs=3)


@pytest.mark.parametrize(
    ("time", "options", "warns"),
    [
        (ROWS / 100, {"features": "motion"}, True),
        (1_700_000_000_000 + ROWS, {"features": "motion"}, True),
        (ROWS, {"features": "motion"}, False),
        (("time", ROWS / 100, {"units": "s"}), {"features": "motion"}, False),
        (ROWS / 100, {"features": xcpd.features.Motion(window=100)}, False),
        (ROWS / 100, {"penalty": 1e9}, False),
    ],
)
def test_an_unknown_unit_gets_a_warning_where_the_rate_matters(time, options, warns):
    with warnings.catch_warnings(record=True, action="always") as caught:
        walk()[0].assign_coords(time=time).cpd.segment(**options)
    assert ["units" in str(w.message) for w in caught] == [True] * warns


def stations():
    """Two stations at 100 Hz and 50 Hz, the second shorter; each has an excursion of 60 samples."""
    values = np.stack([steps([0] * 5 + [9] + [0] * 4, 60)] * 2)
    times = stamps(np.arange(600) * [[10], [20]] + [[0], [10**9]])
    values[1, 550:], times[1, 550:] = np.nan, np.datetime64("NaT", "ns")
    return xr.DataArray(values, {"time": (("station", "obs"), times)}, ("station", "obs"))


def test_each_series_converts_a_duration_with_its_own_rate():
    result = stations().cpd.segment("obs", min_size="1s")
    assert np.diff(listed(result)).ravel().tolist() == [100, 60]
    assert json.loads(result.xcpd_settings)["min_size"] == "1s"
    with nothing_computed():
        lazy = stations().chunk(station=1, obs=250).cpd.segment("obs", times="time", min_size="1s")
    assert_same(lazy, result)


@pytest.mark.parametrize("options", [{"cost": "trend"}, {"max_gap": "1s"}, {"features": "motion"}])
def test_own_clocks_give_what_each_series_gives_alone(options):
    signal = stations()
    signal["time"] = signal.time + (np.arange(600) >= 100) * np.timedelta64(2, "s")
    alone = [each.dropna("obs") for each in signal]
    expected = [found(each.values, times=each.time.values, **options) for each in alone]
    assert listed(signal.cpd.segment("obs", **options)) == expected


@pytest.mark.parametrize(
    ("time", "message"), [(START, "not sorted"), ("NaT", "sample 9 has values")]
)
def test_a_bad_clock_fails_only_its_own_series(time, message):
    signal = stations()
    signal.time.values[1, 9] = np.datetime64(time, "ns")
    with pytest.warns(xcpd.SeriesWarning, match=f"station=1: .*{message}"):
        assert signal.cpd.segment("obs").status.values.tolist() == [0, 3]


def test_raise_refuses_the_padding_of_an_own_clock_too():
    with pytest.raises(ValueError, match="station=1: sample 550 is missing"):
        stations().cpd.segment("obs", missing="raise")
