"""Writes that overlap. One is held just before a change while another runs from start to end."""

import contextlib
import shutil
import threading

import dask
import pytest
import xarray as xr
import zarr
from zarr.storage import LocalStore

import xcpd
from tests.helpers import snapshot
from tests.stores import Watched, few, one_step_each, reading

pytestmark = pytest.mark.slow

RAW = one_step_each(2, 40).chunk(series=1)


def result_of(count):
    return few(RAW.cpd.segment(n_breakpoints=count)).persist()


def overtaken(folder, when, other):
    """A store in which `other` runs once, before the first change for which `when` holds."""
    once = threading.Lock()

    def hook(key):
        if when(key) and once.acquire(blocking=False):
            other()

    return Watched(LocalStore(folder), hook)


@pytest.mark.parametrize("groups", [("a", "b"), ("north/cpd", "south/cpd"), ("a", "a/strict")])
def test_a_group_stays_listed_though_another_write_puts_back_an_older_list(
    tmp_path, zarr_format, groups
):
    RAW.to_zarr(tmp_path, zarr_format=zarr_format)
    for site in ("north", "south"):
        RAW.to_zarr(tmp_path, group=site, mode="a", zarr_format=zarr_format)
    store = overtaken(
        tmp_path,
        lambda key: key in ("zarr.json", ".zmetadata"),
        lambda: result_of(2).cpd.to_zarr(tmp_path, groups[1], attach=groups[1] != "a/strict"),
    )
    result_of(1).cpd.to_zarr(store, groups[0])
    for count, group in enumerate(groups, 1):
        opened = xr.open_zarr(tmp_path, group=group, consolidated=True)
        xr.testing.assert_equal(opened, result_of(count))
    if groups[1] != "a/strict":
        assert "segment" in xr.open_zarr(tmp_path, group=groups[1].rpartition("/")[0] or None)


def test_many_groups_at_once_in_a_new_store(tmp_path, zarr_format):
    result = result_of(1)
    jobs = [
        dask.delayed(lambda name: result.cpd.to_zarr(tmp_path, name, zarr_format=zarr_format))(name)
        for name in "abcdef"
    ]
    dask.compute(*jobs, num_workers=6)
    assert sorted(zarr.open_consolidated(tmp_path, mode="r").group_keys()) == list("abcdef")


def test_a_write_that_is_superseded_before_it_runs(tmp_path):
    stale = result_of(1).cpd.to_zarr(tmp_path, compute=False)
    result_of(2).cpd.to_zarr(tmp_path, overwrite=True)
    before = snapshot(tmp_path)
    with pytest.raises(RuntimeError, match="another write"):
        stale.compute()
    assert snapshot(tmp_path) == before


def test_a_superseded_write_does_not_take_an_earlier_result_for_its_own(tmp_path):
    result_of(1).cpd.to_zarr(tmp_path)
    stale = result_of(1).cpd.to_zarr(tmp_path, overwrite=True, compute=False)
    result_of(2).cpd.to_zarr(tmp_path, overwrite=True, compute=False)
    with pytest.raises(RuntimeError, match="another write"):
        stale.compute()


@pytest.mark.parametrize("differs_in", ["settings", "data"])
def test_a_write_that_is_superseded_while_it_computes(tmp_path, differs_in):
    data, count = (RAW, 2) if differs_in == "settings" else (RAW.copy(data={"y": -RAW.y[::-1]}), 1)
    second, after = few(data.cpd.segment(n_breakpoints=count)), {}

    def overtake(chunk):
        if chunk == 1:
            second.cpd.to_zarr(tmp_path, overwrite=True)
            after.update(snapshot(tmp_path))

    first = few(reading(RAW, overtake).cpd.segment(n_breakpoints=1))
    with pytest.raises(RuntimeError, match="another write"):
        first.cpd.to_zarr(tmp_path)
    finished = {key: value for key, value in after.items() if "_next" not in key}
    assert snapshot(tmp_path) == finished
    xr.testing.assert_identical(xcpd.open_segmentation(tmp_path).compute(), second.compute())


