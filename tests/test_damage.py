"""What is lost, corrupt or contradictory is an error, and never a plausible answer."""

import shutil

import numpy as np
import pytest
import xarray as xr
from zarr.storage import LocalStore

import xcpd
from tests.helpers import assert_same, snapshot, trials
from tests.stores import Killed, Watched, one_step_each


@pytest.fixture
def stores(tmp_path, zarr_format):
    """Two results with the same keys."""
    for count in (1, 2):
        lazy = one_step_each().chunk(series=2)
        result = lazy.cpd.segment(n_breakpoints=count, max_breakpoints=2)
        result.cpd.to_zarr(tmp_path / str(count), zarr_format=zarr_format)
    return tmp_path / "1", tmp_path / "2"


def test_any_key_that_is_lost(stores):
    store = stores[0]
    keys = [key for key in snapshot(store / "cpd") if key.startswith(("segment", "status", "time"))]
    assert len(keys) >= 13
    for key in keys:
        moved = (store / "cpd" / key).rename(store / "aside")
        with pytest.raises(ValueError, match=r"lost the chunk|is damaged"):
            xcpd.open_segmentation(store).compute()
        moved.rename(store / "cpd" / key)


def test_a_copy_that_mixes_two_results(stores):
    ours, other = (store / "cpd" / "segment" for store in stores)
    key = next(key for key in snapshot(ours) if key[-1].isdigit())
    shutil.copy(other / key, ours / key)
    with pytest.raises(ValueError, match=f"'segment/{key}' .* not as it was written"):
        xcpd.open_segmentation(stores[0]).compute()
    shutil.copytree(other, ours, dirs_exist_ok=True)
    with pytest.raises(ValueError, match="not all of one write"):
        xcpd.open_segmentation(stores[0])


def test_a_result_that_is_replaced_after_it_was_opened(stores):
    opened = xcpd.open_segmentation(stores[0])
    xcpd.open_segmentation(stores[1]).cpd.to_zarr(stores[0], overwrite=True)
    with pytest.raises(ValueError, match="open it again"):
        opened.segment.load()


def test_a_result_is_written_over_itself_after_a_kill_while_it_was_copied_up(stores):
    def hook(key):
        if key.startswith("cpd/segment/") and key[-1].isdigit():
            raise Killed

    store, new = stores[0], xcpd.open_segmentation(stores[1]).compute()
    with pytest.raises(Killed):
        new.cpd.to_zarr(Watched(LocalStore(store), hook), overwrite=True)
    xcpd.open_segmentation(store).assign_attrs(note="seen").cpd.to_zarr(store, overwrite=True)
    xr.testing.assert_equal(xcpd.open_segmentation(store), new)


@pytest.mark.parametrize("chunks", [{}, {"series": 4}, {"time": 50}], ids=str)
def test_a_corrupt_chunk_of_the_input_is_named(tmp_path, zarr_format, chunks):
    one_step_each().chunk(series=2).to_zarr(tmp_path, zarr_format=zarr_format)
    key = "y/1.0" if zarr_format == 2 else "y/c/1/0"
    (tmp_path / key).write_bytes(b"not what was written")
    result = xr.open_zarr(tmp_path).chunk(chunks).cpd.segment(penalty=30)
    with pytest.raises(OSError, match=rf"input y\[2:4, .*\], in the chunk \S*/{key}: "):
        result.compute()


def edited(result, name, change):
    values = result[name].values.copy()
    values[2] = change(values[2])
    new = result[name].variable.copy(data=values)
    return result.assign({name: new.chunk(trial=3) if result[name].chunks else new})


EDITS = {
    "an index": lambda r: edited(r, "breakpoint_index", lambda x: np.where(x > 0, x + 3, x)),
    "a time": lambda r: edited(r, "breakpoint_time", lambda x: x + np.timedelta64(1, "s")),
    "a label": lambda r: edited(r, "segment", lambda x: np.roll(x, 1)),
    "a count": lambda r: edited(r, "n_breakpoints", lambda x: x - 1),
    "a status": lambda r: edited(r, "status", lambda x: 3),
    "the clock": lambda r: r.assign_coords(time=r.time + np.timedelta64(1, "h")),
    "labels of another result": lambda r: r.assign(
        segment=trials().chunk(trial=2).cpd.segment(n_breakpoints=1).segment.variable
    ),
}


@pytest.mark.parametrize("edit", EDITS.values(), ids=EDITS)
@pytest.mark.parametrize("lazy", [False, True], ids=["in memory", "lazy"])
def test_a_result_that_contradicts_itself_is_not_stored(tmp_path, edit, lazy):
    result = (trials().chunk(trial=2) if lazy else trials()).cpd.segment(penalty=3)
    with pytest.raises(
        ValueError, match=r"contradict each other in .isel\(trial=.*from_breakpoints"
    ):
        edit(result).cpd.to_zarr(tmp_path)
    with pytest.raises((ValueError, FileNotFoundError), match=r"unfinished|no result"):
        xcpd.open_segmentation(tmp_path)


def test_an_edit_in_place_is_noticed(tmp_path):
    result = one_step_each().chunk(series=2).cpd.segment(penalty=30).drop_vars("breakpoint_time")
    result.breakpoint_index[5, 0] = result.breakpoint_index[5, 0] + 3
    with pytest.raises(ValueError, match=r"'segment' and 'breakpoint_index' .*series=5"):
        result.cpd.to_zarr(tmp_path)


HARMLESS = {
    "some series": lambda r: r.isel(trial=[4, 2]),
    "one series": lambda r: r.isel(trial=2),
    "a stretch of time": lambda r: r.isel(time=slice(100, 200)),
    "a shorter list": lambda r: r.isel(breakpoint=slice(1)),
    "trimmed": lambda r: r.cpd.trim(),
    "masked": lambda r: r.where(r.age > 21),
    "transposed and cut anew": lambda r: r.transpose().chunk(time=70, trial=4, breakpoint=2),
    "joined": lambda r: xr.concat([r.isel(trial=[3]), r.isel(trial=[0, 1])], "trial"),
}


@pytest.mark.parametrize("edit", HARMLESS.values(), ids=HARMLESS)
def test_a_harmless_edit_is_stored(tmp_path, edit):
    result = edit(trials().chunk(trial=2).cpd.segment(penalty=3))
    result.cpd.to_zarr(tmp_path)
    xr.testing.assert_equal(xcpd.open_segmentation(tmp_path), result)


def test_failed_and_truncated_series_contradict_nothing(tmp_path):
    archive = trials()
    archive["acc"][0] = archive["load"][0] = np.nan
    with pytest.warns(xcpd.SeriesWarning):
        result = archive.chunk(trial=2).cpd.segment(penalty=3, max_breakpoints=2).compute()
    assert set(result.status.values) == {1, 4}
    result.cpd.to_zarr(tmp_path)
    assert_same(xcpd.open_segmentation(tmp_path), result)
