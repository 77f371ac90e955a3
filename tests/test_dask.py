"""Laziness, chunks and plans. Every plan must give the answer in memory, bit for bit."""

import os
import pickle
import threading
import time

import cloudpickle
import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback
from dask.utils import key_split

import xcpd
from tests.helpers import CountedSearch, assert_same, listed, noise, nothing_computed, trials

pytestmark = pytest.mark.slow

CHUNKS = [
    {"trial": 2},
    {"trial": (1, 4, 1), "time": (7, 200, 33)},
    {"time": 50, "channel": 1},
    {"trial": 1, "time": 100, "channel": (1, 2)},
]
SETTINGS = [
    {},
    {"penalty": 3, "jump": 3},
    {"penalty": "bic", "cost": "normal", "missing": "interpolate"},
    {"penalty": 60, "cost": "meanvar", "scale": "noise"},
    {"features": xcpd.features.Motion("0.2s"), "scale": "std"},
    {"features": xcpd.features.Spectrogram(n_bands=2)},
]


@pytest.mark.parametrize("chunks", CHUNKS)
@pytest.mark.parametrize("options", [*SETTINGS, {"n_breakpoints": 4}])
def test_any_chunks(chunks, options):
    archive = trials()
    assert_same(archive.chunk(chunks).cpd.segment(**options), archive.cpd.segment(**options))


@pytest.mark.parametrize("memory", [None, "20kB"])
def test_each_variable_chunked_its_own_way(memory):
    archive = trials()
    for load in (archive["load"], archive["load"].T.chunk(trial=4, time=77)):
        mixed = archive.assign(acc=archive.acc.chunk(trial=3, channel=2), load=load)
        assert_same(mixed.cpd.segment(memory=memory), archive.cpd.segment())


@pytest.mark.parametrize("options", SETTINGS)
@pytest.mark.parametrize("staging", [True, False])
def test_regrouping_a_store_chunked_along_time(options, staging):
    archive = trials(300)
    lazy = archive.chunk(time=20, channel=2)
    plan = lazy.cpd.plan(memory="1MB", staging=staging, **options)
    assert (plan.name, plan.reading) == ("regroup", "staged" if staging else "reread")
    assert plan.memory <= plan.budget == 10**6
    result = lazy.cpd.segment(memory="1MB", staging=staging, **options)
    assert_same(result, archive.cpd.segment(**options))


def test_regrouping_over_two_series_dimensions():
    signal = xr.DataArray(noise(7, 300, 40, 2), dims=("y", "time", "x", "channel"))
    shared = xr.DataArray(noise(300, 40, seed=1), dims=("time", "x"))
    archive = xr.Dataset({"signal": signal, "shared": shared})
    lazy = archive.chunk(time=30, x=(25, 15))
    assert lazy.cpd.plan(memory="400kB").name == "regroup"
    assert_same(lazy.cpd.segment(memory="400kB", penalty=9), archive.cpd.segment(penalty=9))


@pytest.mark.parametrize("options", SETTINGS)
@pytest.mark.parametrize("staging", [True, False])
@pytest.mark.filterwarnings("ignore:.*needs all channels at once:xcpd.SeriesWarning")
def test_series_larger_than_the_budget(options, staging):
    archive = trials(4, 30_000)
    archive.acc[0, 5000:9000, 0] = np.nan
    lazy = archive.chunk(trial=2, time=4001)
    assert lazy.cpd.plan(memory="300kB", **options).name == "stream"
    result = lazy.cpd.segment(memory="300kB", staging=staging, max_breakpoints=2000, **options)
    assert len(result.segment.chunks[1]) > 1
    assert_same(result, archive.cpd.segment(**options))


def test_a_regime_longer_than_the_budget_is_kept_on_disk(tmp_path):
    signal = xr.DataArray(noise(100_000, 2), dims=("time", "channel"))
    signal[90_000:] += 1
    folder = tmp_path / "not yet made"
    with dask.config.set({"temporary-directory": str(folder)}):
        result = signal.chunk(time=9000).cpd.segment(penalty=50, memory="1MB", staging=False)
        result = result.compute()
    assert_same(result, signal.cpd.segment(penalty=50))
    assert listed(result) == [pytest.approx([90_000], abs=10)]
    assert not list(folder.iterdir())


def test_a_method_that_cannot_fit_says_so_before_starting():
    signal = xr.DataArray(da.zeros((10**8, 6), chunks=(10**6, 6)), dims=("time", "channel"))
    with nothing_computed(), pytest.raises(ValueError, match=r"needs .* MB.*a penalty is carried"):
        signal.cpd.segment(n_breakpoints=5, memory="256MB")


def test_the_plan_counts_the_costs_working_memory():
    signal = xr.DataArray(
        da.zeros((4, 50_000, 32), chunks=(1, -1, -1)), dims=("trial", "time", "channel")
    )
    assert signal.cpd.plan(memory="200MB").name == "blocks"
    assert signal.cpd.plan(memory="200MB", cost="normal").name == "stream"
    with dask.config.set({"array.chunk-size": "10MB"}):
        assert signal.cpd.plan().budget == 40_000_000
    assert trials().cpd.plan().name == "in-memory"
    with pytest.raises(TypeError, match="did you mean 'penalty'"):
        signal.cpd.plan(penality=1)


