"""Which variables are channels, what is said of the others, and which of their values are valid."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xcpd
from tests.helpers import found, listed, noise, nothing_computed, steps

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TIMES = pd.date_range("2024", periods=100, freq="s")
SIGNAL = xr.Dataset({"a": ("time", steps([0, 6], 50))}, {"time": TIMES})
DECOY = np.repeat([0, 40], [20, 80])


def searched(result):
    return json.loads(result.xcpd_settings)["variables"]


@pytest.mark.parametrize("where", ["attrs", "encoding"])
@pytest.mark.parametrize("key", ["bounds", "climatology"])
def test_bounds_are_not_a_channel(key, where):
    edges = np.arange(101.0)
    dataset = SIGNAL.assign(limits=(("time", "side"), np.c_[edges[:-1], edges[1:]])).copy(deep=True)
    getattr(dataset.variables["time"], where)[key] = "limits"
    assert dataset.cpd.segment().breakpoint_index.values.tolist() == found(dataset) == [50]


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({"ancillary_variables": "absent other"}, {}),
        ({}, {"flag_values": [0, 40]}),
        ({}, {"flag_masks": [8, 32]}),
        ({}, {"standard_name": "air_temperature status_flag"}),
        ({}, {"standard_name": "spike_test_quality_flag"}),
        ({}, {"units": "seconds since 2024-01-01"}),
        ({}, {"standard_name": "time"}),
    ],
)
def test_flags_and_clocks_are_channels_only_if_named(ours, theirs):
    dataset = SIGNAL.assign(a=SIGNAL.a.assign_attrs(ours), other=("time", DECOY, theirs))
    result = dataset.cpd.segment(penalty=50)
    assert listed(result) == [found(dataset, penalty=50)] == [[50]]
    assert listed(dataset.cpd.segment(variables=["a", "other"], penalty=50)) == [[20, 50]]
    assert "other" in result.cpd.summarize(dataset)


def test_variables_that_name_each_other_are_both_channels():
    dataset = SIGNAL.assign(
        a=SIGNAL.a.assign_attrs(ancillary_variables="b"),
        b=("time", DECOY, {"ancillary_variables": "a"}),
    )
    assert searched(dataset.cpd.segment()) == ["a", "b"]


def test_a_dataset_of_only_flags_says_how_to_search_them():
    flags = xr.Dataset({"qc": ("time", DECOY, {"flag_values": [0, 40]})})
    with pytest.raises(ValueError, match=r"no numeric variable.*dataset\['qc'\]"):
        flags.cpd.segment()
    assert listed(flags["qc"].cpd.segment(penalty=1)) == [[20]]


def test_a_variable_of_times_can_be_the_clock():
    dataset = SIGNAL.drop_vars("time").assign(stamp=("time", TIMES))
    with pytest.warns(UserWarning, match="'stamp' holds times.*times='stamp'"):
        dataset.cpd.segment()
    assert listed(dataset.cpd.segment(times="stamp", min_size="51s")) == [[]]


@pytest.mark.parametrize(
    "coords",
    [
        {"slow": TIMES[::2]},
        {"slow": ("slow", 2.0 * np.arange(50), {"units": "s"})},
        {"stamp": ("slow", TIMES[::2])},
    ],
)
def test_a_variable_on_its_own_time_dimension_gets_a_warning(coords):
    dataset = SIGNAL.assign(gyr=xr.DataArray(DECOY[::2], coords, "slow"))
    with pytest.warns(UserWarning, match=r"\['gyr'\] are left out.*dim='slow'") as caught:
        assert listed(dataset.cpd.segment()) == [[50]]
    assert [warning.filename for warning in caught] == [__file__]
    assert listed(dataset.drop_vars(["gyr"]).cpd.segment()) == [[50]]
    assert listed(dataset.cpd.segment(variables="a")) == [[50]]


def test_the_advice_to_resample_can_be_followed():
    dataset = SIGNAL.assign(gyr=xr.DataArray(DECOY[::2], {"time_gyr": TIMES[::2]}))
    with pytest.warns(UserWarning, match=r"dataset.interp\({'time_gyr': dataset\['time'\]}\)"):
        xcpd.detect(dataset)
    together = dataset.interp({"time_gyr": dataset["time"]})
    assert searched(together.cpd.segment()) == ["a", "gyr"]


@pytest.mark.parametrize(
    ("values", "advice", "convert"),
    [
        (DECOY.astype(str), "astype", lambda b: b.astype(float)),
        (DECOY.astype(object), "astype", lambda b: b.astype(float)),
        (DECOY.astype("m8[s]"), "total_seconds", lambda b: b.dt.total_seconds()),
    ],
)
def test_numbers_that_were_read_badly_get_a_warning(values, advice, convert):
    dataset = SIGNAL.assign(b=("time", values))
    with nothing_computed(), pytest.warns(UserWarning, match=rf"\['b'\] are left out.*{advice}"):
        dataset.chunk(time=50).cpd.segment()
    assert listed(dataset.assign(b=convert(dataset.b)).cpd.segment(penalty=50)) == [[20, 50]]


def test_metadata_and_results_get_no_warning():
    archive = SIGNAL.expand_dims(start=TIMES[:2]).assign(
        age=("start", [30, 40]),
        site=("start", ["a", "b"]),
        truth=(("start", "change"), [[50, -1], [50, -1]]),
        sent=("time", TIMES),
        weight=("time", np.ones(100)),
    )
    result = archive.cpd.segment(weights="weight", n_breakpoints=3)
    assert searched(result) == ["a"]
    labelled = archive.assign(labels=result.segment.variable, gains=result.gain.variable)
    labelled.coords["when"] = result.breakpoint_time.variable[0]
    assert searched(labelled.cpd.segment(weights="weight")) == ["a"]


def valid_samples(signal):
    return int(signal.cpd.segment(penalty=1e30).n_samples)


@pytest.mark.parametrize(
    ("attrs", "count"),
    [
        ({"valid_range": [2, 7]}, 6),
        ({"valid_min": 3}, 7),
        ({"valid_max": 3.5}, 4),
        ({"valid_min": np.array([1]), "valid_max": "8"}, 8),
    ],
)
@pytest.mark.parametrize("dtype", ["f4", "i2"])
def test_values_outside_the_valid_range_are_missing(attrs, count, dtype):
    signal = xr.DataArray(np.arange(10, dtype=dtype), dims="time", attrs=attrs)
    with nothing_computed():
        lazy = signal.chunk(time=4).cpd.segment(penalty=1e30)
    assert valid_samples(signal) == int(lazy.n_samples) == count
    assert signal.values.tolist() == list(range(10))


def test_a_limit_has_the_precision_of_the_values():
    signal = xr.DataArray(np.float32([0, 0.1, 0.1, 0.2]), dims="time", attrs={"valid_max": 0.1})
    assert valid_samples(signal) == 3


@pytest.mark.parametrize("scale", [0.1, np.float32(0.1), -0.3])
@pytest.mark.parametrize("decoded", [False, True])
def test_the_range_is_in_packed_units(scale, decoded, tmp_path):
    attrs = {"scale_factor": scale, "add_offset": type(scale)(273.15), "_FillValue": -1}
    attrs["valid_range"] = np.int16([103, 109])
    packed = xr.Dataset({"t": ("time", np.int16([-1, *range(100, 112)]), attrs)})
    packed.to_zarr(tmp_path, consolidated=False)
    stored = xr.open_zarr(tmp_path, consolidated=False, mask_and_scale=decoded)
    for signal in (xr.decode_cf(packed) if decoded else packed, stored):
        result = signal.cpd.segment(penalty=1e30)
        assert np.flatnonzero(result.segment.values == 0).tolist() == list(range(4, 11))


@pytest.mark.parametrize("decode", [xr.Dataset.copy, xr.decode_cf])
def test_ranges_of_unsigned_bytes_and_in_physical_units(decode):
    attrs = {"_Unsigned": "true", "valid_range": np.int8([1, -6])}
    unsigned = xr.Dataset({"v": ("time", np.uint8([0, 1, 200, 250, 251]).view("i1"), attrs)})
    assert valid_samples(decode(unsigned)) == 3
    attrs = {"scale_factor": 0.5, "add_offset": 100.0, "valid_range": [101.0, 102.0]}
    assert valid_samples(decode(xr.Dataset({"v": ("time", np.arange(8, dtype="i2"), attrs)}))) == 3


@pytest.mark.parametrize(
    ("attrs", "reason"),
    [
        ({"valid_range": [5, 1]}, "minimum is above"),
        ({"valid_range": "wide"}, "one number for each limit"),
        ({"valid_range": np.int16([0, 1000])}, "lost the encoding"),
    ],
)
def test_a_range_that_cannot_be_trusted_is_ignored_with_a_warning(attrs, reason):
    with pytest.warns(UserWarning, match=f"is ignored.*{reason}"):
        assert valid_samples(xr.DataArray(noise(30), dims="time", attrs=attrs)) == 30


def test_a_range_in_other_units_gets_a_warning_but_padding_does_not():
    kelvin = SIGNAL.assign(t=("time", 290 + noise(100), {"valid_max": 50.0}))
    with pytest.warns(UserWarning, match=r"many values lie outside valid_max=50\.0"):
        assert listed(kelvin.cpd.segment()) == [[50]]
    padded = np.r_[noise(20), np.full(80, 9999)]
    assert valid_samples(xr.DataArray(padded, dims="time", attrs={"valid_max": 50.0})) == 20


def test_the_range_of_an_index_rejects_no_label():
    seconds = ("time", np.arange(100.0), {"units": "s", "valid_max": 49.0})
    assert SIGNAL.assign_coords(time=seconds).cpd.segment().breakpoint_time.values.tolist() == [50]
