"""Each segment's slope, and the size and direction of the step that starts it."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import xcpd
from tests.helpers import noise, nothing_computed, steps, trials
from tests.test_time_axis import AXES, two_series
from xcpd._front.cli import main
from xcpd.costs import Circular

each_chunking = pytest.mark.parametrize("chunks", [None, 37], ids=["memory", "dask"])


def summary(signal, breakpoints, chunks=None, **options):
    """By statistic, for one series."""
    result = xcpd.from_breakpoints(breakpoints, signal, **options)
    return by_statistic(result, signal.chunk(chunks) if chunks else signal)


def by_statistic(result, signal):
    return result.cpd.summarize(signal).compute().to_dataset("statistic")


@each_chunking
def test_without_drift_a_step_is_the_change_of_the_mean(chunks):
    values = steps([0, 6, 2], 100)
    ours = summary(xr.DataArray(values, dims="time"), [100, 200], chunks)
    expected = np.diff(values.reshape(3, 100).mean(axis=1), prepend=np.nan)
    np.testing.assert_allclose(ours.step_size, expected)
    np.testing.assert_allclose(ours.mean_change, expected)
    np.testing.assert_array_equal(ours.direction, [np.nan, 1, -1])


@each_chunking
@pytest.mark.parametrize("offset", [0, 1e12])
def test_a_step_against_a_drift_on_an_uneven_clock_with_a_gap(chunks, offset):
    seconds = np.sort(np.random.default_rng(0).choice(3000, 300, replace=False))
    after = np.arange(300) >= 200
    values = offset + 0.05 * seconds - 8 * after + noise(300)
    values[170:210] = np.nan
    dates = np.datetime64("2024-05-01", "ns") + seconds * np.timedelta64(1, "s")
    ours = summary(xr.DataArray(values, {"time": dates}), [200], chunks)
    kept, values = ~np.isnan(values), values - offset
    design = np.c_[np.ones(300), seconds, after]
    common = np.linalg.lstsq(design[kept], values[kept])[0]
    slopes = [
        np.polyfit(seconds[part & kept], values[part & kept], 1)[0] for part in (~after, after)
    ]
    assert ours.step_size[1] == pytest.approx(common[2], abs=1e-3)
    assert ours.step_size[1] == pytest.approx(-8, abs=1)
    assert (ours.direction[1], ours.mean_change[1] > 50) == (-1, True)
    np.testing.assert_allclose(ours.slope, slopes, rtol=1e-5)


@each_chunking
def test_a_bend_is_no_step(chunks):
    time = np.arange(200.0)
    signal = xr.DataArray(np.minimum(time, 300 - 2 * time) + 5 * (time >= 150), {"time": time})
    ours = summary(signal, [100, 150], chunks)
    np.testing.assert_allclose(ours.slope, [1, -2, -2])
    np.testing.assert_allclose(ours.step_size, [np.nan, 0, 5], atol=1e-9)


def test_under_the_cost_trend_each_segment_keeps_its_line():
    values = steps([0, 9], 30)
    signal, time = xr.DataArray(values, dims="time"), np.arange(60)
    ours = by_statistic(signal.cpd.segment(cost="trend", n_breakpoints=1), signal)
    ends = [np.polyval(np.polyfit(time[p], values[p], 1), 30) for p in (time < 30, time >= 30)]
    assert ours.step_size[1] == pytest.approx(ends[1] - ends[0])


@pytest.mark.parametrize(
    ("time", "unit", "slope"),
    [
        (None, "sample", 1),
        (list("abcdef"), "sample", 1),
        (pd.date_range("2024", periods=6, freq="min", tz="CET"), "second", 1 / 60),
        (xr.date_range("2000", periods=6, calendar="noleap", use_cftime=True), "second", 1 / 86400),
        (("time", np.arange(6) / 2, {"units": "days since 2000-01-01"}), "days", 2),
        (-2 * np.arange(6), "unit of time", -0.5),
    ],
)
def test_a_slope_says_its_unit_of_time(time, unit, slope):
    signal = xr.DataArray([0, 1, 2, 13, 14, 15], dims="time")
    signal = signal if time is None else signal.assign_coords(time=time)
    result = signal.cpd.segment(cost="trend", n_breakpoints=1)
    for each in (signal, signal.chunk(2)):
        table = result.cpd.to_dataframe(each)
        assert result.cpd.summarize(each).time_unit == table.time_unit[0] == unit
        np.testing.assert_allclose(table.slope, slope)
        np.testing.assert_allclose(table.step_size, [np.nan, 10])


@pytest.mark.parametrize("kind", AXES)
def test_steps_on_any_axis(kind):
    signal = two_series(AXES[kind])
    table = signal.cpd.segment(penalty=1).cpd.to_dataframe(signal.chunk(time=2))
    assert table.step_size[1] == signal[0, 3] - signal[0, 2]


@each_chunking
def test_each_series_has_the_slope_on_its_own_clock(chunks):
    clocks = np.arange(80) * np.array([[1.0], [4.0]])
    clocks[1, 70:] = np.nan
    signal = xr.DataArray(clocks * 3, {"t": (("run", "time"), clocks)}, ("run", "time"))
    signal = signal.chunk(run=1, time=chunks) if chunks else signal
    table = signal.cpd.segment(times="t", n_breakpoints=1).cpd.to_dataframe(signal)
    np.testing.assert_allclose(table.slope, [3] * 4)
    np.testing.assert_allclose(table.step_size, [np.nan, 0] * 2, atol=1e-9)


def test_a_table_has_the_summary_of_each_channel():
    archive = trials().assign_coords(channel=list("xyz"))
    result = archive.cpd.segment(penalty=5)
    plain, lazy = result.cpd.to_dataframe(), archive.chunk(trial=4, time=70, channel=2)
    table = lazy.cpd.segment(penalty=5).cpd.to_dataframe(lazy.isel(trial=slice(None, None, -1)))
    pd.testing.assert_frame_equal(table[plain.columns], plain)
    rows = result.cpd.summarize(archive).sel(
        trial=xr.DataArray(plain.trial.to_numpy()), segment=xr.DataArray(plain.segment.to_numpy())
    )
    for name in ("mean", "slope", "step_size", "direction", "mean_change"):
        np.testing.assert_allclose(
            table[f"acc_y_{name}"], rows.acc.sel(channel="y", statistic=name)
        )
        np.testing.assert_allclose(table[f"load_{name}"], rows["load"].sel(statistic=name))
    assert table[table.trial == "t3"].acc_y_step_size.isna().all()  # a dead channel
    assert result.isel(trial=[]).cpd.to_dataframe(archive).columns.equals(table.columns)


def test_a_table_of_a_tree():
    tree = xr.DataTree.from_dict({"left": xr.Dataset({"load": ("time", [0, 0, 5, 5, 5])})})
    assert tree.cpd.segment(penalty=1).cpd.to_dataframe(tree).load_step_size[1] == 5


def test_the_command_writes_steps_on_request(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = pd.DataFrame({"time (s)": np.arange(8) / 2, "load": np.repeat([7.0, 2.0], 4)})
    frame.to_csv("run.csv", index=False)
    for line in (
        "segment run.csv --penalty 1 --statistics -o direct.csv",
        "import run.csv raw.zarr",
        "segment raw.zarr --penalty 1",
        "export raw.zarr beside.csv --statistics",
        "segment raw.zarr --penalty 1 -o out.zarr",
        "export out.zarr apart.csv --signal raw.zarr",
    ):
        assert main(line.split()) == 0
    for name in ("direct.csv", "beside.csv", "apart.csv"):
        assert pd.read_csv(name).load_step_size[1] == -5
    assert main(["export", "out.zarr", "--statistics"]) == 1


@each_chunking
@pytest.mark.parametrize("low", [0, -180])
def test_angles_wrap(chunks, low):
    time = np.arange(200)
    unwrapped = low + np.where(time < 100, -15 + 0.2 * time, 25 + 0.2 * time) + noise(200)
    angles = (unwrapped - low) % 360 + low
    wind = xr.Dataset({"to": ("time", angles, {"units": "degrees"}), "gust": ("time", angles)})
    result = wind.cpd.segment(variables="to", cost="circular", n_breakpoints=1)
    wind = wind.chunk(time=chunks) if chunks else wind
    with nothing_computed():
        result.cpd.summarize(wind)
    ours, halves = by_statistic(result, wind.to), angles.reshape(2, 100)
    means = stats.circmean(halves, low + 360, low, axis=1)
    np.testing.assert_allclose(ours["mean"], means)
    np.testing.assert_allclose(ours["std"], stats.circstd(halves, low + 360, low, axis=1))
    slopes = np.polyfit(time[:100], unwrapped.reshape(2, 100).T, 1)[0]
    np.testing.assert_allclose(ours.slope, slopes, rtol=1e-3)
    assert ours.step_size[1] == pytest.approx(40, abs=1)
    assert ours.mean_change[1] == pytest.approx(60, abs=1)
    np.testing.assert_allclose(result.cpd.fitted(wind.to.drop_attrs()), np.repeat(means, 100))
    np.testing.assert_allclose(by_statistic(result, wind.gust)["mean"], halves.mean(axis=1))


@each_chunking
@pytest.mark.parametrize("slope", [1e-6, -0.5, 1.5])
def test_the_slope_of_an_angle_that_turns_steadily(chunks, slope):
    angles = xr.DataArray((350 + slope * np.arange(200)) % 360, dims="time")
    result = angles.cpd.segment(cost=Circular(360), n_breakpoints=0)
    ours = by_statistic(result, angles.chunk(chunks) if chunks else angles)
    np.testing.assert_allclose(ours.slope, slope, rtol=1e-4)


def test_each_variable_keeps_the_units_that_it_was_searched_in():
    degrees = xr.DataArray([350, 20, 350, 20], dims="time")
    vanes = xr.Dataset({"a": np.radians(degrees), "b": degrees.assign_attrs(units="deg")})
    result = vanes.cpd.segment(cost="circular", n_breakpoints=0)
    table = result.cpd.to_dataframe(vanes.drop_attrs())
    assert (table.a_mean[0], table.b_mean[0]) == pytest.approx((np.radians(5), 5))


def test_a_given_period_outranks_the_units_also_when_stored(tmp_path):
    axes = xr.DataArray([179, 1, 179, 1, 150, 150], dims="time", attrs={"units": "degree"}).chunk()
    axes.cpd.segment(cost=Circular(180), n_breakpoints=1).cpd.to_zarr(tmp_path)
    table = xcpd.open_segmentation(tmp_path).cpd.to_dataframe(axes)
    assert table.step_size[1] == pytest.approx(-30)


def test_angles_that_a_cluster_holds(client):
    wind = xr.DataArray([350, 10, 350, 10, 30, 30.0], dims="time").chunk(2).persist()
    result = wind.cpd.segment(cost=Circular(360), n_breakpoints=1, min_size=2).compute()
    assert result.cpd.to_dataframe(wind).mean_change[1] == pytest.approx(30)


@pytest.mark.parametrize("cost", ["l2", Circular(360)])
@pytest.mark.parametrize("coords", [{}, {"time": np.arange(20_000) / 2}])
def test_a_summary_holds_few_chunks_at_once(cost, coords):
    values = dask.array.random.default_rng(0).normal(size=20_000, chunks=500)
    signal, held = xr.DataArray(values, coords, "time"), []
    result = signal.compute().cpd.segment(cost=cost, n_breakpoints=1, jump=1000)

    def count_chunks(key, value, graph, state, worker):
        arrays = [each for each in state["cache"].values() if isinstance(each, np.ndarray)]
        held.append(sum(each.shape[:1] == (500,) and each.base is None for each in arrays))

    with dask.callbacks.Callback(posttask=count_chunks):
        result.cpd.summarize(signal).compute(scheduler="sync", optimize_graph=False)
    assert 0 < max(held) < 20
