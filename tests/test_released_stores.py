"""What xcpd 0.1 stored. The samples in stored/ were written by that release."""

import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xcpd
from tests.helpers import snapshot

OLD, NEW = [[0, 0, 1, 1, 1, 1], [0, 0, 0, 1, 1, 1]], [[0, 0, 1, 1, 2, 2], [0, 0, 0, 1, 1, 1]]


def test_a_result_in_format_1_opens_whole(zarr_format):
    opened = xcpd.open_segmentation(
        Path(__file__).with_name("stored") / f"format1-zarr{zarr_format}.zip"
    )
    assert opened.xcpd_format_version == 1
    assert opened.trial.values.tolist() == ["a", "é"]
    assert opened.segment.values.tolist() == [[0, 0, 1, 1, -1], [-1] * 5]
    assert opened.breakpoint_index.values.tolist() == [[2], [-1]]
    assert opened.breakpoint_time.values[0, 0] == pd.Timestamp(
        "2024-05-01 02:00", tz="Europe/Paris"
    )
    assert (opened.status.values.tolist(), opened.n_samples.values.tolist()) == ([0, 1], [4, 0])
    np.testing.assert_array_equal(
        [opened.gain[:, 0], opened.cost, opened.penalty], [[25, np.nan], [0, np.nan], [1, np.nan]]
    )
    assert opened.cpd.to_dataframe().duration.tolist() == [pd.Timedelta("2h")] * 2


@pytest.fixture
def stored(tmp_path, zarr_format):
    """A store of raw data and a result, by the state that its write left it in."""
    with tarfile.open(Path(__file__).with_name("stored") / "format1-states.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    return lambda state: tmp_path / f"{state}{zarr_format}"


def test_it_opens_with_xarray_and_its_attached_labels_can_be_replaced(stored):
    store = stored("attached")
    assert xr.open_zarr(store, group="cpd").segment.values.tolist() == OLD
    earlier = xcpd.open_segmentation(store)
    result = xcpd.from_breakpoints([[2, 4], [3]], xr.open_zarr(store))
    result.cpd.to_zarr(store, overwrite=True, attach=True)
    assert xr.open_zarr(store).segment.values.tolist() == NEW
    with pytest.raises(ValueError, match="open it again"):
        earlier.segment.load()


@pytest.mark.parametrize("state", ["waiting", "moving"])
def test_a_replacement_that_was_killed_before_it_was_moved_up(stored, state):
    store = stored(state)
    opened = xcpd.open_segmentation(store)
    assert opened.segment.values.tolist() == NEW
    opened.cpd.to_zarr(store, overwrite=True)
    assert xcpd.open_segmentation(store).segment.values.tolist() == NEW
    assert xr.open_zarr(store, group="cpd").segment.values.tolist() == NEW
    assert not (store / "cpd" / "_next").exists()


def test_its_unfinished_write_is_not_resumed(stored):
    store = stored("unfinished")
    result, before = xcpd.from_breakpoints([[2, 4], [3]], xr.open_zarr(store)), snapshot(store)
    with pytest.raises(ValueError, match="xcpd version"):
        result.cpd.to_zarr(store, resume=True)
    assert snapshot(store) == before
    result.cpd.to_zarr(store, overwrite=True)
    assert xcpd.open_segmentation(store).segment.values.tolist() == NEW


def test_a_chunk_that_it_has_lost_is_an_error(stored, zarr_format):
    store = stored("attached")
    (store / "cpd" / "n_breakpoints" / ("1" if zarr_format == 2 else "c/1")).unlink()
    with pytest.raises(ValueError, match="lost the chunk 'n_breakpoints/"):
        xcpd.open_segmentation(store).compute()
