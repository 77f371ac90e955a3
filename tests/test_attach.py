"""Labels among the raw variables."""

import warnings

import numpy as np
import pytest
import xarray as xr
from zarr.storage import LocalStore

from tests.helpers import noise, snapshot, trials
from tests.stores import Killed, Watched

pytestmark = pytest.mark.filterwarnings("ignore:Object at")  # of keys that are not zarr's own


def test_labels_among_the_raw_variables(raw):
    before = snapshot(raw)
    result = xr.open_zarr(raw).cpd.segment()
    result.cpd.to_zarr(raw, attach=True)
    labelled = xr.open_zarr(raw)
    np.testing.assert_array_equal(labelled.segment, result.segment)
    assert labelled.segment.dtype == np.int32
    assert {k for k, v in before.items() if snapshot(raw)[k] != v} <= {".zmetadata", "zarr.json"}
    labelled.cpd.segment(n_breakpoints=0).cpd.to_zarr(raw, attach=True, overwrite=True)
    assert xr.open_zarr(raw).segment.max() == 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda ds: ds.isel(trial=slice(None, None, -1)), "'trial' differs"),
        (lambda ds: ds.assign_coords(time=ds.time + 1), "'time' differs"),
        (lambda ds: ds.drop_vars("trial"), "'trial' differs"),
        (lambda ds: ds.isel(time=slice(100)), "100 along 'time'"),
    ],
)
def test_labels_are_attached_only_to_their_own_data(raw, change, message):
    before = snapshot(raw)
    with pytest.raises(ValueError, match=message):
        change(xr.open_zarr(raw)).cpd.segment().cpd.to_zarr(raw, attach=True)
    assert snapshot(raw) == before


def test_a_raw_variable_named_segment_is_kept(tmp_path):
    archive = xr.Dataset({"segment": ("time", noise(20))})
    archive.to_zarr(tmp_path)
    with pytest.raises(FileExistsError, match="its own 'segment'"):
        archive.cpd.segment().cpd.to_zarr(tmp_path, attach=True, overwrite=True)


@pytest.mark.parametrize("own", ["a plain folder", "labels saved with xarray"])
@pytest.mark.parametrize("when", ["before", "while the job runs"])
def test_only_what_xcpd_attached_is_replaced(raw, own, when):
    result = xr.open_zarr(raw).cpd.segment()

    def add():
        if own == "a plain folder":
            (raw / "segment").mkdir()
            (raw / "segment" / "0").write_text("precious")
        else:
            result.segment.compute().drop_vars(result.segment.coords).to_zarr(raw, mode="a")
        return snapshot(raw / "segment")

    def write():
        return result.cpd.to_zarr(raw, attach=True, overwrite=True, compute=False)

    job = None if when == "before" else write()
    kept = add()
    with pytest.raises(FileExistsError, match="its own 'segment'"):
        (write() if job is None else job).compute()
    assert snapshot(raw / "segment") == kept


def test_raw_data_that_grew_during_the_job_get_no_labels(raw):
    job = xr.open_zarr(raw).cpd.segment().cpd.to_zarr(raw, attach=True, compute=False)
    later = trials().assign_coords(time=lambda ds: ds.time + np.timedelta64(1, "h"))
    later.drop_vars(["trial", "age"]).to_zarr(raw, append_dim="time")
    with pytest.raises(ValueError, match="240 along 'time'"):
        job.compute()
    assert "segment" not in xr.open_zarr(raw)


def test_attaching_that_was_killed_is_finished(raw):
    def hook(key):
        if key in ("segment/c/1/0", "segment/1.0"):
            raise Killed

    result = xr.open_zarr(raw).cpd.segment()
    with pytest.raises(Killed):
        result.cpd.to_zarr(Watched(LocalStore(raw), hook), attach=True)
    assert "segment" not in xr.open_zarr(raw)
    result.cpd.to_zarr(raw, attach=True, resume=True)
    np.testing.assert_array_equal(xr.open_zarr(raw).segment, result.segment)


def test_labels_that_are_left_behind_get_a_warning(raw):
    result = xr.open_zarr(raw).cpd.segment()
    result.cpd.to_zarr(raw, attach=True)
    with pytest.warns(UserWarning, match="pass attach=True"):
        result.cpd.to_zarr(raw, overwrite=True)
    result.cpd.to_zarr(raw, "other")
    with warnings.catch_warnings(action="error"):  # they are not this group's
        result.cpd.to_zarr(raw, "other", overwrite=True)
