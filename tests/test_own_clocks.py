"""Results in which each series has its own clock: their labels, and their way through zarr."""

import json

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xcpd
from tests.helpers import CountedSearch, assert_same, nothing_computed

N = 12
CHANGES, LENGTHS = [4, None, 7], [12, 8, 10]
SECONDS = np.array([[100], [5000], [70]]) + np.arange(N) * np.array([[1], [2], [5]])
PADDED = np.arange(N) >= np.array(LENGTHS)[:, None]
DATES = np.datetime64("2024-05-01T00:00:00.000000007") + SECONDS.astype("m8[s]")
DAYS = xr.date_range("2000", periods=6000, calendar="360_day", use_cftime=True).to_numpy()
ZONED = pd.DatetimeIndex(DATES.ravel(), tz="UTC").tz_convert("Asia/Tokyo").to_numpy(object)
CLOCKS = {
    "dates": (DATES, np.datetime64("NaT", "ns"), {}),
    "durations": (SECONDS.astype("m8[s]"), np.timedelta64("NaT", "s"), {}),
    "floats": (SECONDS / 4, -999.0, {"units": "s", "_FillValue": -999.0}),
    "integers": (SECONDS.astype("i4"), -9, {"units": "hr since 2024-01-01", "_FillValue": -9}),
    "nanoseconds": (DATES.astype("i8"), -9, {"units": "ns since 1970-01-01", "_FillValue": -9}),
    "cftime": (DAYS[SECONDS], np.nan, {}),
    "zoned": (ZONED.reshape(3, N), pd.NaT, {}),
}


def stations(kind="dates", name="time", dim="obs"):
    """CF's incomplete arrays. The clock's dimensions are in the other order than the signal's."""
    clock, fill, attrs = CLOCKS[kind]
    values = [9.0 * (np.arange(N) >= (change or N)) for change in CHANGES]
    time = xr.Variable((dim, "station"), np.where(PADDED, fill, clock).T, attrs, fastpath=True)
    return xr.Dataset(
        {"level": (("station", dim), np.where(PADDED, np.nan, values))},
        {"station": np.array(list("abc"), object), name: time},
    )


def lazily(signal, **clock_chunks):
    """The clock is cut across the signal's chunks."""
    clock = signal.time.variable
    chunks = [clock_chunks.get(d, 2 if d == "station" else 5) for d in clock.dims]
    lazy = xr.Variable(clock.dims, da.from_array(clock.data, chunks), clock.attrs)
    return signal.drop_vars("time").chunk(station=1).assign_coords(time=lazy)


def assert_right_times(labels, kind):
    clock = CLOCKS[kind][0]
    assert labels[0, 0] == clock[0, 4]
    assert labels[2, 0] == clock[2, 7]
    assert (
        labels[1, 0] == np.iinfo(np.int64).min if kind == "nanoseconds" else pd.isna(labels[1, 0])
    )
    assert str(getattr(labels[0, 0], "tz", None)) == str(getattr(clock[0, 0], "tz", None))


@pytest.mark.parametrize("kind", CLOCKS)
def test_each_series_is_labelled_by_its_own_clock(kind, tmp_path):
    signal = stations(kind)
    lazy = lazily(signal)
    with nothing_computed():
        result = lazy.cpd.segment("obs", penalty=1)
    result.cpd.to_zarr(tmp_path)
    reopened = xcpd.open_segmentation(tmp_path)
    for each in (signal.cpd.segment("obs", penalty=1), result, reopened):
        assert json.loads(each.xcpd_settings)["times"] == "time"
        assert_right_times(each.breakpoint_time.values, kind)
        np.testing.assert_array_equal(each.breakpoint_obs[:, 0], [4, np.nan, 7])
    assert (reopened.time.values == signal.time.values)[~PADDED.T].all()
    table, clock = reopened.cpd.to_dataframe(), CLOCKS[kind][0]
    assert list(table.start) == list(pd.Series(clock[[0, 0, 1, 2, 2], [0, 4, 0, 0, 7]]))
    assert list(table.stop[1:]) == list(
        pd.Series([clock[0, 11] + (clock[0, 1] - clock[0, 0]), *clock[[1, 2, 2], [8, 7, 10]]])
    )


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("kind", ["dates", "cftime"])
def test_a_clock_that_some_series_share(kind, lazy):
    signal = stations(kind).expand_dims(sensor=2).copy(deep=True)
    signal.level[1, 0, 4:6] = 0
    result = (lazily(signal) if lazy else signal).cpd.segment("obs", penalty=1)
    clock = CLOCKS[kind][0]
    assert list(result.breakpoint_time.values[:, 0, 0]) == list(clock[0, [4, 6]])
    table = result.cpd.to_dataframe().query("station == 'a' and segment == 1")
    assert list(table.start) == list(pd.Series(clock[0, [4, 6]]))


def test_the_labels_of_the_dimension_stay_beside_those_of_the_clock():
    signal = stations(name="stamp").assign_coords(obs=10 * np.arange(N))
    for result in (
        signal.cpd.segment("obs", times="stamp", penalty=1),
        xcpd.from_breakpoints([[4], [], [7]], signal.chunk(station=2), "obs", times="stamp"),
    ):
        assert_right_times(result.breakpoint_stamp.values, "dates")
        np.testing.assert_array_equal(result.breakpoint_obs[:, 0], [40, np.nan, 70])
        assert result.cpd.to_dataframe().start[1] == DATES[0, 4]
    with pytest.raises(ValueError, match="'breakpoint_stamp' clashes"):
        signal.assign_coords(breakpoint_stamp=1).cpd.segment("obs", times="stamp")


