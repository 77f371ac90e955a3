"""Round trips, and what a write must leave alone."""

import contextlib
import json
import shutil
import warnings

import numpy as np
import obstore.store
import pandas as pd
import pytest
import xarray as xr
import zarr

import xcpd
from tests.helpers import assert_same, noise, nothing_computed, snapshot, trials


@pytest.mark.parametrize("chunks", [None, {"trial": (1, 3, 2)}])
def test_round_trip(tmp_path, zarr_format, chunks):
    archive = trials().assign_coords(note=("trial", list("uvwxyz"), {"range": np.arange(2)}), run=7)
    result = (archive.chunk(chunks) if chunks else archive).cpd.segment()
    result.cpd.to_zarr(tmp_path, zarr_format=zarr_format)
    with nothing_computed():
        opened = xcpd.open_segmentation(tmp_path)
    xr.testing.assert_identical(opened.compute(), result.compute())
    assert {n: v.dtype for n, v in opened.variables.items()} == {
        n: v.dtype for n, v in result.variables.items()
    }
    plain = xr.open_zarr(tmp_path, group="cpd")
    assert set(plain.coords) == set(result.coords)
    assert (plain.segment.dtype, plain.breakpoint_index.dtype) == (np.int32, np.int64)
    assert_same(plain, result)
    assert zarr.open_group(tmp_path).metadata.zarr_format == zarr_format


@pytest.mark.parametrize(
    "make",
    [
        lambda: trials().isel(trial=0).chunk().cpd.segment(),
        lambda: trials().isel(trial=slice(0)).chunk().cpd.segment(),
        lambda: trials().cpd.segment(penalty=1e9),
        lambda: trials().chunk().cpd.segment(n_breakpoints=0),
        lambda: trials().chunk().cpd.segment().sel(trial="t2").assign(extra=("k", [True, False])),
        lambda: (
            trials().expand_dims(day=[1, 2]).stack(run=["day", "trial"]).chunk(run=5).cpd.segment()
        ),
        lambda: trials().assign_coords(trial=pd.Categorical(list("abcdef"))).cpd.segment(),
        lambda: trials().rename(age="age in years").cpd.segment(),
    ],
    ids=[
        "one",
        "none",
        "no breakpoints",
        "none asked",
        "edited",
        "stacked",
        "categories",
        "spaces",
    ],
)
def test_unusual_results(tmp_path, zarr_format, make):
    result = make()
    result.cpd.to_zarr(tmp_path, zarr_format=zarr_format)
    opened = xcpd.open_segmentation(tmp_path)
    assert set(opened.coords) == set(result.coords)
    for name, variable in result.variables.items():
        np.testing.assert_array_equal(opened[name].values, variable.values)


@pytest.mark.filterwarnings("ignore:.*open_datatree")
def test_the_raw_data_stay_byte_for_byte(raw):
    before = snapshot(raw)
    reordered = xr.open_zarr(raw).isel(trial=slice(None, None, -1))
    reordered.cpd.segment().cpd.to_zarr(raw)
    reordered.cpd.segment(penalty=2).cpd.to_zarr(raw, overwrite=True)
    after = snapshot(raw)
    assert {key for key in before if after[key] != before[key]} <= {".zmetadata", "zarr.json"}
    assert all(key.startswith("cpd/") for key in after.keys() - before.keys())
    xr.testing.assert_identical(xr.open_zarr(raw).compute(), trials())
    assert_same(xr.open_zarr(raw, group="cpd", consolidated=True), reordered.cpd.segment(penalty=2))


def test_a_store_without_consolidated_metadata_gets_none(tmp_path, zarr_format):
    trials().to_zarr(tmp_path, zarr_format=zarr_format, consolidated=False)
    before = snapshot(tmp_path)
    trials().cpd.segment().cpd.to_zarr(tmp_path)
    assert {k: v for k, v in snapshot(tmp_path).items() if not k.startswith("cpd/")} == before


def test_consolidated_metadata_is_what_zarr_would_make(raw, zarr_format):
    trials().to_zarr(raw, group="site", mode="a", zarr_format=zarr_format)
    for group in ("cpd", "site/cpd", "new/deep/cpd", "cpd2"):
        trials().cpd.segment().cpd.to_zarr(raw, group)
    trials().drop_vars("age").cpd.segment().cpd.to_zarr(raw, overwrite=True)

    def members(consolidated):
        root = zarr.open_group(raw, mode="r", use_consolidated=consolidated)
        return {name: (dict(m.attrs), getattr(m, "shape", None)) for name, m in root.members(None)}

    assert "new/deep/cpd/segment" in members(True)
    assert json.dumps(members(True), sort_keys=True) == json.dumps(members(False), sort_keys=True)


