"""Tables, fits, metrics and plots read a clock as the engine does."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import dates, pyplot

import xcpd
from tests.helpers import nothing_computed
from xcpd import metrics

START = pd.Timestamp("2024-05-01")


def stamped(milliseconds, values=0.0):
    time = START + pd.to_timedelta(milliseconds, "ms")
    return xr.DataArray(np.broadcast_to(values, len(time)), {"time": time})


def given(breakpoints, signal):
    return xcpd.from_breakpoints(breakpoints, signal)


def two_rates(start=0):
    """100 samples at 10 Hz, and 60 at 1 Hz."""
    seconds = np.stack([np.arange(100) / 10, start + np.arange(100.0)])
    seconds[1, 60:] = np.nan
    time = START.to_numpy() + (seconds * 1000).astype("m8[ms]")
    return xr.DataArray(0 * seconds, {"time": (("trial", "time"), time)}, ("trial", "time"))


@pytest.fixture(autouse=True)
def _close():
    yield
    pyplot.close("all")


@pytest.mark.parametrize(
    ("times", "stop"),
    [
        (pd.date_range("2023-01-01", periods=12, freq="MS"), "2024-01-01"),
        (pd.date_range("2023-02-28", periods=12, freq="ME"), "2024-02-29"),
        (pd.date_range("2013", periods=12, freq="YS"), "2025-01-01"),
        (pd.date_range(end="2024-03-31", periods=40, tz="CET"), "2024-04-01T00:00+02:00"),
        (pd.date_range(end="2024-05-06", periods=40, freq="B"), "2024-05-07"),
        (START + pd.to_timedelta([*range(40), 5000], "s"), "2024-05-01T01:23:21"),
        (START - pd.to_timedelta([*range(40), 59], "s"), "2024-04-30T23:59"),
    ],
)
def test_a_series_stops_one_nominal_step_after_its_last_sample(times, stop):
    for unit in ("s", "ns"):
        signal = xr.DataArray(np.zeros(len(times)), {"time": times.as_unit(unit)})
        assert given([], signal).cpd.to_dataframe().stop.item() == pd.Timestamp(stop)


def test_the_last_step_of_bursts_and_of_other_calendars():
    i = np.arange(400)
    table = given([], stamped(i // 10 * 100 + i % 10)).cpd.to_dataframe()
    assert table.duration.item() == pd.Timedelta("3919ms")
    months = xr.date_range("2000-03", periods=12, freq="MS", calendar="noleap", use_cftime=True)
    stop = given([], xr.DataArray(np.zeros(12), {"time": months})).cpd.to_dataframe().stop.item()
    assert stop == months[0].replace(year=2001)


def test_lost_rows_may_be_absent_or_nan():
    i = np.arange(300)
    lost = ((i >= 100) & (i < 150)) | (i % 37 == 5) | (i == 288) | (i >= 290)
    with_nan = stamped(100 * i, np.where(lost, np.nan, 9 * (i >= 120) + i / 100))
    answers = []
    for signal in (with_nan, with_nan.dropna("time")):
        result = signal.cpd.segment(n_breakpoints=1)
        truth = [signal.indexes["time"].get_loc(START + pd.Timedelta("9.9s"))]
        answers.append(
            [
                result.cpd.to_dataframe()[["start", "stop", "duration"]].values.tolist(),
                result.cpd.fitted(signal, "trend").dropna("time").round(9).values.tolist(),
                metrics.hausdorff(truth, result).item(),
                [metrics.f1_score(truth, result, m).item() for m in ("2s", "5.1s", "5.2s", 51, 52)],
                np.isnan(result.cpd.plot(signal).lines[0].get_ydata()[90:]).any(),
            ]
        )
    assert answers[0] == answers[1]
    assert answers[0][0][1][1:] == [START + pd.Timedelta("29s"), pd.Timedelta("14s")]
    assert answers[0][2:] == [51, [0, 0, 1, 0, 1], True]


@pytest.mark.parametrize(
    ("milliseconds", "margin", "reach"),
    [
        (np.arange(400) // 10 * 100 + np.arange(400) % 10, "50ms", 4),
        (10 * np.arange(400) + np.tile([1, 0, -1, 1], 100), "50ms", 4),
        (np.cumsum(np.where(np.arange(400) < 280, 10, 13)), "1s", None),
        (np.cumsum(np.random.default_rng(0).exponential(10, 400)), "200ms", None),
    ],
    ids=["bursts", "jitter", "a rate that changes", "no rate"],
)
def test_a_margin_is_a_time(milliseconds, margin, reach):
    result = given([299], stamped(milliseconds))
    if reach is None:
        later = milliseconds[299:] - milliseconds[299]
        reach = (later < pd.Timedelta(margin) / pd.Timedelta("1ms")).sum() - 1
    assert metrics.f1_score([299 + reach], result, margin) == 1
    assert metrics.f1_score([300 + reach], result, margin) == 0


def test_a_margin_in_months():
    months = xr.DataArray(np.zeros(40), {"time": pd.date_range("2001", periods=40, freq="MS")})
    result = given([12], months)
    assert [metrics.f1_score([b], result, "6M") for b in (6, 7, 17, 18)] == [0, 1, 1, 0]
    with pytest.raises(ValueError, match="has no coordinate; give it in samples"):
        metrics.f1_score([3], given([3], months.drop_vars("time")), "6M")


@pytest.mark.parametrize("chunks", [None, {"trial": 1}, {"time": 30}])
def test_each_series_has_its_own_rate(chunks):
    late = (np.arange(100) >= 50) * np.timedelta64(250, "ms")
    time = two_rates().time.variable + late
    signal = xr.DataArray((time - START.to_numpy()) / np.timedelta64(1, "s"), {"time": time})
    lazy = signal.chunk(chunks) if chunks else signal
    truth = xr.DataArray([[25], [25]], dims=("trial", "breakpoint"))
    with nothing_computed():
        result = given([[20], [20]], lazy)
        scores = metrics.f1_score(truth, result, "2s")
        fit = result.cpd.fitted(lazy, "trend")
    assert scores.values.tolist() == [1, 0]
    np.testing.assert_allclose(fit, signal, atol=1e-9)
    assert result.cpd.to_dataframe().duration.dt.total_seconds().tolist() == [2, 8.25, 20, 40.25]


def test_a_recording_is_drawn_on_its_own_clock():
    signal = two_rates().chunk(trial=1)
    ax = given([[20], [20]], signal).cpd.plot(signal, trial=1, truth=[30])
    shades, truth = ax.collections
    corners = [path.vertices[[0, 2], 0] for path in shades.get_paths()]
    seconds = (np.append(corners, truth.get_segments()[0][0, 0]) - dates.date2num(START)) * 86400
    np.testing.assert_allclose(seconds, [0, 20, 20, 60, 30], atol=1e-3)


@pytest.mark.parametrize(("start", "shares"), [(40, [0.02, 0.08, 0.2, 0.4]), (10**5, None)])
def test_the_timeline_of_series_with_their_own_clocks(start, shares):
    ax = given([[20], [20]], two_rates(start)).cpd.plot_timeline()
    image = ax.collections[0].get_array().filled(-1)
    drawn = [np.mean(row == colour) for row in image for colour in (0, 1)]
    np.testing.assert_allclose(drawn, shares or np.array([2, 8, 20, 40]) / 60, atol=1e-3)
    assert ("from the start" in ax.get_xlabel()) == (shares is None)