@pytest.mark.parametrize("lazy", [False, True])
def test_analyses_are_labelled_too(lazy):
    signal = lazily(stations()) if lazy else stations()
    with nothing_computed():
        path = signal.cpd.penalty_path("obs", min_penalty=1, max_breakpoints=2)
        top = signal.cpd.top_segmentations("obs", n_best=2, penalty=1)
    assert_right_times(path.breakpoint_time.sel(n_breakpoints=1).values, "dates")
    assert_right_times(top.breakpoint_time.sel(rank=0).values, "dates")


def test_a_clock_across_the_blocks_is_neither_held_nor_multiplied(tmp_path):
    size = 40
    clock = da.from_array(np.tile(np.arange(2.0 * size), (size, 1)), (size, 2))
    signal = xr.DataArray(
        da.zeros((size, 2 * size), chunks=(1, -1)),
        {"time": (("trial", "time"), clock)},
        ("trial", "time"),
    )
    labels = signal.cpd.segment(penalty=1).breakpoint_time.data
    # No task after the search reads the clock, so none of its chunks has to wait for it.
    (search,) = (name for name in labels.dask.layers if name.startswith("xcpd-search"))
    late = [n for n in labels.dask.layers if search in _upstream(labels.dask, n)]
    assert not any(clock.name in labels.dask.dependencies[name] for name in late)
    assert sum(len(labels.dask.layers[name]) for name in late) <= 3 * size


def test_a_stored_clock_does_not_split_the_labels(tmp_path):
    size = 10
    clock = da.from_array(np.tile(np.arange(size), (size, 1)), (size, 1))
    values = da.zeros((size, size), chunks=(1, size))
    signal = xr.DataArray(values, {"time": (("trial", "time"), clock)}, ("trial", "time"))
    xcpd.from_breakpoints([[3]] * size, signal).cpd.to_zarr(tmp_path)
    stored = xcpd.open_segmentation(tmp_path)
    assert stored.segment.data.npartitions == stored.time.data.npartitions == size


def _upstream(graph, name):
    direct = graph.dependencies[name]
    return direct.union(*(_upstream(graph, each) for each in direct))


@pytest.mark.parametrize("name", ["time", "stamp"])
def test_a_result_is_resumed_and_attached(name, zarr_format, tmp_path):
    store, search = tmp_path / "raw.zarr", CountedSearch(tmp_path / "log")
    signal = stations("floats", name, "time").chunk(station=1)
    signal.to_zarr(store, zarr_format=zarr_format)

    def segment(signal):
        return signal.cpd.segment(penalty=1, search=search)

    segment(xr.open_zarr(store)).cpd.to_zarr(store, compute=False)
    later = xr.open_zarr(store)
    later = later.assign_coords(
        {name: later[name].variable.copy(data=later[name].data + np.arange(3) // 2)}
    )
    with dask.config.set(scheduler="sync"):
        segment(xr.open_zarr(store, decode_cf=False).set_coords(name)).cpd.to_zarr(
            store, "undecoded", attach=True
        )
        segment(xr.open_zarr(store)).cpd.to_zarr(store, resume=True, attach=True)
        searched = search.count()
        segment(xr.open_zarr(store)).cpd.to_zarr(store, resume=True)
    assert search.count() == searched
    with pytest.raises(ValueError, match="lazy coordinates changed"):
        segment(later).cpd.to_zarr(store, resume=True)
    with pytest.raises(ValueError, match=f"'{name}' differs from that in"):
        segment(later).cpd.to_zarr(store, overwrite=True, attach=True)
    assert_right_times(xcpd.open_segmentation(store)[f"breakpoint_{name}"].values, "floats")
    assert xr.open_zarr(store).segment.values[2].tolist() == [0] * 7 + [1] * 3 + [-1] * 2


@pytest.mark.parametrize("lazy", [False, True])
def test_a_clock_that_was_changed_afterwards_is_refused(lazy, tmp_path):
    signal = lazily(stations()) if lazy else stations()
    result = signal.cpd.segment("obs", penalty=1)
    shifted = result.time.variable + np.timedelta64(1, "h")
    with pytest.raises(ValueError, match="'breakpoint_time' and 'breakpoint_index' contradict"):
        result.assign_coords(time=shifted).cpd.to_zarr(tmp_path / "shifted")
    result.isel(station=[2, 0]).cpd.to_zarr(tmp_path / "selected")
    stored = xcpd.open_segmentation(tmp_path / "selected")
    assert list(stored.breakpoint_time.values[:, 0]) == [DATES[2, 7], DATES[0, 4]]
    if not lazy:
        with pytest.raises(ValueError, match="'time' is not the result's"):
            result.cpd.summarize(signal.assign_coords(time=shifted))


def test_one_series_of_several_keeps_its_padding(tmp_path):
    signal = stations("durations", dim="time").chunk(station=1)
    one = signal.sel(station="c")
    selected = signal.cpd.segment(penalty=1).sel(station="c")
    selected.cpd.to_zarr(tmp_path)
    reopened = xcpd.open_segmentation(tmp_path)
    assert "time" not in reopened.indexes
    assert_same(reopened, selected)
    for result in (selected, reopened, one.cpd.segment(penalty=1)):
        assert result.cpd.to_dataframe().stop.dt.total_seconds().tolist() == [105, 120]
        assert result.cpd.cut(one, 1).sizes["time"] == 3
        np.testing.assert_allclose(result.cpd.fitted(one, "trend").level, one.level)
        assert xcpd.metrics.f1_score([6], result, "6s") == 1
        assert xcpd.metrics.f1_score([6], result, "5s") == 0