def test_a_write_that_is_resumed_while_it_still_runs(tmp_path):
    """The first goes on while the second is about to delete the old result's metadata."""
    result = few(RAW.cpd.segment(n_breakpoints=1))
    result_of(2).cpd.to_zarr(tmp_path)
    first = result.cpd.to_zarr(tmp_path, overwrite=True, compute=False)

    def go_on():
        with pytest.raises(RuntimeError, match="another write"):
            first.compute()

    store = overtaken(tmp_path, lambda key: key == "cpd/segment/zarr.json", go_on)
    result.cpd.to_zarr(store, resume=True)
    xr.testing.assert_identical(xcpd.open_segmentation(tmp_path).compute(), result.compute())


def test_a_write_that_is_superseded_at_any_change(tmp_path):
    """Only a change outside its draft, already under way, can do harm; and that is an error."""
    first, second, start, keys = result_of(1), result_of(2), tmp_path / "start", []
    result_of(0).cpd.to_zarr(start)
    whole = shutil.copytree(start, tmp_path / "whole")
    first.cpd.to_zarr(Watched(LocalStore(whole), keys.append), overwrite=True)
    claimed = keys.index("cpd/_next/.claim") + 1
    for number in range(claimed, len(keys)):
        folder, changed = shutil.copytree(start, tmp_path / str(number)), []
        lock = threading.Lock()

        def hook(key, number=number, folder=folder, changed=changed, lock=lock):
            with lock:
                changed.append(key)
                if len(changed) == number + 1:
                    second.cpd.to_zarr(folder, overwrite=True)

        with zarr.config.set({"async.concurrency": 1}), contextlib.suppress(RuntimeError):
            first.cpd.to_zarr(Watched(LocalStore(folder), hook), overwrite=True)
        try:
            opened = xcpd.open_segmentation(folder).compute()
        except (ValueError, FileNotFoundError):
            assert not changed[number].startswith("cpd/_next/")
        else:
            assert opened.identical(second), changed[number]


def test_what_others_add_to_a_group_during_a_job_is_kept(tmp_path):
    result_of(1).cpd.to_zarr(tmp_path)
    job = result_of(2).cpd.to_zarr(tmp_path, overwrite=True, compute=False)
    result_of(0).cpd.to_zarr(tmp_path, "cpd/strict")
    (tmp_path / "cpd" / "segment" / "notes.txt").write_text("precious")
    job.compute()
    assert (tmp_path / "cpd" / "segment" / "notes.txt").read_text() == "precious"
    for count, group in [(2, "cpd"), (0, "cpd/strict")]:
        xr.testing.assert_equal(xr.open_zarr(tmp_path, group=group), result_of(count))


@pytest.mark.filterwarnings("ignore:Object at")
def test_a_draft_that_was_consolidated_meanwhile_does_not_stay_listed(tmp_path, zarr_format):
    job = result_of(1).cpd.to_zarr(tmp_path, zarr_format=zarr_format, compute=False)
    zarr.consolidate_metadata(tmp_path)
    job.compute()
    assert not list(zarr.open_consolidated(tmp_path, mode="r")["cpd"].groups())


def test_an_array_that_takes_one_of_its_names_during_a_job_is_kept(tmp_path):
    result_of(1).cpd.to_zarr(tmp_path)
    job = result_of(2).assign(notes=0).cpd.to_zarr(tmp_path, overwrite=True, compute=False)
    zarr.create_array(tmp_path / "cpd" / "notes", shape=(), dtype=int)[...] = 7
    with pytest.raises(FileExistsError, match="'notes'"):
        job.compute()
    assert zarr.open_array(tmp_path / "cpd" / "notes")[...] == 7
    xr.testing.assert_equal(xcpd.open_segmentation(tmp_path), result_of(1))
