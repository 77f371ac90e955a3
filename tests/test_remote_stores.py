"""S3, against a server on this machine, and Icechunk."""

import gc
import inspect
import os

import fsspec
import icechunk
import icechunk.xarray
import pytest
import xarray as xr
from moto.server import ThreadedMotoServer

import xcpd
from tests.helpers import assert_same, trials

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata is currently not part")


@pytest.fixture
def s3(monkeypatch):
    """The storage options of a server with one bucket, "lab"."""
    server = ThreadedMotoServer("127.0.0.1", port=0, verbose=False)
    server.start()
    endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("AWS_CONFIG_FILE", os.devnull)
    monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", os.devnull)
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    options = {"key": "dummy", "secret": "dummy", "endpoint_url": endpoint}
    files = fsspec.filesystem("s3", **options)
    files.mkdir("lab")
    yield options
    files.rm("lab", recursive=True)
    server.stop()


def test_s3(s3, zarr_format):
    url, archive = "s3://lab/raw.zarr", trials()
    archive.chunk(trial=3).to_zarr(url, zarr_format=zarr_format, storage_options=s3)
    lazy = xr.open_zarr(url, storage_options=s3)
    lazy.cpd.segment(penalty=1).cpd.to_zarr(url, storage_options=s3, compute=False)
    with pytest.raises(ValueError, match="unfinished"):
        xcpd.open_segmentation(url, storage_options=s3)
    lazy.cpd.segment(penalty=1).cpd.to_zarr(url, storage_options=s3, resume=True)
    lazy.cpd.segment().cpd.to_zarr(url, storage_options=s3, overwrite=True)
    assert_same(xcpd.open_segmentation(url, storage_options=s3), archive.cpd.segment())
    assert_same(xr.open_zarr(url, group="cpd", storage_options=s3), archive.cpd.segment())
    xr.testing.assert_identical(xr.open_zarr(url, storage_options=s3).compute(), archive)


def test_staging_on_s3(s3, monkeypatch):
    monkeypatch.setitem(fsspec.config.conf, "s3", s3)
    archive = trials(300)
    result = archive.chunk(time=80).cpd.segment(penalty=3, memory="1MB", staging="s3://lab/scratch")
    assert_same(result, archive.cpd.segment(penalty=3))
    files = fsspec.filesystem("s3")
    assert not files.find("lab")

    # What a partial read leaves is removed from where it was put, whatever is configured by then.
    result.n_breakpoints[0].compute()
    assert files.find("lab")
    monkeypatch.delitem(fsspec.config.conf, "s3")
    del result
    gc.collect()
    assert not files.find("lab")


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
