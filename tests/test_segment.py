"""Dimensions, variables and the layout of a result."""

import json

import numpy as np
import pytest
import xarray as xr

import xcpd
from tests.helpers import assert_same, found, listed, noise, steps, trials


@pytest.fixture(params=["memory", "dask"])
def place(request):
    """Puts an object in memory, or on Dask."""
    return lambda obj: obj if request.param == "memory" else obj.chunk(dict.fromkeys(obj.dims, 2))


def test_the_layout_of_a_result(place):
    signal = xr.DataArray(
        [[0, 0, 5, 5, 1, 1], [0, 0, np.nan, 0, 0, np.nan]],
        coords={"trial": ["a", "b"], "time": np.arange(6) / 2},
    )
    result = place(signal).cpd.segment(penalty=1).compute()
    assert set(result.coords) == {"trial", "time", "breakpoint_index", "breakpoint_time"}
    assert result.segment.dims == ("trial", "time")
    assert result.segment.dtype == np.int32
    assert result.segment.values.tolist() == [[0, 0, 1, 1, 2, 2], [0, 0, -1, 0, 0, -1]]
    assert result.breakpoint_index.values.tolist() == [[2, 4], [-1, -1]]
    np.testing.assert_array_equal(result.breakpoint_time, [[1, 2], [np.nan, np.nan]])
    np.testing.assert_allclose(result.gain, [[25, 16], [np.nan, np.nan]])
    assert result.n_breakpoints.values.tolist() == [2, 0]
    assert result.n_samples.values.tolist() == [6, 4]
    assert result.cost.values.tolist() == result.status.values.tolist() == [0, 0]
    assert result.penalty.values.tolist() == [1, 1]
    assert result.status.flag_meanings == "ok empty too_short invalid truncated"
    assert json.loads(result.xcpd_settings)["cost"] == {"name": "l2"}
    assert (result.xcpd_version, result.xcpd_format_version) == (xcpd.__version__, 1)


@pytest.mark.parametrize("cost", ["l2", "normal"])
def test_a_batch_equals_one_series_at_a_time(cost):
    archive = trials()
    archive["acc"] = archive.acc * xr.DataArray(10.0 ** np.arange(6), dims="trial")
    joined = np.concatenate([archive.acc, archive["load"].values[..., None]], axis=2)
    result = archive.cpd.segment(cost=cost)
    alone = [xcpd.detect(series, cost=cost) for series in joined]
    assert listed(result) == [one.breakpoints.tolist() for one in alone]
    assert result.cost.values.tolist() == [one.cost for one in alone]
    assert_same(xcpd.segment(archive, cost=cost), result)


def test_any_number_of_dimensions_in_any_order(place):
    values = (
        noise(2, 3, 12, 2, 3)
        + 9 * (np.arange(12) >= np.arange(3, 9).reshape(2, 3, 1))[..., None, None]
    )
    signal = xr.DataArray(values, dims=("site", "day", "depth", "sensor", "axis"))
    shuffled = place(signal.transpose("axis", "day", "depth", "site", "sensor"))
    result = shuffled.cpd.segment("depth", channel_dims=["sensor", "axis"], n_breakpoints=1)
    assert result.segment.dims == ("day", "site", "depth")
    assert result.breakpoint_depth.values[..., 0].T.tolist() == [[3, 4, 5], [6, 7, 8]]


def test_channels_can_be_independent_series():
    signal = xr.DataArray([[0, 0, 5, 5, 5], [0, 0, 0, 5, 5]], dims=("channel", "time"))
    assert listed(signal.cpd.segment(channel_dims=(), penalty=1)) == [[2], [3]]


@pytest.mark.filterwarnings("ignore:the variable.*note")
def test_variables_are_joint_channels(place):
    archive = xr.Dataset(
        {
            "own": (("trial", "time"), [[0, 0, 5, 5, 5, 5], [0] * 6, [0] * 6]),
            "shared": ("time", [False] * 4 + [True] * 2),
            "note": ("time", list("abcdef")),
            "weight": ("trial", [60, 70, 80]),
        }
    )
    assert listed(place(archive).cpd.segment(penalty=0.5)) == [[2, 4], [4], [4]]
    assert listed(place(archive).cpd.segment(penalty=0.5, variables="own")) == [[2], [], []]


def test_merged_labels_are_not_taken_for_a_channel():
    archive = trials()
    labelled = archive.assign(segment=archive.cpd.segment(n_breakpoints=9).segment)
    assert_same(labelled.cpd.segment(), archive.cpd.segment())


def test_a_count_or_penalty_for_each_series_is_matched_by_label(place):
    archive = trials()
    counts = xr.DataArray([0, 1, 2, 3, 4, 5], coords={"trial": archive.trial.values})
    result = place(archive).cpd.segment(n_breakpoints=place(counts[::-1]))
    assert result.n_breakpoints.values.tolist() == [0, 1, 2, 3, 4, 5]
    assert archive.cpd.segment(penalty=counts * 2.5).penalty.values[-1] == 12.5
    with pytest.raises(ValueError, match="one value for each label of 'trial'"):
        archive.cpd.segment(n_breakpoints=counts[1:])
    with pytest.raises(ValueError, match="'time', which does not index series"):
        archive.cpd.segment(penalty=archive["load"])
    with pytest.warns(xcpd.SeriesWarning, match="trial='t0': penalty must be finite"):
        assert archive.cpd.segment(penalty=counts.where(counts > 0)).status[0] == 3


