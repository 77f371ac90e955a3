"""`open_recordings`: clocks, channels, long tables, several sensors, and each kind of source."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xcpd

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

COUNT = 120
ROWS = np.arange(COUNT)
X = (np.random.default_rng(0).normal(0, 0.1, COUNT) + 5 * (ROWS >= 70)).round(3)
ELAPSED = pd.to_timedelta(ROWS * 20, "ms").as_unit("ns")
DATES = pd.Timestamp("2024-03-15 23:59:59") + ELAPSED
UNIX = DATES.as_unit("ns").asi8
MINUTES = pd.date_range("2024-03-15 23:00", periods=COUNT, freq="min")
MONTHS = pd.date_range("1990", periods=COUNT, freq="MS")


@pytest.fixture
def write(tmp_path):
    def write(name, columns):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        pd.DataFrame(columns).to_csv(tmp_path / name, index=False)
        return tmp_path / name

    return write


@pytest.fixture
def read(write):
    def read(columns, **options):
        return (
            xcpd.open_recordings(write("walk.csv", columns), **options).isel(recording=0).compute()
        )

    return read


CLOCKS = {
    "seconds": ({"Time (s)": ROWS / 50}, {}, ELAPSED),
    "unit in the name": ({"millis": ROWS * 20}, {}, ELAPSED),
    "unit alone": ({"Aika [ms]": ROWS * 20}, {}, ELAPSED),
    "unix seconds": ({"timestamp": UNIX / 1e9}, {}, DATES),
    "unix milliseconds": ({"ts": UNIX / 1e6}, {}, DATES),
    "unix nanoseconds": (
        {"time": UNIX + 1, "seconds_elapsed": ROWS / 50},
        {},
        DATES + pd.Timedelta(1),
    ),
    "three clocks": (
        {"elapsed (s)": ROWS / 50, "epoch (ms)": UNIX // 10**6, "time": DATES},
        {},
        DATES,
    ),
    "the finer clock": (
        {"phone time": DATES.floor("s"), "sensor time [ns]": ELAPSED.asi8},
        {},
        ELAPSED,
    ),
    "the named clock": (
        {"time": DATES, "tau": ROWS * 20},
        {"time": "tau", "time_unit": "ms"},
        ELAPSED,
    ),
    "unit from the rate": ({"time": ROWS * 20_000}, {"rate": 50}, ELAPSED),
    "origin": ({"t": ROWS * 20}, {"time_unit": "ms since 2024-03-15 23:59:59"}, DATES),
    "overflow": (
        {"time_us": (2**32 - 10**6 + ROWS * 20_000) % 2**32},
        {},
        ELAPSED + pd.Timedelta(2**32 - 10**6, "us"),
    ),
    "seconds and nanoseconds": ({"sec": UNIX // 10**9, "nanosec": UNIX % 10**9}, {}, DATES),
    "date and time": ({"Date": DATES.date, "Time": DATES.strftime("%H:%M:%S.%f")}, {}, DATES),
    "past midnight": ({"Time": DATES.strftime("%H:%M:%S.%f")}, {}, DATES - DATES[0].normalize()),
    "unpadded milliseconds": (
        {"time": [f"{date:%Y-%m-%d %H:%M:%S}:{date.microsecond // 1000}" for date in DATES]},
        {},
        DATES,
    ),
    "stopwatch": ({"time": [f"00:{row / 50:05.2f}" for row in ROWS]}, {}, ELAPSED),
    "offsets": ({"time": MINUTES.tz_localize("UTC").tz_convert("Asia/Kolkata")}, {}, MINUTES),
    "offsets, spelled otherwise": (
        {"time": (MINUTES - pd.Timedelta("5h")).strftime("%d %b %Y %H:%M -0500")},
        {},
        MINUTES,
    ),
    "fields": (
        {name: getattr(MINUTES, name) for name in ("year", "month", "day", "hour", "minute")},
        {},
        MINUTES,
    ),
    "hours and minutes as a number": (
        {"date": MINUTES.date, "time": MINUTES.strftime("%H%M")},
        {},
        MINUTES,
    ),
    "months": ({"Month": MONTHS.strftime("%Y-%m")}, {}, MONTHS),
    "years": ({"year": 1871 + ROWS}, {}, pd.date_range("1871", periods=COUNT, freq="YS")),
    "spreadsheet": ({"date": 45292 + ROWS}, {}, pd.date_range("2024", periods=COUNT)),
    "counter": ({"PacketCounter": ROWS + 500.0}, {"rate": 50}, ELAPSED),
    "counter of 4 bits": ({"seq": (ROWS + 7) % 16}, {"rate": 50}, ELAPSED),
    "counter of 2 digits": ({"frame": (ROWS + 7) % 100}, {"rate": 50}, ELAPSED),
    "three samples a packet": ({"packet": ROWS // 3}, {"rate": 50}, ELAPSED),
    "ticks": ({"SampleTimeFine": ROWS * 200 + ROWS % 3}, {"rate": 50}, ELAPSED),
}


@pytest.mark.parametrize("form", CLOCKS)
def test_a_clock(read, form):
    columns, options, expected = CLOCKS[form]
    ds = read(columns | {"x": X}, **options)
    assert list(ds) == ["x"]
    np.testing.assert_array_equal(ds.x, X)
    np.testing.assert_array_equal(ds.time, expected)


@pytest.mark.parametrize(
    ("columns", "advice"),
    [
        ({}, "no clock.*rate="),
        ({"frame": ROWS}, "counter 'frame'.*rate="),
        ({"time": ROWS * 20}, "'time' has no unit.*time_unit="),
        # These microseconds since a device started are as large as seconds since 1970.
        ({"time": 1_200_000_000 + ROWS * 10_000}, "time_unit="),
        ({"time": 45292 + ROWS / 24}, "days since 1899-12-30"),
        ({"time (s)": ROWS % 60 / 7}, "clock goes back.*series="),
        ({"year": 622 + ROWS}, "between 1678 and 2261.*rate="),
        ({"time": ["2024-01-01 10:00"] * COUNT}, "never advances.*rate="),
    ],
)
def test_a_clock_that_says_too_little(read, columns, advice):
    with pytest.raises(ValueError, match=rf"walk\.csv: .*{advice}"):
        read(columns | {"x": X})


@pytest.mark.parametrize(
    ("columns", "options", "warning"),
    [
        ({"time": ROWS / 50}, {}, "taken for seconds"),
        ({"time (s)": ROWS}, {"rate": 50}, "does not run at"),
        ({"abscissa": ROWS / 50}, {"rate": 50}, "time='abscissa'"),
    ],
)
def test_a_doubtful_clock_gets_a_warning(read, columns, options, warning):
    with pytest.warns(UserWarning, match=warning):
        np.testing.assert_array_equal(read(columns | {"x": X}, **options).time, ELAPSED)


def test_lost_packets_become_rows_and_repeats_are_dropped(read):
    sent = np.delete(np.insert(ROWS, 30, 29), [5, 6, 7, 90])
    ds = read({"counter": (65530 + sent) % 2**16, "x": X[sent]}, rate=50)
    np.testing.assert_array_equal(ds.time, ELAPSED)
    np.testing.assert_array_equal(ds.x, np.where(np.isin(ROWS, sent), X, np.nan))


def test_a_leaping_counter_does_not_fill_the_memory(read):
    ds = read({"counter": ROWS + 10**9 * (ROWS > 50), "x": X}, rate=1000)
    assert ds.sizes["time"] == COUNT
    assert ds.time[51] == pd.Timedelta(10**9 + 51, "ms")


def test_bursts_keep_their_order_when_the_newest_come_first(read):
    ds = read({"time": DATES.floor("100ms")[::-1], "x": X[::-1]})
    np.testing.assert_array_equal(ds.x, X)


def test_what_is_taken_and_left_out(read):
    columns = {
        "T": 20 + ROWS / 10,
        "timestamp": DATES,
        "reaction time (ms)": X,
        "exposure (ms)": 10 + 10 * (ROWS > 50),
        "step count": ROWS // 3,
        "activity": ROWS**2 % 101,
        "anomaly": 1.0 * (ROWS > 50),
        "moving": ROWS > 50,
        "note": "ok",
        "spare": np.nan,
        "index": ROWS,
    }
    assert read(columns).attrs == {
        "clock": "timestamp (dates)",
        "channels": "T, reaction time, exposure, step count, activity",
        "left_out": "note (text); index (another clock or counter); "
        "anomaly, moving (labels or flags); spare (empty)",
    }
    assert list(read(columns, channels=["anomaly", "exposure (ms)"])) == ["anomaly", "exposure"]
    np.testing.assert_array_equal(read(columns, channels="index")["index"], ROWS)
    with pytest.raises(ValueError, match="did you mean 'anomaly'"):
        read(columns, channels="anomoly")


def test_a_folder_is_padded_lazy_and_segmented(write, tmp_path):
    write("001.csv", {"time": DATES, "x (g)": X})
    second = write("1e3.CSV", {"time": DATES[:100] + pd.Timedelta("1D"), "x (g)": X[20:]})
    (tmp_path / "README.txt").write_text("Two walks.\n")
    (tmp_path / "._001.csv").write_bytes(b"\0\5\26")
    with pytest.warns(UserWarning, match=r"README\.txt.*skipped"):
        ds = xcpd.open_recordings(tmp_path)
    assert ds.recording.values.tolist() == ["001", "1e3"]
    assert ds.x.dims == ds.time.dims == ("recording", "time")
    assert np.isnat(ds.time[1, 100:]).all()
    assert ds.x[1, 100:].isnull().all()
    result = pickle.loads(pickle.dumps(ds)).cpd.segment().compute()
    assert result.breakpoint_index[:, 0].values.tolist() == [70, 50]
    assert result.breakpoint_time[1, 0] == DATES[50] + pd.Timedelta("1D")

    second.write_text(second.read_text().replace("5.", "6."))
    np.testing.assert_array_equal(ds.x[0], X)
    with pytest.raises(ValueError, match=r"1e3\.CSV has changed"):
        ds.x[1].compute()


def test_files_that_disagree(write):
    first = write("a.csv", {"time": DATES, "x (g)": X})
    with pytest.raises(ValueError, match=r"'x' is in g in .*a\.csv, but in mg in .*b\.csv"):
        xcpd.open_recordings([first, write("b.csv", {"time": DATES, "x (mg)": X})])
    with pytest.raises(ValueError, match=r"a\.csv has dates, but .*b\.csv has only durations"):
        xcpd.open_recordings([first, write("b.csv", {"time (s)": ROWS, "x": X})])
    with pytest.raises(ValueError, match="both be the recording 'a'"):
        xcpd.open_recordings([first, write("other/a.csv", {"time": DATES, "x": X})])
    with pytest.warns(UserWarning, match="some recordings lack 'y'"):
        ds = xcpd.open_recordings([first, write("b.csv", {"y": -X, "x": X, "time": DATES})])
    np.testing.assert_array_equal(ds.x, [X, X])
    np.testing.assert_array_equal(ds.y, [X * np.nan, -X])


def test_different_rates_give_each_recording_its_times(tmp_path):
    for rate in (25, 50):
        (tmp_path / f"{rate}.txt").write_text(f"Sample rate: {rate} Hz\nx\n1\n5\n2\n")
    ds = xcpd.open_recordings(tmp_path / "*.txt")
    np.testing.assert_array_equal(ds.time, [ELAPSED[:6:2], ELAPSED[:3]])


def test_a_long_table(write):
    long = {
        "date": MINUTES.repeat(3),
        "station": ["007", "NA", "08"] * COUNT,
        "value": np.c_[X, -X, 2 * X].ravel(),
        "unit": "ppb",
    }
    file = write("air.csv", long)
    with pytest.raises(ValueError, match=r"air\.csv: .*series='station'"):
        xcpd.open_recordings(file)
    ds = xcpd.open_recordings(file, series="station")
    assert ds.recording.values.tolist() == ["air/007", "air/NA", "air/08"]
    assert ds.station.values.tolist() == ["007", "NA", "08"]
    assert ds.value.units == "ppb"
    np.testing.assert_array_equal(ds.value, [X, -X, 2 * X])
    assert xcpd.open_recordings(file, series=[]).sizes["time"] == 3 * COUNT


def test_long_tables_with_no_time_in_common_or_two_keys(read, write):
    with pytest.raises(ValueError, match="series='sensor'"):
        read({"time": DATES, "sensor": ["acc", "gyr"] * 60, "x": X})
    with pytest.raises(ValueError, match="series='pump'"):
        read({"time": MINUTES[:60].repeat(2), "pump": ROWS % 2, "x": X})
    keys = {"subject": ROWS // 60, "trial": ROWS // 30 % 2, "frame": ROWS % 30 + 2}
    with pytest.raises(ValueError, match=r"series=\['subject', 'trial'\]"):
        read(keys | {"x": X}, rate=50)
    ds = xcpd.open_recordings(write("a.csv", keys | {"x": X}), rate=50, series=["subject", "trial"])
    np.testing.assert_array_equal(ds.x, X.reshape(4, 30))
    assert ds.trial.values.tolist() == ["0", "1", "0", "1"]


def test_sensors_are_joined_by_their_counters(write, tmp_path):
    write("walk_1_left.csv", {"packet": ROWS[1:], "x": X[1:]})
    write("walk_1_right.csv", {"packet": ROWS[:-5], "x": -X[:-5]})
    write("walk_2_left.csv", {"packet": ROWS, "x": X})
    with pytest.warns(UserWarning, match="some recordings lack 'right_x'"):
        ds = xcpd.open_recordings(tmp_path, pattern="{recording}_{sensor}.csv", rate=50)
    assert ds.recording.values.tolist() == ["walk_1", "walk_2"]
    np.testing.assert_array_equal(ds.time, ELAPSED)
    np.testing.assert_array_equal(ds.left_x, [np.where(ROWS > 0, X, np.nan), X])
    np.testing.assert_array_equal(ds.right_x[0], np.where(ROWS < COUNT - 5, -X, np.nan))


def test_sensors_with_no_stamp_in_common_share_the_fastest_clock(write, tmp_path):
    late = pd.Timedelta("7ms")
    write("run/acc.csv", {"time": DATES[:100], "x": X[:100]})
    write("run/baro.csv", {"time": DATES[::5] + late, "x": X[::5]})
    ds = xcpd.open_recordings(tmp_path, pattern="{recording}/{sensor}.csv").sel(recording="run")
    # The barometer runs on for four samples, which get rows of their own.
    np.testing.assert_array_equal(ds.time, DATES[:100].append(DATES[100::5] + late))
    np.testing.assert_array_equal(ds.acc_x[:100], X[:100])
    np.testing.assert_array_equal(ds.baro_x[np.r_[0:100:5, 100:104]], X[::5])
    assert ds.baro_x.count() == len(X[::5])
    alone = xcpd.open_recordings(tmp_path / "run", pattern="{sensor}.csv")
    xr.testing.assert_identical(alone.sel(recording="run"), ds)


def test_sensors_in_bursts_lose_no_samples():
    frames = {
        "a_acc": pd.DataFrame({"x": X}, DATES.floor("100ms")),
        "a_gyr": pd.DataFrame({"x": -X}, DATES.floor("100ms") + pd.Timedelta("3ms")),
    }
    ds = xcpd.open_recordings(frames, pattern="{recording}_{sensor}")
    np.testing.assert_array_equal(ds.to_dataarray()[:, 0], [X, -X])


def test_sensors_that_share_a_file_are_not_interleaved(read, tmp_path):
    is_odd = ROWS % 2 == 1
    ds = read({"time": DATES, "a": np.where(is_odd, np.nan, X), "b": np.where(is_odd, X, np.nan)})
    assert ds.sizes["time"] <= COUNT / 2 + 1
    np.testing.assert_array_equal(ds.b.dropna("time"), X[1::2])
    (tmp_path / "side.csv").write_text("X[s],a,X[s],b\n0,1,0,7\n1,2,2,8\n2,3,4,9\n3,4,,\n4,5,,\n")
    ds = xcpd.open_recordings(tmp_path / "side.csv")
    np.testing.assert_array_equal(ds.b[0], [7, np.nan, 8, np.nan, 9])


def test_dataframes_and_parquet(tmp_path):
    frame = pd.DataFrame({"x": X, "n/a": pd.array(ROWS**2 % 7, "Int64")}, DATES.tz_localize("UTC"))
    frame.to_parquet(tmp_path / "walk.parquet")
    expected = xcpd.open_recordings(tmp_path).compute()
    np.testing.assert_array_equal(expected.time[0], DATES)
    assert expected.n_a.long_name == "n/a"
    lazy = xcpd.open_recordings({"walk": frame})
    assert xcpd.open_recordings([frame, frame]).recording.values.tolist() == ["0", "1"]
    frame.iloc[0, 0] = 99
    xr.testing.assert_identical(lazy.compute(), expected)


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_netcdf(tmp_path, engine):
    heat = {"units": "K", "ancillary_variables": "check", "valid_range": np.int16([-999, 999])}
    xr.Dataset(
        {
            "heat": ("time", np.where(ROWS == 3, 20, X), heat),
            "check": ("time", ROWS * 0.5),
            "edges": (("time", "side"), np.c_[MINUTES, MINUTES]),
            "acc": (("axis", "time"), [X, -X]),
            "latitude": 52.0,
        },
        {"time": ("time", MINUTES, {"bounds": "edges"}), "axis": ["x", "y"]},
    ).to_netcdf(
        tmp_path / "mast.nc",
        engine=engine,
        encoding={
            "heat": {"dtype": "int16", "scale_factor": 0.01, "_FillValue": -32768},
            "time": {"units": "minutes since 2024-01-01", "dtype": "int32"},
        },
    )
    ds = xcpd.open_recordings(tmp_path).isel(recording=0)
    assert set(ds) == {"heat", "acc_x", "acc_y"}
    assert ds.heat.units == "K"
    np.testing.assert_allclose(ds.heat, np.where(ROWS == 3, np.nan, X), atol=0.006)
    np.testing.assert_array_equal(ds.acc_y, -X)
    np.testing.assert_array_equal(ds.time, MINUTES)


def test_netcdf_has_the_valid_range_that_xarray_gives_segment(tmp_path):
    """NetCDF-3 has no unsigned bytes, so the limits are stored signed too."""
    limits = {"valid_range": np.int8([0, -56]), "_Unsigned": "true"}  # from 0 to 200
    level = xr.DataArray(np.int8([5, -106, -6, 7]), {"time": MINUTES[:4]}, attrs=limits)
    level.to_netcdf(tmp_path / "tank.nc", engine="scipy")
    (values,) = xcpd.open_recordings(tmp_path).data_vars.values()
    np.testing.assert_array_equal(values, [[5, 150, np.nan, 7]])


def test_netcdf_gives_the_channels_that_xarray_gives_segment(tmp_path):
    attributes = {
        "heat": {"ancillary_variables": "error"},
        "error": {},
        "checks": {"flag_method": "bit"},
        "grade": {"standard_name": "air_temperature status_flag"},
        "seasons": {},
        "east": {"ancillary_variables": "north"},
        "north": {"ancillary_variables": "east"},
    }
    xr.Dataset(
        {name: ("time", X, attrs) for name, attrs in attributes.items()},
        {"time": ("time", MINUTES, {"climatology": "seasons"})},
    ).to_netcdf(tmp_path / "mast.nc", engine="scipy")
    opened = xr.load_dataset(tmp_path / "mast.nc").chunk()
    searched = json.loads(opened.cpd.segment().xcpd_settings)["variables"]
    assert sorted(xcpd.open_recordings(tmp_path)) == searched == ["east", "heat", "north"]


def test_netcdf_with_stations(tmp_path):
    heat = xr.DataArray(np.c_[X, -X], {"time": MINUTES, "station": ["a", "b"]}, name="heat")
    heat.to_netcdf(tmp_path / "net.nc", engine="h5netcdf")
    with pytest.raises(ValueError, match=r"series=\['station'\]"):
        xcpd.open_recordings(tmp_path)
    np.testing.assert_array_equal(xcpd.open_recordings(tmp_path, series="station").heat, [X, -X])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rate": 0}, "rate must be above 0"),
        ({"time_unit": "fortnight"}, "unknown time_unit"),
        ({"time": "tiem"}, "did you mean 'time'"),
        ({"pattern": "{trial}.csv"}, "pattern must hold"),
        ({"pattern": "{recording}_{sensor}.txt"}, "does not match"),
        ({"encoding": "klingon"}, "unknown encoding"),
        ({"date_order": "dym"}, "unknown date_order"),
    ],
)
def test_a_wrong_option(read, options, message):
    with pytest.raises(ValueError, match=message):
        read({"time": DATES, "x": X}, **options)
