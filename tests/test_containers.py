"""One series gives the same answer whatever holds it, and advice on containers can be followed."""

import subprocess
import sys

import dask.array as da
import numpy as np
import pandas as pd
import pint
import pint_xarray  # noqa: F401 (it registers .pint)
import pyarrow as pa
import pytest
import xarray as xr

import xcpd
from tests.helpers import found, listed, noise, steps
from xcpd import costs

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

UNITS = pint.get_application_registry()
LOST = np.isin(np.arange(120), [*range(20, 26), 90])[:, None] & np.ones(2, bool)
WHOLE = (100 * steps([0, 6], 60, channels=2)).round()
VALUES = np.where(LOST, np.nan, WHOLE)
FILLED = np.where(LOST, -9999, WHOLE)
MASKED = np.ma.array(FILLED, mask=LOST)
FRAME = pd.DataFrame(VALUES, columns=["a", "b"])
DIMS = ("time", "channel")


def array(values, **attrs):
    return xr.DataArray(values, dims=DIMS, attrs=attrs)


def dataset(values=VALUES, dim="time", **attrs):
    return xr.Dataset({name: (dim, values[:, j], attrs) for j, name in enumerate("ab")})


HOLDERS = {
    "NumPy": lambda: VALUES,
    "masked": lambda: MASKED,
    "masked integers": lambda: MASKED.astype(np.int16),
    "list of masked rows": lambda: list(MASKED),
    "list with None": lambda: MASKED.tolist(),
    "list with NA": lambda: FRAME.astype("Int64").to_numpy(object).tolist(),
    "list of masked numbers": lambda: [list(row) for row in MASKED],
    "list of filled DataArrays": lambda: list(array(FILLED, _FillValue=-9999)),
    "dict": lambda: {"a": MASKED[:, 0], "b": VALUES[:, 1] * UNITS.m},
    "records": lambda: FRAME.to_records(index=False),
    "Dask": lambda: da.from_array(VALUES, 50),
    "masked Dask": lambda: da.ma.masked_equal(da.from_array(FILLED, 50), -9999),
    "quantity": lambda: UNITS.Quantity(VALUES, "m"),
    "masked quantity": lambda: UNITS.Quantity(MASKED, "m"),
    "mixed units": lambda: [
        (row * UNITS.m).to("m" if i < 30 else "mm") for i, row in enumerate(VALUES)
    ],
    "DataFrame": lambda: FRAME,
    "nullable": lambda: FRAME.astype("Int64"),
    "Arrow dtypes": lambda: FRAME.astype("int64[pyarrow]"),
    "stale row numbers": lambda: FRAME.set_axis(np.random.default_rng(0).permutation(120)),
    "Arrow table": lambda: pa.table(FRAME),
    "transposed DataArray": lambda: array(VALUES).T,
    "channels before samples": lambda: array(VALUES).T.rename(time="sample"),
    "unnamed dimensions": lambda: xr.DataArray(VALUES),
    "stacked samples": lambda: xr.DataArray(
        VALUES.T.reshape(2, 10, 12), dims=("channel", "day", "hour")
    ).stack(sample=["day", "hour"]),
    "Variable": lambda: array(FILLED, missing_value=-9999).variable,
    "fill value": lambda: array(FILLED, _FillValue=-9999),
    "lazy fill value": lambda: array(FILLED, _FillValue=-9999).chunk(time=50),
    "packed": lambda: array(
        np.where(LOST, -9999, 2 * (WHOLE - 8)).astype(np.int16),
        _FillValue=-9999,
        scale_factor=0.5,
        add_offset=8.0,
    ),
    "valid range": lambda: array(FILLED, valid_range=[-1000, 2000]),
    "quantified": lambda: array(FILLED, units="m", valid_min=-1000).pint.quantify(),
    "quantified Dask": lambda: array(VALUES, units="m").chunk(time=50).pint.quantify(),
    "Dataset": lambda: dataset(FILLED, _FillValue=-9999),
    "nullable Dataset": lambda: FRAME.astype("Int64").rename_axis("time").to_xarray(),
    "Dataset along obs": lambda: dataset(dim="obs").assign(site=("letter", list("abc"))),
    "one recording": lambda: dataset().expand_dims(recording=["walk"]).chunk(),
}


@pytest.fixture(scope="module")
def expected():
    return array(VALUES).cpd.segment(penalty=1e6)


@pytest.mark.parametrize("holder", HOLDERS)
def test_every_container_gives_the_same_values(holder, expected):
    held = HOLDERS[holder]()
    detection = xcpd.detect(held, penalty=1e6)
    assert detection.breakpoints.tolist() == [60]
    assert detection.cost == pytest.approx(float(expected.cost), rel=1e-12)
    stream = xcpd.Stream(penalty=1e6)
    assert [*stream.push(held), *stream.finish()] == [60]
    if not isinstance(held, xr.DataArray | xr.Dataset) or "time" in held.dims:
        by_count = xcpd.cost_by_count(held, max_breakpoints=1).cost.values.ravel()
        assert by_count[1] == pytest.approx(float(expected.cost), rel=1e-12)


