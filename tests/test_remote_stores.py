"""S3 and HTTP, against servers on this machine, and Icechunk."""

import functools
import gc
import http.server
import inspect
import math
import threading

import fsspec
import icechunk
import icechunk.xarray
import pytest
import xarray as xr
import zarr
from zarr.core.sync import sync
from zarr.storage import FsspecStore

import xcpd
from tests.helpers import assert_same, trials
from tests.stores import few, one_step_each

pytestmark = pytest.mark.slow


def test_s3(s3, zarr_format):
    url, archive, options = "s3://lab/raw.zarr", one_step_each(), {"storage_options": s3.options}
    archive.chunk(series=4).to_zarr(url, zarr_format=zarr_format, **options)
    result = few(xr.open_zarr(url, **options).cpd.segment())
    result.cpd.to_zarr(url, compute=False, **options)
    with pytest.raises(ValueError, match="unfinished"):
        xcpd.open_segmentation(url, **options)
    result.cpd.to_zarr(url, resume=True, **options)
    xr.testing.assert_equal(xcpd.open_segmentation(url, **options), result)
    xr.testing.assert_equal(xr.open_zarr(url, group="cpd", **options), result)
    xr.testing.assert_identical(xr.open_zarr(url, **options).compute(), archive)


def tiny(penalty):
    return one_step_each(2).cpd.segment(penalty=penalty)[["penalty"]].drop_vars("series")


@pytest.mark.filterwarnings("ignore:Object at")
def test_brackets_in_a_name_are_not_a_pattern(s3):
    url, options = "s3://lab/study[2024]", {"storage_options": s3.options}
    neighbours = ["lab/study[2024]/run1/penalty/zarr.json", "lab/study2/run1/penalty/zarr.json"]
    for key in neighbours:
        s3.files.pipe_file(key, b'{"node_type": "array"}')
    for penalty in (1, 30):
        tiny(penalty).cpd.to_zarr(url, "run[1]", overwrite=True, **options)
    assert xcpd.open_segmentation(url, "run[1]", **options).penalty.values.tolist() == [30, 30]
    keys = s3.files.find("lab")
    assert set(neighbours) <= set(keys)
    assert not any("_next" in key for key in keys)


def test_deleting_that_only_seems_to_work(s3):
    url, options = "s3://lab/out.zarr", {"storage_options": s3.options}
    s3.forbids_deleting = True
    with pytest.warns(UserWarning, match="could not be deleted"):
        tiny(1).cpd.to_zarr(url, **options)
    with pytest.raises(PermissionError, match="permission to delete"):
        tiny(5).cpd.to_zarr(url, overwrite=True, **options)
    assert xcpd.open_segmentation(url, **options).penalty.values.tolist() == [5, 5]
    assert xr.open_zarr(url, group="cpd", **options).penalty.values.tolist() == [1, 1]


def test_a_stale_listing_hides_nothing(s3):
    url, elsewhere = "s3://lab/out.zarr", s3.options | {"skip_instance_cache": True}
    store = FsspecStore.from_url(url, s3.options)
    tiny(1).cpd.to_zarr(store)
    for folder in ("cpd", "cpd/penalty/c"):
        sync(store.fs._ls(f"lab/out.zarr/{folder}"))
    new = tiny(30).assign(extra=("series", [1, 2])).chunk(series=1)  # one more array, and chunk
    new.cpd.to_zarr(url, overwrite=True, storage_options=elsewhere)
    xr.testing.assert_identical(xcpd.open_segmentation(store).compute(), new)


def test_requests_grow_in_proportion_to_the_data(s3):
    """For a first write, and an overwrite. Each has some hundred requests whatever its size."""
    counts = {}
    for blocks in (4, 36):
        result = one_step_each(blocks).chunk(series=1).cpd.segment(penalty=30)
        for again in (False, True):
            s3.requests.clear()
            result.cpd.to_zarr(f"s3://lab/{blocks}", overwrite=again, storage_options=s3.options)
            counts[blocks, again] = s3.requests.copy()
        objects = [key for key in s3.files.find(f"lab/{blocks}") if "/c/" in key]
        # The labels, the eight small variables in batches, and the two coordinates.
        assert len(objects) == blocks + 8 * math.isqrt(blocks) + 2
    for again in (False, True):
        more = counts[36, again] - counts[4, again]  # for 64 more objects
        assert more["PUT"] <= 2 * 64
        assert more["GET"] <= 1.1 * 64
        assert more["LIST"] + more["DELETE"] <= 2