@pytest.mark.parametrize("memory", [None, "1MB"])
def test_nothing_is_computed_until_asked(memory):
    lazy = trials(300).chunk(time=100)
    with nothing_computed():
        result = lazy.cpd.segment(features="motion", memory=memory)
        text = repr(result) + result._repr_html_() + str(lazy.cpd.plan(memory=memory))
        merged = xr.merge([lazy, result.sel(trial=["t1", "t2"])], join="inner", compat="override")
    assert "dask.array" in text
    assert all(merged[name].chunks for name in [*result.data_vars, "breakpoint_time"])


@pytest.mark.parametrize("how", ["compute", "write"])
@pytest.mark.parametrize("scheduler", ["threads", "cluster"])
@pytest.mark.filterwarnings("ignore:Sending large graph")
def test_each_series_is_searched_once(request, tmp_path, how, scheduler):
    if scheduler == "cluster":
        request.getfixturevalue("client")
    search = CountedSearch(tmp_path / "log")
    result = trials().chunk(trial=(1, 3, 2), time=100).cpd.segment(search=search, penalty=3)
    result.compute() if how == "compute" else result.cpd.to_zarr(tmp_path / "out")
    assert search.count() == 6


def test_a_long_coordinate_is_in_the_graph_once():
    times = np.sort(np.random.default_rng(0).random(200_000))
    signal = xr.DataArray(
        da.zeros((50, len(times)), chunks=(1, -1)), {"time": times}, ("trial", "time")
    )
    graph = signal.cpd.segment().__dask_graph__()
    assert sum(len(cloudpickle.dumps(task)) for task in dict(graph).values()) < 2 * times.nbytes


def test_a_coordinate_in_several_chunks():
    times = np.datetime64("2024", "ns") + np.arange(2_200_000) * 10
    times[-10:] += 3
    signal = xr.DataArray(np.digitize(np.arange(len(times)), [1000, 2_199_996]), {"time": times})
    for lazy in (signal.chunk(), signal.drop_indexes("time").chunk(time=10**6)):
        result = lazy.cpd.segment(penalty=1, jump=4, max_breakpoints=2)
        np.testing.assert_array_equal(result.breakpoint_time, times[[1000, 2_199_996]])


def test_a_block_is_written_by_one_task(tmp_path):
    archive = trials(12).drop_vars("age").chunk(trial=2)
    tasks = []
    with Callback(pretask=lambda key, *_: tasks.append(key_split(key))):
        archive.cpd.segment(penalty=9).cpd.to_zarr(tmp_path)
    ours = [name for name in tasks if name.startswith("xcpd")]
    assert ours.count("xcpd-search") == ours.count("xcpd-write") == 6
    assert ours.count("xcpd-gather") == 3
    assert max(map(ours.count, ours)) == 6
    assert sum(ours.count(name) == 6 for name in set(ours)) <= 4
    assert_same(xcpd.open_segmentation(tmp_path), archive.cpd.segment(penalty=9))


def test_the_graph_grows_with_the_blocks_and_not_the_series():
    def size(series):
        lazy = xr.DataArray(
            da.zeros((series, 50), chunks=(series // 100, -1)), dims=("trial", "time")
        )
        graph = dict(lazy.cpd.segment().__dask_graph__())
        assert lazy.cpd.plan().tasks == len(graph) - 100
        return len(graph), len(cloudpickle.dumps(graph))

    assert size(10**6) == pytest.approx(size(1000), rel=0.1)


@pytest.mark.parametrize("memory", [None, "1MB", "20kB"])
def test_on_a_cluster(client, tmp_path, memory):
    archive = trials(6 if memory == "20kB" else 300)
    archive.chunk(time=60).to_zarr(tmp_path / "raw", consolidated=False)
    lazy = xr.open_zarr(tmp_path / "raw", consolidated=False)
    lazy.cpd.segment(memory=memory).cpd.to_zarr(tmp_path / "raw")
    expected = lazy.compute().cpd.segment()
    assert_same(xcpd.open_segmentation(tmp_path / "raw"), expected)
    assert_same(lazy.persist().cpd.segment(memory=memory), expected)


def test_warnings_and_errors_reach_the_client(client):
    signal = xr.DataArray([[np.inf, 0, 0]], dims=("trial", "time")).chunk()
    with pytest.raises(xcpd.SeriesError, match="trial=0: sample 0 is infinite") as raised:
        signal.cpd.segment(errors="raise").compute()
    assert pickle.loads(pickle.dumps(raised.value)).status == 3
    heard = threading.Event()
    client.subscribe_topic("warn", lambda event: "1 invalid" in str(event) and heard.set())
    time.sleep(0.2)  # the subscription is sent in a batch
    signal.cpd.segment().compute()
    assert heard.wait(20)


class FatalSearch(CountedSearch):
    """Ends its own worker, once, midway through the job."""

    def with_penalty(self, problem, penalty):
        if self.count() >= 150:
            try:
                self.log.with_name("died").touch(exist_ok=False)
            except FileExistsError:
                pass
            else:
                os._exit(1)
        return super().with_penalty(problem, penalty)


def test_a_killed_worker_changes_nothing(client, tmp_path):
    archive = trials(300)
    result = archive.chunk(time=60).cpd.segment(
        search=FatalSearch(tmp_path / "log"), penalty=3, memory="1MB"
    )
    result.cpd.to_zarr(tmp_path / "out")
    assert (tmp_path / "died").exists()
    assert_same(xcpd.open_segmentation(tmp_path / "out"), archive.cpd.segment(penalty=3))