@pytest.mark.parametrize("holder", ["list of masked rows", "fill value", "one recording", "dict"])
def test_learning_takes_a_list_of_any_container(holder):
    metric = xcpd.learn_metric([HOLDERS[holder]()], [[60]])
    assert metric == xcpd.learn_metric([VALUES], [[60]])


# One line at uneven times. By position it would have a step, at the long gap.
DAYS = np.r_[np.delete(np.arange(64), [5, 17, 30, 31]), 400 + np.arange(60)]
LINE = 0.5 * DAYS + noise(120)
DATES = pd.DatetimeIndex(np.datetime64("2020-01-01", "s") + DAYS * 86400, name="time")
COUNTED = ("time", DAYS, {"units": "days since 2020-01-01"})


def line(**coords):
    return xr.DataArray(LINE, coords, "time")


TIMED = {
    "coordinate": lambda: (line(time=DATES), {}),
    "numbers with units": lambda: (line(time=COUNTED), {}),
    "not an index": lambda: (line(day=COUNTED).rename(time="obs"), {}),
    "named": lambda: (line(time=range(120), day=COUNTED), {"times": "day"}),
    "a variable": lambda: (xr.Dataset({"x": line(), "day": COUNTED}), {"times": "day"}),
    "given": lambda: (line(), {"times": line(day=COUNTED).day}),
    "given in another order": lambda: (
        line(time=range(120)),
        {"times": line(time=range(120), day=COUNTED).day.roll(time=7, roll_coords=True)},
    ),
    "NumPy and a DataArray": lambda: (LINE, {"times": line(day=COUNTED).day}),
    "NumPy and a quantity": lambda: (LINE, {"times": DAYS * UNITS.day}),
    "NumPy and Python's dates": lambda: (LINE, {"times": list(DATES.date)}),
    "dates": lambda: (pd.Series(LINE, DATES), {}),
    "zoned": lambda: (pd.Series(LINE, DATES.tz_localize("UTC").tz_convert("Europe/Oslo")), {}),
    "durations": lambda: (pd.Series(LINE, DATES - DATES[0]), {}),
    "periods": lambda: (pd.Series(LINE, DATES.to_period("D")), {}),
    "Python's dates": lambda: (pd.Series(LINE, DATES.date), {}),
    "cftime": lambda: (line(time=DATES).convert_calendar("julian").to_series(), {}),
    "dates as text": lambda: (pd.Series(LINE, DATES.astype(str)), {}),
    "quantified times": lambda: (line(time=("time", DAYS, {"units": "day"})).pint.quantify(), {}),
    "Arrow dates": lambda: (pd.Series(LINE, DATES.astype("timestamp[s][pyarrow]")), {}),
    "a level": lambda: (pd.concat({"a": pd.Series(LINE, DATES)}), {}),
    "the only column of dates": lambda: (pd.DataFrame({"t": DATES, "x": LINE}), {}),
    "a named column": lambda: (
        pd.DataFrame({"s": DATES[0], "t": DATES, "x": LINE}),
        {"times": "t"},
    ),
    "a dict of DataArrays": lambda: ({"x": line(time=DATES)}, {}),
    "Arrow table": lambda: (pa.table({"t": DATES, "x": LINE}), {}),
}


@pytest.mark.parametrize("holder", TIMED)
def test_every_container_gives_the_same_times(holder):
    held, options = TIMED[holder]()
    result = line(time=DATES).cpd.segment(cost="trend", min_size="5D", penalty=30)
    detection = xcpd.detect(held, cost="trend", min_size="5D", penalty=30, **options)
    assert detection.breakpoints.tolist() == []
    assert detection.cost == pytest.approx(float(result.cost), rel=1e-9)
    assert found(held, min_size="61D", penalty=30, **options) == []
    assert found(held, min_size="60D", penalty=30, **options) == [60]


@pytest.mark.parametrize("index", [pd.Index(DAYS), pd.Index(DAYS / 8, name="t")])
def test_an_index_of_numbers_is_the_clock(index):
    assert found(LINE, cost="trend", penalty=30) == [60]
    assert found(pd.Series(LINE, index), cost="trend", penalty=30) == []
    path = xcpd.cost_by_count(pd.Series(LINE, index), max_breakpoints=1)
    assert path.breakpoint_time.values[1, 0] == index[60]


