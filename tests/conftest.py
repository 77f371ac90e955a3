import dask
import pytest
from hypothesis import HealthCheck, settings

from tests.catalogue import NEVER_CACHED
from tests.helpers import trials
from tests.stores import s3_server

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=60,
    suppress_health_check=list(HealthCheck),
)  # fmt: skip
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """Mark as slow what needs a server, or a cost that is compiled afresh in every process."""
    for item in items:
        parameters = item.callspec.params.values() if hasattr(item, "callspec") else ()
        compiles = any(each is entry for each in parameters for entry in NEVER_CACHED)
        if compiles or {"cluster", "s3"} & set(getattr(item, "fixturenames", ())):
            item.add_marker(pytest.mark.slow)


@pytest.fixture
def data(request):
    folder = request.config.getoption("--data")
    if folder is None:
        pytest.skip("needs --data")
    return folder


@pytest.fixture(scope="session")
def cluster():
    from distributed import LocalCluster

    # It lives as long as the tests, and with its usual monitoring an idle worker is far from idle.
    quiet = {
        "distributed.worker.profile.enabled": False,
        "distributed.admin.tick.interval": "1s",
        "distributed.admin.system-monitor.interval": "10s",
        "distributed.worker.memory.monitor-interval": "2s",
    }
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set(quiet),
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
    ):
        yield cluster


@pytest.fixture
def client(cluster):
    from distributed import Client

    with Client(cluster) as client:
        client.wait_for_workers(2)
        yield client


@pytest.fixture
def s3():
    """A server with one empty bucket, "lab"."""
    server = s3_server()
    server.reset()
    return server


@pytest.fixture(params=[2, 3], ids="v{}".format)
def zarr_format(request):
    return request.param


@pytest.fixture
def raw(tmp_path, zarr_format):
    trials().chunk(trial=2).to_zarr(tmp_path / "raw", zarr_format=zarr_format, consolidated=True)
    return tmp_path / "raw"