def test_the_archive_can_still_be_appended_to(raw):
    xr.open_zarr(raw).cpd.segment().cpd.to_zarr(raw)
    later = trials().assign_coords(time=lambda ds: ds.time + np.timedelta64(1, "h"))
    later.drop_vars(["trial", "age"]).to_zarr(raw, append_dim="time")
    assert xr.open_zarr(raw).sizes["time"] == 480
    assert xcpd.open_segmentation(raw).sizes["time"] == 240


@pytest.mark.parametrize(
    "group", [None, "/", "acc", "acc/cpd", "other", "cpd", "../outside", "a/./b"]
)
def test_nothing_foreign_is_ever_overwritten(raw, zarr_format, group):
    trials().to_zarr(raw, group="other", mode="a", zarr_format=zarr_format)
    result = xr.open_zarr(raw).cpd.segment()
    result.cpd.to_zarr(raw)
    xr.Dataset({"notes": ("k", [1])}).to_zarr(
        raw, group="cpd/mine", mode="a", zarr_format=zarr_format
    )
    before = snapshot(raw.parent)
    with pytest.raises(
        (FileExistsError, ValueError), match=r"not a result|did not write|an array|plain word"
    ):
        result.cpd.to_zarr(raw, group, overwrite=True)
    assert snapshot(raw.parent) == before


@pytest.mark.filterwarnings("ignore:.*open_datatree")
def test_overwriting_must_be_asked_for_and_may_read_what_it_replaces(raw):
    result = xr.open_zarr(raw).cpd.segment()
    result.cpd.to_zarr(raw)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        result.cpd.to_zarr(raw)
    xcpd.open_segmentation(raw).isel(trial=[4, 1]).cpd.to_zarr(raw, overwrite=True)
    assert_same(xcpd.open_segmentation(raw), result.isel(trial=[4, 1]))


def test_a_result_as_the_root_of_a_store(tmp_path, zarr_format):
    for penalty in (1, 50):
        result = trials().cpd.segment(penalty=penalty)
        result.cpd.to_zarr(tmp_path, None, overwrite=True, zarr_format=zarr_format)
        assert_same(xcpd.open_segmentation(tmp_path, None), result)


def test_no_encoding_is_inherited(tmp_path):
    archive = trials().assign_coords(height=("trial", np.linspace(1.5, 2, 6)))
    encoding = {
        "acc": {"chunks": (1, 60, 3), "shards": (2, 120, 3)},
        "height": {"dtype": "int16", "scale_factor": 0.1, "_FillValue": -1},
        "time": {"units": "milliseconds since 2024-05-01", "dtype": "int32"},
    }
    archive.to_zarr(tmp_path / "raw", encoding=encoding, zarr_format=3)
    result = xr.open_zarr(tmp_path / "raw").cpd.segment()
    assert not any(variable.encoding for variable in result.variables.values())
    result.cpd.to_zarr(tmp_path / "old", zarr_format=2)
    result.cpd.to_zarr(tmp_path / "raw")
    assert_same(
        xcpd.open_segmentation(tmp_path / "old"),
        archive.assign_coords(height=result.height).cpd.segment(),
    )
    with pytest.raises(ValueError, match="is in format 3"):
        result.cpd.to_zarr(tmp_path / "raw", "again", zarr_format=2)


def test_zip_files_are_read_but_not_written(raw):
    result = xr.open_zarr(raw).cpd.segment()
    result.cpd.to_zarr(raw)
    archive = shutil.make_archive(raw.parent / "packed", "zip", raw)
    assert_same(xcpd.open_segmentation(archive), result)
    with zarr.storage.ZipStore(archive) as store:
        assert_same(xr.open_zarr(store).cpd.segment(memory="20kB"), result)
    with pytest.raises(ValueError, match="zip file cannot be written"):
        result.cpd.to_zarr(archive)


@pytest.mark.parametrize("make", [zarr.storage.MemoryStore, dict])
def test_stores_in_memory(make):
    store, result = make(), trials().chunk(trial=2).cpd.segment()
    result.cpd.to_zarr(store)
    result.cpd.to_zarr(store, overwrite=True)
    assert_same(xcpd.open_segmentation(store), result)


def test_workers_that_write_elsewhere_are_found_out(client):
    store = zarr.storage.MemoryStore()  # each worker gets a copy
    with pytest.raises(RuntimeError, match="same store"):
        trials().chunk(trial=2).cpd.segment().cpd.to_zarr(store)
    with pytest.raises(ValueError, match="unfinished"):
        xcpd.open_segmentation(store)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda r: r.rename(age="../acc"), "plain word"),
        (lambda r: r.assign_coords(when=("trial", [object()] * 6)), "'when' holds objects"),
        (lambda r: r.assign_attrs(made=pd.Timestamp(0)), "attributes hold"),
        (lambda r: r.drop_attrs(), "not a segmentation"),
    ],
)
def test_what_cannot_be_stored_is_refused_before_any_write(tmp_path, change, message):
    with pytest.raises((TypeError, ValueError), match=message):
        change(trials().cpd.segment()).cpd.to_zarr(tmp_path / "out")
    assert not snapshot(tmp_path)