def test_labels_and_coordinates_name_covariates():
    drive = noise(120, seed=1)
    response = np.repeat([3, -3], 60) * drive + 0.1 * noise(120)
    labelled = xr.DataArray([drive, response], {"channel": ["u", "y"]}, ("channel", "time"))
    beside = xr.DataArray(response, {"u": ("time", drive)}, "time")
    options = {"cost": costs.Linear(covariates="u"), "penalty": 5}
    cost = float(labelled.cpd.segment(**options).cost)
    for held in (labelled, beside, labelled.to_dataset("channel"), labelled.T.to_pandas()):
        detection = xcpd.detect(held, **options)
        assert (detection.breakpoints.tolist(), detection.cost) == ([60], pytest.approx(cost))


def test_weights_may_be_named_labelled_or_masked():
    values, weights = steps([0, 9, 0], 40), np.repeat([1.0, 0, 1], 40)
    weights[:10] = 2
    signal = xr.DataArray(values, {"time": DATES, "w": ("time", weights)}, "time")
    frame = pd.DataFrame({"x": values, "w": weights}, DATES)
    cost = float(signal.cpd.segment(weights="w", penalty=30).cost)
    for held, given in [
        (signal, "w"),
        (signal, signal.w[::-1]),
        (signal, weights),
        (frame.to_xarray(), "w"),
        (frame, "w"),
        (frame.to_xarray().to_dataarray("channel"), "w"),
        (frame.x, frame.w[::-1]),
        (values, np.ma.array(weights + 5 * (weights == 0), mask=weights == 0)),
        (values, signal.w.where(weights > 0, 7).assign_attrs(_FillValue=7)),
    ]:
        detection = xcpd.detect(held, weights=given, penalty=30)
        assert (detection.breakpoints.tolist(), detection.cost) == ([], pytest.approx(cost))
    assert xcpd.cost_by_count(frame, weights="w", max_breakpoints=0).cost == pytest.approx(cost)