def test_the_requests_of_staging_grow_in_proportion_to_the_data(s3):
    counts = []
    for series in (150, 600):
        archive = one_step_each(series, 400)
        lazy = archive.chunk(time=12_000 // series)
        s3.requests.clear()
        result = lazy.cpd.segment(penalty=30, memory="500kB", staging="s3://lab/scratch[1]")
        assert_same(result, archive.cpd.segment(penalty=30))
        counts.append(s3.requests.total())
        assert not s3.files.find("lab")
    assert counts[1] <= 5 * counts[0]


def test_what_a_partial_read_staged_is_removed_from_where_it_was_put(s3, monkeypatch):
    monkeypatch.setitem(fsspec.config.conf, "s3", s3.options)
    lazy = one_step_each(300, 400).chunk(time=80)
    result = lazy.cpd.segment(penalty=30, memory="1MB", staging="s3://lab/scratch")
    result.n_breakpoints[0].compute()
    assert s3.files.find("lab")
    monkeypatch.delitem(fsspec.config.conf, "s3")
    del result
    gc.collect()
    assert not s3.files.find("lab")


def test_staging_creates_no_bucket(s3):
    archive = one_step_each(150, 400)
    result = archive.chunk(time=134).cpd.segment(penalty=30, memory="500kB", staging="s3://typo/x")
    with pytest.warns(RuntimeWarning, match="read again"):
        assert_same(result, archive.cpd.segment(penalty=30))
    assert s3.files.ls("") == ["lab"]


def test_a_web_server_that_lists_nothing(tmp_path, zarr_format):
    class Static(http.server.SimpleHTTPRequestHandler):
        def list_directory(self, path):
            self.send_error(404)

        def log_message(self, *arguments):
            pass

    result = one_step_each().cpd.segment(penalty=30)
    result.cpd.to_zarr(tmp_path / "labels", zarr_format=zarr_format)
    handler = functools.partial(Static, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        opened = xcpd.open_segmentation(f"http://127.0.0.1:{server.server_port}/labels")
        xr.testing.assert_identical(opened.compute(), result)
        server.shutdown()


@pytest.fixture
def repository(tmp_path):
    repository = icechunk.Repository.create(icechunk.local_filesystem_storage(str(tmp_path)))
    session = repository.writable_session("main")
    trials().to_zarr(session.store, consolidated=False, encoding={"acc": {"chunks": (2, 240, 3)}})
    session.commit("Add the recordings")
    return repository


@pytest.mark.parametrize("writer", ["xcpd", "xcpd on a cluster", "icechunk"])
def test_icechunk(request, repository, writer):
    if "cluster" in writer:
        request.getfixturevalue("client")
    archive = xr.open_zarr(repository.readonly_session("main").store, consolidated=False)
    result, session = archive.cpd.segment(), repository.writable_session("main")
    if writer == "icechunk":
        if "synchronizer" in inspect.getsource(icechunk.xarray) and (
            "synchronizer" not in inspect.signature(xr.backends.ZarrStore.open_group).parameters
        ):
            pytest.skip("this Icechunk's to_icechunk does not work with this xarray")
        icechunk.xarray.to_icechunk(result, session, group="cpd")
    else:
        archive.compute().cpd.segment(penalty=1).cpd.to_zarr(session)
        session.commit("Add a first try")
        session = repository.writable_session("main")
        with pytest.raises(FileExistsError, match="overwrite=True"):
            result.cpd.to_zarr(session)
        result.cpd.to_zarr(session, overwrite=True)
    if writer != "icechunk":
        committed = xcpd.open_segmentation(repository.readonly_session("main"))
        assert_same(committed, trials().cpd.segment(penalty=1))
    session.commit("Add the labels")
    latest = repository.readonly_session("main")
    assert_same(xcpd.open_segmentation(latest.store), trials().cpd.segment())
    xr.testing.assert_identical(xr.open_zarr(latest.store, consolidated=False).compute(), trials())


@pytest.mark.parametrize("scheduler", ["threads", "cluster"])
def test_icechunk_overwrites_a_result_with_one_that_is_read_from_it(request, repository, scheduler):
    result, session = trials().cpd.segment(), repository.writable_session("main")
    result.cpd.to_zarr(session)
    session.commit("Add the labels")
    session = repository.writable_session("main")
    source = session
    if scheduler == "cluster":
        request.getfixturevalue("client")
        source = repository.readonly_session("main")  # a writable session cannot go to workers
    xcpd.open_segmentation(source).assign_attrs(note="seen").cpd.to_zarr(session, overwrite=True)
    session.commit("Write them again")
    latest = repository.readonly_session("main")
    xr.testing.assert_identical(
        xcpd.open_segmentation(latest).compute(), result.assign_attrs(note="seen")
    )
    assert not list(zarr.open_group(latest.store, path="cpd", mode="r").groups())
