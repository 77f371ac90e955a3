"""What can be made from a result, whether in memory, lazy or reopened."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xcpd
from tests.helpers import assert_same, listed, noise, nothing_computed, steps, trials
from tests.test_time_axis import AXES, two_series


@pytest.fixture(params=["memory", "lazy", "reopened"])
def case(request, tmp_path):
    archive = trials()
    signal = archive if request.param == "memory" else archive.chunk(trial=4, time=70, channel=2)
    result = signal.cpd.segment(penalty=5)
    if request.param == "reopened":
        result.cpd.to_zarr(tmp_path)
        result = xcpd.open_segmentation(tmp_path)
    return result, signal, archive, archive.cpd.segment(penalty=5)


def test_a_row_for_each_segment(case):
    result, _, archive, expected = case
    table = result.cpd.to_dataframe()
    assert list(table) == [
        "trial",
        "age",
        "segment",
        "start",
        "stop",
        "duration",
        "start_index",
        "stop_index",
    ]
    rows = table[table.trial == "t2"]
    assert rows.start_index.tolist() == [17, *listed(expected)[2]]
    assert rows.stop_index.tolist() == [*listed(expected)[2], 240]
    assert (rows.age == 22).all()
    assert table[table.trial == "t1"].stop_index.max() == 210
    assert len(table) == (expected.n_breakpoints + 1).sum()
    np.testing.assert_array_equal(table.start, archive.time.values[table.start_index])
    assert (table.duration == pd.Timedelta("10ms") * (table.stop_index - table.start_index)).all()


@pytest.mark.parametrize("kind", AXES)
def test_a_table_on_any_axis(kind):
    signal = two_series(AXES[kind])
    table, ticks = signal.cpd.segment(penalty=1).cpd.to_dataframe(), signal.indexes["time"]
    assert table.start.tolist() == [ticks[0], ticks[3], ticks[0]]
    assert table.duration[0] == (3 if kind == "text" else ticks[3] - ticks[0])


@pytest.mark.filterwarnings("ignore::xcpd.SeriesWarning")
def test_tables_are_never_cut_short(tmp_path):
    signal = xr.DataArray(
        [np.repeat([0, 9, 0, 9, 0], 3), [np.nan] * 15], dims=("trial", "time")
    ).chunk()
    result = signal.cpd.segment(penalty=1, max_breakpoints=1)
    assert result.cpd.to_dataframe().start.tolist() == [0, 3, 6, 9, 12]
    with pytest.raises(ValueError, match="compute or write the result first"):
        result.cpd.summarize(signal).compute()
    result.cpd.to_zarr(tmp_path)
    means = xcpd.open_segmentation(tmp_path).cpd.summarize(signal).sel(statistic="mean")
    np.testing.assert_array_equal(means, [[0, 9, 0, 9, 0], [np.nan] * 5])


def test_a_table_of_stacked_series_and_of_none():
    signal = xr.DataArray(
        noise(2, 2, 8), coords={"site": ["a", "b"], "day": [1, 2], "time": range(8)}
    )
    table = signal.stack(run=["site", "day"]).cpd.segment(n_breakpoints=1).cpd.to_dataframe()
    pd.testing.assert_frame_equal(table, signal.cpd.segment(n_breakpoints=1).cpd.to_dataframe())
    assert signal[:0].cpd.segment().cpd.to_dataframe().empty


def test_statistics_keep_the_series_apart(case):
    result, signal, archive, expected = case
    summary = result.cpd.summarize(signal.isel(trial=slice(None, None, -1))).compute()
    assert summary.acc.dims == ("trial", "segment", "channel", "statistic")
    for trial in ("t0", "t2", "t3"):
        labels = expected.segment.sel(trial=trial)
        groups = archive.sel(trial=trial).astype(float).where(labels >= 0).groupby(labels.clip(0))
        for name in ("mean", "std", "min", "max", "count"):
            ours = summary.sel(trial=trial, statistic=name, segment=slice(int(labels.max())))
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
                theirs = getattr(groups, name)()
            np.testing.assert_allclose(ours.acc, theirs.acc.transpose("segment", ...), atol=1e-12)
            np.testing.assert_allclose(ours["load"], theirs["load"], atol=1e-12)


def test_the_fit_leaves_the_cost(case):
    result, signal, archive, expected = case
    left = (archive - result.cpd.fitted(signal)) ** 2
    total = left.acc.sum(["time", "channel"]) + left["load"].sum("time")
    np.testing.assert_allclose(total[1:], expected.cost[1:])
    xr.testing.assert_equal(left.isnull().compute(), archive.isnull())


@pytest.mark.parametrize("chunks", [None, 7])
def test_a_trend_is_fitted_with_lines(chunks):
    times = np.sort(np.random.default_rng(0).uniform(0, 10, 40))
    signal = xr.DataArray(np.where(times < 4, 2 * times, 30 - times), {"time": times})
    signal = signal.chunk(chunks) if chunks else signal
    result = signal.cpd.segment(cost="trend", penalty=1)
    xr.testing.assert_allclose(result.cpd.fitted(signal), signal)
    assert len(np.unique(result.cpd.fitted(signal, "mean"))) == 2


def test_summaries_of_a_fresh_result_compute_nothing():
    archive = trials()
    lazy = archive.chunk(trial=2)
    with nothing_computed():
        result = lazy.cpd.segment()
        assert result.cpd.summarize(archive).acc.chunks
        assert result.cpd.fitted(lazy.acc).chunks


def test_trim(case):
    result, _, _, expected = case
    xr.testing.assert_equal(result.cpd.trim().compute(), expected)
    assert result.sel(trial="t1").cpd.trim().sizes["breakpoint"] == expected.n_breakpoints[1]


def test_cut(case):
    result, signal, archive, expected = case
    first, second, *_, last = listed(expected)[1]
    xr.testing.assert_identical(
        result.cpd.cut(signal, 1, trial="t1"), archive.isel(trial=1, time=slice(first, second))
    )
    xr.testing.assert_identical(
        result.sel(trial="t1").cpd.cut(signal.acc, -1), archive.acc[1, last:210]
    )
    for segment, series, message in [
        (9, {"trial": "t1"}, "from 0 to"),
        (0, {}, "trial='t0'"),
        (0, {"trail": 1}, "did you mean 'trial'"),
        (0, {"trial": "x"}, "no series"),
    ]:
        with pytest.raises(ValueError, match=message):
            result.cpd.cut(signal, segment, **series)


def test_series_without_labels_are_chosen_by_number():
    signal = xr.DataArray([[0, 0, 5, 5, 5], [0, 0, 0, 7, 7]], dims=("trial", "time"))
    result = signal.cpd.segment(penalty=1)
    assert result.cpd.cut(signal, 1, trial=1).values.tolist() == [7, 7]
    with pytest.raises(ValueError, match="no labels to match by"):
        result.isel(trial=1).cpd.summarize(signal)


def test_another_signal_is_refused():
    archive = trials()
    result = archive.cpd.segment()
    with pytest.raises(ValueError, match="'time' is not the result's"):
        result.cpd.summarize(archive.assign_coords(time=archive.time + 1))
    with pytest.raises(ValueError, match="lacks some of the result's 'trial'"):
        result.cpd.fitted(archive.isel(trial=[0]))
    with pytest.raises(ValueError, match="not a segmentation"):
        archive.cpd.to_dataframe()


def test_a_result_from_known_breakpoints(case, tmp_path):
    _, signal, _, expected = case
    unknown = ["cost", "gain", "penalty", "n_samples"]
    for known in (listed(expected), expected.breakpoint_index.reset_coords(drop=True), expected):
        built = xcpd.from_breakpoints(known, signal)
        assert_same(built.drop_vars(unknown), expected.drop_vars(unknown))
    assert (xcpd.metrics.covering(built, expected) == 1).all()
    built.cpd.to_zarr(tmp_path, "truth")
    assert listed(xcpd.open_segmentation(tmp_path, "truth")) == listed(expected)
    assert listed(xcpd.from_breakpoints([9, 3], signal.isel(trial=0))) == [[3, 9]]
    with pytest.raises(ValueError, match="up to 240"):
        xcpd.from_breakpoints({"t0": [300]}, signal)


def test_a_dimension_that_looks_like_channels_is_pointed_out(recwarn):
    archive = trials().rename(channel="axis")
    assert archive.cpd.segment(channel_dims=()).status.dims == ("trial", "axis")
    assert not recwarn
    with pytest.warns(UserWarning, match=r"channel_dims=\['axis'\]"):
        assert '"series_dims": ["trial", "axis"]' in archive.cpd.segment().xcpd_settings


def test_detect_takes_lists_and_pandas_objects():
    values = steps([0, 6], 20)
    series = pd.Series(values, pd.date_range("2024", periods=40, freq="s", tz="UTC"))
    frame = pd.DataFrame({"a": series, "b": pd.array([None, *range(39)], "Int64") * 0})
    transposed = xr.DataArray([values], dims=("channel", "time"))
    for each in (values.tolist(), [None, *values[1:]], series, frame, transposed):
        assert xcpd.detect(each).breakpoints.tolist() == [20]
    assert xcpd.detect(series, min_size="21s").breakpoints.tolist() == []
    with pytest.raises(TypeError, match="the column 'note'"):
        xcpd.detect(frame.assign(note="x"))
