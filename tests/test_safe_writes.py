"""Writes that are cut short."""

import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
import zarr
from zarr.storage import LocalStore

import xcpd
from tests.helpers import CountedSearch, assert_same, nothing_computed, snapshot, trials
from tests.stores import Killed, Watched, dying, few, one_step_each

pytestmark = pytest.mark.slow


def small(count):
    result = one_step_each(2, 40).chunk(series=1).cpd.segment(n_breakpoints=count)
    return few(result).drop_vars("series").persist()


@pytest.mark.parametrize(("zarr_format", "replacing"), [(2, False), (2, True), (3, True)])
def test_a_kill_at_every_step(tmp_path, zarr_format, replacing):
    old, new, start = small(1), small(2), tmp_path / "start"
    one_step_each(2, 40).assign_attrs(site="lab").to_zarr(start, zarr_format=zarr_format)
    if replacing:
        old.cpd.to_zarr(start)
    raw = {k: v for k, v in snapshot(start).items() if k.startswith(("y", "series", "time"))}
    keys, seen = [], []
    whole = shutil.copytree(start, tmp_path / "whole")
    new.cpd.to_zarr(Watched(LocalStore(whole), keys.append), overwrite=True)
    for changes in range(len(keys)):
        folder = shutil.copytree(start, tmp_path / str(changes))
        with pytest.raises(Killed):
            new.cpd.to_zarr(dying(LocalStore(folder), changes), overwrite=True)
        assert raw.items() <= snapshot(folder).items()
        assert zarr.open_group(folder, mode="r").attrs.asdict() == {"site": "lab"}
        seen.append(opened_as(folder, old, new))
        new.cpd.to_zarr(folder, overwrite=replacing, resume=True)
        assert snapshot(folder) == snapshot(whole)
    assert seen == sorted(seen, key=["absent", "unfinished", "old", "new"].index)
    assert set(seen) == ({"old", "new"} if replacing else {"absent", "unfinished", "new"})


def opened_as(folder, old, new):
    try:
        opened = xcpd.open_segmentation(folder).compute()
    except FileNotFoundError:
        return "absent"
    except ValueError as error:
        return "unfinished" if "unfinished" in str(error) else str(error)
    return "old" if opened.identical(old) else "new" if opened.identical(new) else "wrong"


class FailingSearch(CountedSearch):
    def with_penalty(self, problem, penalty):
        if self.log.with_name("fail").exists() and self.count() >= 4:
            raise MemoryError
        return super().with_penalty(problem, penalty)


@pytest.fixture
def interrupted(tmp_path):
    """A write that got through two of its three blocks."""
    (tmp_path / "fail").touch()
    search = FailingSearch(tmp_path / "log")
    result = trials().chunk(trial=2).cpd.segment(search=search, penalty=3)
    with pytest.raises(MemoryError):
        result.cpd.to_zarr(tmp_path / "out", compute=False).compute(scheduler="sync")
    (tmp_path / "fail").unlink()
    return search, tmp_path / "out"


def test_resuming_computes_only_the_missing_blocks(interrupted):
    search, store = interrupted
    with pytest.raises(ValueError, match=r"unfinished.*resume=True"):
        xcpd.open_segmentation(store)
    assert not xr.open_zarr(store, group="cpd", consolidated=False).variables
    result = trials().chunk(trial=2).cpd.segment(search=search, penalty=3)
    with pytest.raises(FileExistsError, match=r"unfinished.*resume=True"):
        result.cpd.to_zarr(store)
    for _ in range(2):
        result.cpd.to_zarr(store, resume=True)
        assert search.count() == 6
    assert_same(xcpd.open_segmentation(store), trials().cpd.segment(penalty=3))


@pytest.mark.parametrize(
    ("archive", "penalty", "message"),
    [
        (trials().chunk(trial=2), 4, "the settings changed"),
        (trials().chunk(trial=3), 3, "input's layout"),
        (trials().chunk(trial=2).isel(channel=[0, 1]), 3, "input's layout"),
        (trials(6, 300).chunk(trial=2), 3, "input's layout"),
        (trials().isel(trial=np.arange(6)[::-1]).chunk(trial=2), 3, "coordinates changed"),
    ],
)
def test_resuming_another_job_is_refused(interrupted, archive, penalty, message):
    search, store = interrupted
    before, result = snapshot(store), archive.cpd.segment(search=search, penalty=penalty)
    with pytest.raises(ValueError, match=message):
        result.cpd.to_zarr(store, resume=True)
    assert snapshot(store) == before
    result.cpd.to_zarr(store, overwrite=True)
    assert_same(xcpd.open_segmentation(store), result)


@pytest.mark.parametrize("scheduler", ["threads", "cluster"])
def test_compute_false(request, tmp_path, scheduler):
    if scheduler == "cluster":
        request.getfixturevalue("client")
    result = trials().chunk(trial=2).cpd.segment()
    with nothing_computed():
        job = result.cpd.to_zarr(tmp_path, compute=False)
    with pytest.raises(ValueError, match="unfinished"):
        xcpd.open_segmentation(tmp_path)
    job.compute()
    assert_same(xcpd.open_segmentation(tmp_path), result)


CLIENT = """
import os, signal, sys
import xarray as xr, xcpd

def perish(block, block_id=None):
    if block_id[0] == 5 and sys.argv[2] == "die":
        os.kill(os.getpid(), signal.SIGKILL)
    return block

archive = xr.open_zarr(sys.argv[1])
archive["acc"].data = archive.acc.data.map_blocks(perish, meta=archive.acc.data._meta)
archive.cpd.segment(penalty=3).cpd.to_zarr(sys.argv[1], resume=True)
"""


def test_a_client_killed_and_resumed_leaves_the_same_store(tmp_path):
    for name in ("broken", "unbroken"):
        trials(24).chunk(trial=2).to_zarr(tmp_path / name)

    def run(name, fate):
        return subprocess.run([sys.executable, "-c", CLIENT, tmp_path / name, fate]).returncode

    assert run("broken", "die") == -signal.SIGKILL
    with pytest.raises(ValueError, match="unfinished"):
        xcpd.open_segmentation(tmp_path / "broken")
    assert run("broken", "live") == run("unbroken", "live") == 0
    assert snapshot(tmp_path / "broken") == snapshot(tmp_path / "unbroken")
