"""Every kind of ordered coordinate is checked for order, and measured if it holds times."""

import copy
import datetime
import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr

import xcpd
from tests.helpers import listed

N = 8
DAYS = pd.date_range("2024-03-01", periods=N)
PARIS = pd.ArrowDtype(pa.timestamp("us", "Europe/Paris"))
DAILY = {
    "periods": DAYS.to_period("D").array,
    "intervals of dates": pd.interval_range(DAYS[0], periods=N).array,
    "dates": DAYS.date,
    "datetimes": pd.Index(DAYS.to_pydatetime(), dtype=object),
    "ISO text": DAYS.strftime("%Y-%m-%d").to_numpy(str),
    "ISO text with offsets": DAYS.strftime("%Y-%m-%dT06:00+02:00").to_numpy(object),
    "categories of dates": pd.Categorical(DAYS),
    "Arrow dates": pd.array(DAYS.date, "date32[pyarrow]"),
    "Arrow times in a zone": pd.array(DAYS.tz_localize("Europe/Paris"), PARIS),
    "Arrow durations": pd.array(DAYS - DAYS[0], "duration[us][pyarrow]"),
}
NUMBERS = {
    "nullable": pd.array(range(N), "Int64"),
    "Arrow": pd.array(np.arange(N) * 1.0, "double[pyarrow]"),
    "Decimal": np.array([Decimal(i) for i in range(N)]),
    "intervals": pd.interval_range(0, N).array,
}
RANKED = {
    "ordered categories": pd.Categorical(list("zzzzzzba"), list("zba"), ordered=True),
    "booleans": np.arange(N) > 3,
    "nullable booleans": pd.array(np.arange(N) > 3, "boolean"),
    "open intervals": pd.IntervalIndex.from_breaks([-np.inf, *range(N)]).array,
}
SHUFFLE = [0, 1, 7, 3, 4, 5, 6, 2]


def along(labels, **attrs):
    return xr.DataArray([0.0] * 3 + [5] * 5, {"time": ("time", labels, attrs)}, "time")


@pytest.mark.parametrize("kind", [*DAILY, *NUMBERS, *RANKED])
def test_order_is_checked(kind):
    labels = (DAILY | NUMBERS | RANKED)[kind]
    for signal in (along(labels), along(labels[::-1])):
        assert listed(signal.cpd.segment(penalty=1)) == [[3]]
    with pytest.raises(ValueError, match=r"'time' is not sorted; use \.sortby"):
        along(labels[SHUFFLE]).cpd.segment()


@pytest.mark.parametrize("kind", [*DAILY, *NUMBERS])
def test_times_are_measured(kind):
    signal = along(DAILY[kind]) if kind in DAILY else along(NUMBERS[kind], units="days")
    result = signal.cpd.segment(penalty=1, min_size="4D")
    assert listed(result) == [[4]]
    index = signal.indexes["time"]
    assert result.breakpoint_time.values[0] == np.asarray(pd.Series(index, dtype=index.dtype))[4]
    if kind != "periods":
        whole = pd.Timedelta("4D") if kind in DAILY else 4
        assert result.cpd.to_dataframe().duration.tolist() == [whole, whole]


@pytest.mark.parametrize(
    "labels",
    [
        list("qwertyui"),
        pd.Categorical(list("qwertyui")),
        ["2024-02-01", "2024-01-01", *"abcdef"],
        RANKED["ordered categories"],
    ],
)
def test_text_and_ranks_have_no_distances(labels):
    line = along(labels, units="s").copy(data=np.arange(N))
    assert listed(line.cpd.segment(cost="trend", penalty=0.01)) == [[]]
    with pytest.raises(ValueError, match="not a series of times"):
        line.cpd.segment(min_size="2s")


def test_times_of_day_may_pass_midnight():
    times = np.array([datetime.time(hour % 24) for hour in range(20, 28)])
    assert listed(along(times).cpd.segment(penalty=1, min_size="4h")) == [[4]]
    with pytest.raises(ValueError, match="not sorted"):
        along(times[[1, 0, 2, 3, 4, 5, 6, 7]]).cpd.segment()


def test_a_missing_nullable_label_is_refused():
    with pytest.raises(ValueError, match="missing labels"):
        along(pd.array([None, *range(N - 1)], "Int64")).cpd.segment()


@pytest.mark.parametrize("kind", ["Arrow times in a zone", "Arrow durations", "nullable"])
def test_arrow_and_nullable_labels_are_stored(kind, tmp_path):
    labels = (DAILY | NUMBERS)[kind]
    along(labels).cpd.segment(penalty=1).cpd.to_zarr(tmp_path)
    stored = xcpd.open_segmentation(tmp_path)
    assert list(stored.indexes["time"]) == list(labels)
    assert stored.breakpoint_time.values[0] == labels[3]


@pytest.mark.parametrize(
    ("units", "four"),
    [
        ("hr", "4h"),
        ("µs", "4us"),
        ("msec", "4ms"),
        ("Weeks", "28D"),
        ("months since 1960-01-01", "4M"),
        ("years", "4Y"),
        ("yr before present", "48M"),
    ],
)
def test_spellings_of_units(units, four):
    assert listed(along(np.arange(N), units=units).cpd.segment(penalty=1, min_size=four)) == [[4]]


def test_a_coordinate_that_pint_has_quantified(tmp_path):
    pytest.importorskip("pint_xarray")
    signal = along(np.arange(N) * 500.0, units="ms").pint.quantify()
    result = signal.cpd.segment(penalty=1, min_size="2s")
    assert (result.breakpoint_time.item(), result.breakpoint_time.units) == (2000, "millisecond")
    assert result.cpd.summarize(signal).sel(statistic="mean").values.tolist() == [1.25, 5]
    assert listed(xcpd.from_breakpoints([2], signal)) == [[2]]
    result.cpd.to_zarr(tmp_path)
    assert xcpd.open_segmentation(tmp_path).cpd.to_dataframe().stop.tolist() == [2000, 4000]


def test_padded_cftime_labels_have_fields(tmp_path):
    time = xr.date_range("2000-02-27", periods=N, calendar="360_day", use_cftime=True)
    signal = xr.DataArray([[1] * N, [0] * 3 + [5] * 5], {"time": time}, ("sensor", "time"))
    result = signal.cpd.segment(penalty=1)
    signal.chunk(sensor=1).cpd.segment(penalty=1).cpd.to_zarr(tmp_path)
    copies = pickle.loads(pickle.dumps(result)), copy.deepcopy(result)
    for each in (result, xcpd.open_segmentation(tmp_path), *copies):
        labels = each.breakpoint_time[:, 0]
        assert labels.dt.day.values.tolist() == [-1, 30]
        assert labels[::-1].dt.year.values.tolist() == [2000, -1]
        assert labels.isnull().values.tolist() == [True, False]
