import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xcpd
from tests.helpers import listed

N = 8
AXES = {
    **{
        unit: pd.date_range("2024-03-30", periods=N, freq="7s", unit=unit)
        for unit in ("s", "ms", "us", "ns")
    },
    "nanosecond steps": pd.date_range("2024-03-30", periods=N, freq="7ns"),
    "ancient": np.datetime64("1200-01-01", "s") + np.arange(N),
    "zoned": pd.date_range("2024-03-31", periods=N, freq="h", tz="Europe/Paris"),
    "offset": pd.date_range("2024-03-31T00:00+05:30", periods=N, freq="h"),
    "timedelta": pd.to_timedelta(np.arange(N) ** 2, unit="ms"),
    "cftime": xr.date_range("0900-02-27", periods=N, calendar="360_day", use_cftime=True),
    "float": np.arange(N, dtype=np.float32) / 3,
    "integer": np.arange(N, dtype=np.uint8) * 30,
    "epoch nanoseconds": 1_700_000_000_000_000_001 + np.arange(N),
    "decreasing": -np.arange(N) / 2,
    "repeated": np.arange(N) // 3 / 2,
    "text": np.array(list("qwertyui")),
}


def two_series(times):
    return xr.DataArray(
        [[0] * 3 + [5] * 5, [1] * N], dims=("trial", "time"), coords={"time": times}
    )


@pytest.mark.parametrize("kind", AXES)
@pytest.mark.parametrize("lazy", [False, True])
def test_labels_keep_their_kind_through_zarr(kind, lazy, zarr_format, tmp_path):
    signal = two_series(AXES[kind])
    result = (signal.chunk(trial=1) if lazy else signal).cpd.segment(penalty=1)
    result.cpd.to_zarr(tmp_path, zarr_format=zarr_format)
    for each in (result, xcpd.open_segmentation(tmp_path)):
        labels = each.breakpoint_time.values
        assert labels[0, 0] == signal.indexes["time"][3]
        assert str(getattr(labels[0, 0], "tz", None)) == str(getattr(AXES[kind], "tz", None))
        assert each.time.dtype == signal.time.dtype
        assert each.indexes["time"].equals(signal.indexes["time"])
        if kind in ("text", "epoch nanoseconds"):
            assert labels[1, 0] in ("", np.iinfo(np.int64).min)
        else:
            assert pd.isna(labels[1, 0])
        if signal.time.dtype.kind in "mMf" and isinstance(signal.time.dtype, np.dtype):
            assert labels.dtype == signal.time.dtype


@pytest.mark.parametrize("kind", ["s", "ns", "nanosecond steps", "timedelta", "cftime", "float"])
def test_plain_xarray_reads_the_labels(kind, zarr_format, tmp_path):
    signal = two_series(AXES[kind])
    signal.cpd.segment(penalty=1).cpd.to_zarr(tmp_path, zarr_format=zarr_format)
    plain = xr.open_zarr(tmp_path, group="cpd")
    np.testing.assert_array_equal(plain.time, signal.time)
    if kind != "cftime":  # whose padding xarray cannot decode
        assert plain.breakpoint_time.values[0, 0] == signal.time.values[3]
        assert pd.isna(plain.breakpoint_time.values[1, 0])


def test_without_a_coordinate_the_labels_are_positions():
    result = two_series(range(N)).drop_vars("time").chunk().cpd.segment(penalty=1)
    np.testing.assert_array_equal(result.breakpoint_time[:, 0], [3, np.nan])


@pytest.mark.parametrize(
    "min_size",
    ["2s", "1.6s", pd.Timedelta("2s"), np.timedelta64(2, "s"), datetime.timedelta(seconds=2)],
)
@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2024", periods=N, freq="500ms"),
        pd.to_timedelta(-np.arange(N) / 2, unit="s"),
        xr.date_range("2000", periods=N, freq="500ms", calendar="noleap", use_cftime=True),
        ("time", np.arange(N) * 500, {"units": "ms"}),
        ("time", np.arange(N) / 2, {"units": "seconds since 2020-01-01"}),
    ],
)
def test_min_size_as_a_duration(times, min_size):
    assert listed(two_series(times).cpd.segment(penalty=1, min_size=min_size))[0] == [4]


def test_rounded_stamps_are_even_enough():
    times = pd.to_timedelta(np.arange(900) / 30, unit="s").round("ms")
    result = xr.DataArray(np.zeros(900), coords={"time": times}).cpd.segment(min_size="2s")
    assert '"min_size": 60' in result.xcpd_settings


@pytest.mark.parametrize(
    ("times", "min_size", "message"),
    [
        ([0, 1, 2, 4, 3, 5, 6, 7], 2, "not sorted"),
        (np.array([0, 1, 2, 4, 3, 5, 6, 7], np.uint8), 2, "not sorted"),
        (AXES["cftime"][[1, 0, 2, 3, 4, 5, 6, 7]], 2, "not sorted"),
        (AXES["s"].where(np.arange(N) != 2), 2, "missing labels"),
        (AXES["timedelta"], "2ms", "unevenly spaced"),
        (AXES["float"], "2s", "no units of time"),
        (("time", np.arange(N), {"units": "m"}), "2s", "no units of time"),
    ],
)
def test_an_axis_that_would_mislead(times, min_size, message):
    with pytest.raises(ValueError, match=message):
        two_series(times).cpd.segment(min_size=min_size)