@pytest.mark.slow
def test_numpy_and_pandas_do_not_import_dask():
    code = (
        "import sys, pandas, xcpd; x = [0.0, 0, 5, 5]; t = pandas.date_range('2024', periods=4);"
        "xcpd.detect(x, times=t, penalty=1); xcpd.detect(pandas.Series(x, t), penalty=1);"
        "sys.exit('dask' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("hold", [np.asarray, list, pd.DataFrame, xr.DataArray])
def test_an_array_that_looks_transposed_gets_a_warning(hold):
    wide = hold(steps([0, 6], 100, channels=6).T)
    with pytest.warns(UserWarning, match=r"6 sample\(s\) of 200 channels.*transpose") as caught:
        xcpd.detect(wide)
    assert caught[0].filename == __file__
    assert found(np.ma.column_stack(wide) if hold is list else wide.T) == [100]
    xcpd.detect(xr.DataArray(np.asarray(wide), dims=DIMS))


def test_the_analyses_warn_of_a_transposed_array_too():
    with pytest.warns(UserWarning, match="transposed"):
        xcpd.cost_by_count(noise(6, 200), max_breakpoints=1)


@pytest.mark.parametrize("shape", [(4, 6), (12, 12), (50, 64), (100, 500)])
def test_an_array_that_is_merely_wide_gets_none(shape):
    xcpd.detect(noise(*shape), n_breakpoints=1)


@pytest.mark.parametrize("hold", [np.asarray, xr.DataArray])
def test_a_stream_takes_single_samples_of_many_channels(hold):
    stream = xcpd.Stream(penalty=1e3)
    pushed = [stream.push(hold(row[None])) for row in steps([0, 9], 10, channels=40)]
    assert np.concatenate([*pushed, stream.finish()]).tolist() == [10]


STEP = steps([0, 6], 60)
SERIES = pd.Series(STEP, DATES, name="x")
TABLE = SERIES.reset_index()
SHUFFLED = SERIES.sample(frac=1, random_state=0)
TREE = xr.DataTree.from_dict({"a": SERIES.to_frame().to_xarray()})
TRIALS = SERIES.to_xarray().expand_dims(trial=2)
OBS = SERIES.to_xarray().drop_indexes("time").swap_dims(time="obs")

# A call that fails, the advice that it must give, and the call that follows that advice.
ADVICE = {
    "a tree to detect": (
        lambda: xcpd.detect(TREE),
        r"tree\[path\].to_dataset\(\)",
        lambda: xcpd.detect(TREE["a"].to_dataset()),
    ),
    "a tree to an analysis": (
        lambda: xcpd.penalty_path(TREE),
        r"tree.cpd.segment\(\)",
        lambda: TREE.cpd.segment()["a"],
    ),
    "a tree to plan": (
        lambda: xcpd.plan(TREE),
        r"DataTree; take one node",
        lambda: TREE["a"].to_dataset().cpd.segment(),
    ),
    "three axes": (
        lambda: xcpd.detect(STEP[None, :, None]),
        r"DataArray\(array, dims=\('series', 'time', 'channel'\)\).cpd.segment",
        lambda: xr.DataArray(STEP[None, :, None], dims=("series", *DIMS)).cpd.segment(),
    ),
    "many series": (
        lambda: xcpd.detect(TRIALS.to_dataset()),
        r"one for each 'trial'.*isel\({'trial': 0}\)",
        lambda: xcpd.detect(TRIALS.to_dataset().isel({"trial": 0})),
    ),
    "a frame to segment": (
        lambda: xcpd.segment(SERIES.to_frame()),
        r"to_xarray\(\)",
        lambda: xcpd.segment(SERIES.to_frame().to_xarray(), dim="time"),
    ),
    "a dict to segment": (
        lambda: xcpd.segment({"a": TREE["a"].to_dataset()}),
        "DataTree.from_dict",
        lambda: xcpd.segment(xr.DataTree.from_dict({"a": TREE["a"].to_dataset()}))["a"],
    ),
    "another name for time": (
        lambda: TRIALS.rename(time="date").cpd.segment(),
        "pass dim='date'",
        lambda: TRIALS.rename(time="date").cpd.segment(dim="date"),
    ),
    "time is only a coordinate": (
        OBS.cpd.segment,
        "pass dim='obs', times='time'",
        lambda: OBS.cpd.segment(dim="obs", times="time"),
    ),
    "an unsorted index": (
        lambda: xcpd.detect(SHUFFLED),
        r"the index is not sorted; use .sort_index\(\)",
        lambda: xcpd.detect(SHUFFLED.sort_index()),
    ),
    "an unsorted index in an analysis": (
        lambda: xcpd.penalty_path(SHUFFLED),
        r"sort_index\(\)",
        lambda: xcpd.detect(SHUFFLED.sort_index()),
    ),
    "an unsorted column": (
        lambda: xcpd.detect(SHUFFLED.reset_index()),
        r"sort_values\('time'\)",
        lambda: xcpd.detect(SHUFFLED.reset_index().sort_values("time")),
    ),
    "text columns": (
        lambda: xcpd.detect(TABLE.assign(note="a", site="b")),
        r"drop\(columns=\['note', 'site'\]\)",
        lambda: xcpd.detect(TABLE.assign(note="a", site="b").drop(columns=["note", "site"])),
    ),
    "numbers as text": (
        lambda: xcpd.detect(SERIES.astype(str)),
        "pandas.to_numeric",
        lambda: xcpd.detect(pd.to_numeric(SERIES.astype(str))),
    ),
    "two clocks": (
        lambda: xcpd.detect(TABLE.assign(sent=DATES)),
        r"set_index\('time'\)",
        lambda: xcpd.detect(TABLE.assign(sent=DATES).set_index("time")),
    ),
    "a name for a plain array": (
        lambda: xcpd.detect(STEP, times="time"),
        "give the times themselves",
        lambda: xcpd.detect(STEP, times=DATES),
    ),
    "times to an analysis": (
        lambda: xcpd.penalty_path(STEP, times=DATES),
        r"pandas.DataFrame\(array, times\)",
        lambda: xcpd.detect(pd.DataFrame(STEP, DATES), min_size="5D"),
    ),
    "one frame to learn from": (
        lambda: xcpd.learn_penalty(TABLE, [60]),
        r"give \[series\] and \[breakpoints\]",
        lambda: xcpd.detect(TABLE, penalty=xcpd.learn_penalty([TABLE], [[60]])),
    ),
    "ragged lists": (
        lambda: xcpd.detect([STEP, STEP[:50]]),
        "one at a time",
        lambda: xcpd.detect(STEP),
    ),
}


@pytest.mark.parametrize("case", ADVICE)
def test_advice_can_be_followed(case):
    mistake, advice, followed = ADVICE[case]
    with pytest.raises((TypeError, ValueError), match=advice):
        mistake()
    answer = followed()
    is_plain = isinstance(answer, xcpd.Detection)
    assert (answer.breakpoints.tolist() if is_plain else listed(answer)[0]) == [60]


def test_doubtful_labels_get_a_warning():
    seconds = TABLE.assign(time=np.arange(120) / 10)
    with pytest.warns(UserWarning, match="looks like the clock; pass times='time'"):
        xcpd.detect(seconds)
    assert found(seconds, times="time") == [60]
    with pytest.warns(UserWarning, match="the index is not sorted, so the rows"):
        assert found(pd.Series(STEP, noise(120))) == [60]
    with pytest.warns(UserWarning, match=r"every 'trial'.*to_xarray\(\).cpd.segment\('time'\)"):
        xcpd.detect(TRIALS.to_series())
    with pytest.warns(UserWarning, match="each 'trial' is taken for a channel"):
        assert found(TRIALS) == [60]