def bad_series():
    values = np.tile(steps([0, 9], 10), (4, 1))
    values[1], values[2, 1:], values[3, 5] = np.nan, np.nan, np.inf
    return xr.DataArray(values, dims=("trial", "time"), coords={"trial": list("abcd")})


def test_bad_series_get_a_status(place):
    with pytest.warns(xcpd.SeriesWarning) as caught:
        result = place(bad_series()).cpd.segment(penalty=20).compute()
    assert any("trial='b': the series has no values" in str(w.message) for w in caught)
    assert result.status.values.tolist() == [0, 1, 2, 3]
    assert result.n_breakpoints.values.tolist() == [1, -1, -1, -1]
    assert result.segment.values.tolist() == [[0] * 10 + [1] * 10] + [[-1] * 20] * 3
    assert np.isnan(result.cost[1:]).all()


def test_raising_names_the_series(place):
    with pytest.raises(xcpd.SeriesError, match="trial='d': sample 5 is infinite"):
        place(bad_series()[[0, 3]]).cpd.segment(errors="raise").compute()
    with pytest.raises(xcpd.SeriesError, match="trial='c': sample 1 is missing"):
        place(bad_series()[[0, 2]]).cpd.segment(missing="raise").compute()


def test_a_count_that_does_not_fit_is_too_short():
    with pytest.warns(xcpd.SeriesWarning, match="7 samples with min_size=4"):
        result = xr.DataArray(noise(7), dims="time").cpd.segment(min_size=4, n_breakpoints=1)
    assert result.status == 2


def test_truncation_keeps_the_labels_and_the_count():
    signal = xr.DataArray(np.repeat([0, 9, 0, 9, 0], 3), dims="time")
    with pytest.warns(xcpd.SeriesWarning, match="only 2 of its 4"):
        result = signal.chunk().cpd.segment(penalty=1, max_breakpoints=2).compute()
    assert (result.status, result.n_breakpoints, listed(result)) == (4, 4, [[3, 6]])
    assert result.segment.values.tolist() == np.repeat(range(5), 3).tolist()
    assert signal.cpd.segment(penalty=1, max_breakpoints=2).sizes["breakpoint"] == 4


@pytest.mark.parametrize("jump", [1, 2, 3])
@pytest.mark.parametrize("min_size", [1, 2, 5])
@pytest.mark.parametrize("n", [20, 21])
def test_the_default_width_holds_all_that_a_short_series_can_have(jump, min_size, n):
    signal = xr.DataArray(np.arange(n), dims="time").chunk()
    options = {"penalty": 0, "jump": jump, "min_size": min_size}
    assert listed(signal.cpd.segment(**options)) == [found(signal.values, **options)]


def test_no_series_and_no_breakpoints(place):
    nothing = place(trials().isel(trial=slice(0))).cpd.segment().compute()
    assert nothing.segment.shape == (0, 240)
    assert trials().cpd.segment(penalty=1e9).sizes["breakpoint"] == 0


def test_no_samples(place):
    with pytest.warns(xcpd.SeriesWarning):
        result = place(trials().isel(time=slice(0))).cpd.segment().compute()
    assert result.status.values.tolist() == [1] * 6


def test_stacked_series(place):
    signal = xr.DataArray(
        noise(2, 3, 8), coords={"site": ["a", "b"], "day": [1, 2, 3], "time": range(8)}
    )
    result = place(signal.stack(run=["site", "day"])).cpd.segment(n_breakpoints=1)
    expected = signal.cpd.segment(n_breakpoints=1)
    xr.testing.assert_equal(result.cost.unstack().compute(), expected.cost)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"dim": "tim"}, "did you mean 'time'"),
        ({}, {"channel_dims": "chanel"}, "did you mean 'channel'"),
        ({}, {"channel_dims": "time"}, "cannot hold 'time'"),
        ({}, {"variables": ["ac"]}, "did you mean 'acc'"),
        ({}, {"variables": []}, "no numeric variable"),
        ({}, {"errors": "ignore"}, "unknown errors"),
        ({}, {"memory": "lots"}, "such as '256MB'"),
        ({"trial": "segment"}, {}, "'segment' clashes"),
        ({"age": "status"}, {}, "'status' clashes"),
        ({"time": "index"}, {"dim": "index"}, "'breakpoint_index'"),
    ],
)
def test_mistakes_are_named(change, options, message):
    with pytest.raises(ValueError, match=message):
        trials().rename(change).cpd.segment(**options)


def test_complex_data_are_refused_at_once():
    with pytest.raises(TypeError, match="'load' has dtype complex"):
        trials().assign(load=lambda ds: ds["load"] * 1j).chunk().cpd.segment()


@pytest.mark.parametrize("decode", [True, False])
@pytest.mark.parametrize("chunks", [None, {}])
def test_packed_integers_and_fill_values(tmp_path, zarr_format, decode, chunks):
    clean = (trials().acc.astype(float) * 100).round().to_dataset() / 100
    packing = {"dtype": "int16", "scale_factor": 0.01, "add_offset": 2.0, "_FillValue": -32768}
    store = tmp_path / "raw.zarr"
    clean.to_zarr(store, encoding={"acc": packing}, zarr_format=zarr_format, consolidated=False)
    opened = xr.open_zarr(store, mask_and_scale=decode, chunks=chunks, consolidated=False)
    result, expected = opened.cpd.segment(penalty=5), clean.cpd.segment(penalty=5)
    assert listed(result) == listed(expected)
    np.testing.assert_array_equal(result.segment, expected.segment)
    np.testing.assert_allclose(result.cost, expected.cost)