def test_what_cannot_be_opened(raw):
    with pytest.raises(FileNotFoundError, match="no result in"):
        xcpd.open_segmentation(raw)
    with pytest.raises(FileNotFoundError, match="no store at"):
        xcpd.open_segmentation(raw / "nowhere")
    assert not (raw / "nowhere").exists()
    with pytest.raises(ValueError, match="not written by"):
        xcpd.open_segmentation(raw, None)
    result = trials().cpd.segment()
    result.assign_attrs(xcpd_format_version=99).cpd.to_zarr(raw, "future")
    with pytest.raises(ValueError, match=r"version 99.*upgrade"):
        xcpd.open_segmentation(raw, "future")
    result.cpd.to_zarr(raw)
    shutil.rmtree(raw / "cpd" / "gain")
    with pytest.raises(ValueError, match=r"lacks \['gain'\]"):
        xcpd.open_segmentation(raw)


@pytest.mark.parametrize("kind", ["in memory", "in a folder"])
def test_an_object_store(tmp_path, kind):
    inner = obstore.store.MemoryStore() if "memory" in kind else obstore.store.LocalStore(tmp_path)
    store, result = zarr.storage.ObjectStore(inner), trials().chunk(trial=2).cpd.segment()
    result.cpd.to_zarr(store)
    result.cpd.to_zarr(store, overwrite=True)
    assert_same(xcpd.open_segmentation(store), result)
    with warnings.catch_warnings(action="error"):  # of what is left over, such as an empty folder
        assert_same(xr.open_zarr(store, group="cpd", consolidated=False), result)


@pytest.mark.parametrize(
    "settings",
    [
        {"array.order": "F"},
        {"array.order": "F", "default_zarr_format": 2},
        {"array.write_empty_chunks": False, "async.concurrency": 1, "json_indent": None},
    ],
    ids=str,
)
def test_the_stored_bytes_are_those_of_zarr_under_its_settings(tmp_path, settings):
    archive = trials(5)
    archive["acc"][:2] = archive["load"][:2] = np.nan  # whole chunks of fill values
    with zarr.config.set(settings), pytest.warns(xcpd.SeriesWarning):  # noqa: PT031
        result = archive.chunk(trial=2).cpd.segment().persist()
        result.cpd.to_zarr(tmp_path / "ours")
        memory = {}
        result.cpd.to_zarr(memory)
        for name in ("segment", "gain", "status"):
            ours = zarr.open_array(tmp_path / "ours" / "cpd" / name, mode="r")
            assert ours.metadata.zarr_format == settings.get("default_zarr_format", 3)
            zarr.create_array(
                tmp_path / name, data=result[name].values, chunks=ours.chunks,
                compressors=ours.compressors, fill_value=ours.fill_value,
                config={"write_empty_chunks": True}, zarr_format=ours.metadata.zarr_format,
            )  # fmt: skip
            chunks = {k: v for k, v in snapshot(tmp_path / name).items() if k[0] not in ".z"}
            assert len(chunks) == 3
            assert chunks.items() <= snapshot(tmp_path / "ours" / "cpd" / name).items()
    # A folder is written without zarr's event loop, and a store in memory through it.
    assert snapshot(tmp_path / "ours") == {key: value.to_bytes() for key, value in memory.items()}
    assert_same(xcpd.open_segmentation(tmp_path / "ours"), result)


def test_small_variables_are_stored_in_batches_and_opened_in_blocks(tmp_path):
    signal = xr.DataArray(noise(5, 7, 30), dims=("y", "x", "time")).chunk(y=1, x=2)
    result = signal.cpd.segment(penalty=2).transpose("x", ...)
    result.cpd.to_zarr(tmp_path)
    assert zarr.open_array(tmp_path / "cpd" / "status").nchunks == 2 * 4  # of 5 × 4 blocks
    opened = xcpd.open_segmentation(tmp_path)
    assert opened.chunks == result.chunks
    assert_same(opened, result)


@pytest.mark.parametrize("series", [slice(None), [0, 1], slice(None, None, -1)], ids=str)
def test_a_store_opens_as_a_tree_or_the_write_says_why_not(raw, series):
    result = xr.open_zarr(raw).isel(trial=series).cpd.segment()
    with warnings.catch_warnings(record=True, action="always") as caught:
        result.cpd.to_zarr(raw)
    said = any("separate store" in str(warning.message) for warning in caught)
    assert said == (series != slice(None))
    with pytest.raises(ValueError, match="not aligned") if said else contextlib.nullcontext():
        xr.open_datatree(raw, engine="zarr")
