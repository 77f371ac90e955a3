"""Staged files: their rounds of regrouping, and how long they live.

A chunk that is read from the source again gives a warning, which fails any test here.
"""

import gc
import time

import fsspec
import numpy as np
import pytest
import xarray as xr

from tests.helpers import assert_same, noise, trials
from tests.stores import one_step_each, reading
from xcpd._parallel import shuffle


def test_staged_files_are_removed(tmp_path):
    lazy = trials(300).chunk(time=20)
    result = lazy.cpd.segment(memory="1MB", staging=tmp_path, penalty=3)
    result.compute()
    assert not list(tmp_path.iterdir())
    result.isel(trial=0).compute()
    assert list(tmp_path.iterdir())
    del result
    gc.collect()
    assert not list(tmp_path.iterdir())


def test_a_staging_folder_that_cannot_be_used_only_costs_time(tmp_path):
    (tmp_path / "file").touch()
    archive = trials(300)
    result = archive.chunk(time=60).cpd.segment(memory="1MB", staging=tmp_path / "file", penalty=3)
    with pytest.warns(RuntimeWarning, match="read again"):
        assert_same(result, archive.cpd.segment(penalty=3))


@pytest.mark.parametrize("seed", range(8))
def test_any_shape_through_several_rounds(monkeypatch, tmp_path, seed):
    monkeypatch.setattr(shuffle, "_MOST_FAN", 3)
    random = np.random.default_rng(seed)
    streams = seed % 4 == 0
    y, x, n = (2, 3, 9000) if streams else (*random.integers(8, 16, 2), 300)
    signal = xr.DataArray(noise(y, n, x, 2, seed=seed), dims=("y", "time", "x", "channel"))
    archive = xr.Dataset({"signal": signal.astype("f4"), "shared": signal[0, ..., 0] ** 2})
    chunks = {"time": n // random.integers(8, 20), "x": x - seed % 2, "channel": 1 + seed % 2}
    options = {"penalty": 20, "memory": "200kB", "staging": f"memory://{tmp_path.name}"}
    result = archive.chunk(chunks).cpd.segment(**options)
    rounds = {key[-3] for key in result.segment.data.dask if key[0].startswith("xcpd-shuffle")}
    assert len(rounds) > 1
    assert_same(result, archive.cpd.segment(penalty=20))
    assert not fsspec.filesystem("memory").find(tmp_path.name)


def staged(folder, hook=lambda chunk: None):
    lazy = reading(one_step_each(300, 400).chunk(time=80), hook)
    return lazy.cpd.segment(penalty=30, memory="1MB", staging=folder)


def test_a_look_at_some_series_does_not_count_for_the_next_computation(tmp_path):
    result = staged(tmp_path)
    for some in (slice(100), slice(200, None)):
        result.n_breakpoints[some].compute()
    assert_same(result.compute(scheduler="sync"), one_step_each(300, 400).cpd.segment(penalty=30))


def test_one_computation_does_not_remove_the_files_of_another(tmp_path):
    calls = []

    def overtake(chunk):
        calls.append(chunk)
        if len(calls) == 5:  # the other four chunks are staged
            result.compute(scheduler="sync")

    result = staged(tmp_path, overtake)
    assert_same(result.compute(scheduler="sync"), one_step_each(300, 400).cpd.segment(penalty=30))
    assert len(calls) == 10


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_the_files_outlive_a_lazy_result_while_a_cluster_needs_them(client, tmp_path):
    folder, log = tmp_path / "staged", tmp_path / "log"

    def last_is_held(chunk):
        with log.open("a") as file:
            file.write(".")
        if log.stat().st_size == 5:
            wait_until((tmp_path / "go").exists)

    lazy = staged(folder, last_is_held)
    some = lazy.n_breakpoints[:100].persist()
    wait_until(lambda: len(list(folder.glob("*/*/*"))) >= 2)
    del lazy
    gc.collect()
    time.sleep(1.2)  # the clean-up has looked twice by then
    (tmp_path / "go").touch()
    assert (some == 1).all()
    assert log.stat().st_size == 5
    wait_until(lambda: not list(folder.iterdir()))
