"""Stores and inputs that fail on demand, and an S3 server on this machine."""

import asyncio
import collections
import functools
import logging
import os
import threading

import fsspec
import numpy as np
import xarray as xr
from zarr.storage import WrapperStore


def one_step_each(n_series=8, n_samples=120, seed=0):
    random = np.random.default_rng(seed)
    steps = np.arange(n_samples) >= random.integers(10, n_samples - 10, (n_series, 1))
    values = 9.0 * steps + random.normal(size=(n_series, n_samples))
    coords = {"series": np.arange(n_series), "time": np.arange(n_samples)}
    return xr.Dataset({"y": (("series", "time"), values)}, coords)


def few(result):
    """The labels, a small variable and the coordinates are enough to pass through every state."""
    return result[["segment", "n_breakpoints"]]


def reading(archive, hook):
    """The same lazy archive, which calls `hook` with the number of each chunk that is read."""

    def read(chunk, block_id=None):
        hook(block_id[0])
        return chunk

    return archive.copy(data={"y": archive.y.data.map_blocks(read, meta=archive.y.data._meta)})


class Killed(BaseException):
    """No `except Exception` may tidy up after it, as none would after a kill."""


def failing_at(archive, number):
    def hook(chunk):
        if chunk == number:
            raise Killed

    return reading(archive, hook)


class Watched(WrapperStore):
    """Calls `hook` with each key just before it is changed. The hook may write, block or raise."""

    def __init__(self, store, hook):
        super().__init__(store)
        self.hook = hook

    def with_read_only(self, read_only=False):
        return self._store.with_read_only(read_only)

    async def set(self, key, value):
        await asyncio.to_thread(self.hook, key)
        await self._store.set(key, value)

    async def set_if_not_exists(self, key, value):
        await asyncio.to_thread(self.hook, key)
        await self._store.set_if_not_exists(key, value)

    async def delete(self, key):
        await asyncio.to_thread(self.hook, key)
        await self._store.delete(key)


def dying(store, changes):
    """It accepts so many changes and then none, as if the process had been killed."""
    allowed = iter(range(changes))

    def hook(key):
        if next(allowed, None) is None:
            raise Killed

    return Watched(store, hook)


class S3:
    """It counts requests, and runs until the process ends, since clean-up code runs late."""

    def __init__(self):
        from moto.server import create_backend_app
        from werkzeug.serving import make_server

        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        self._moto = create_backend_app("s3")
        self.requests, self.forbids_deleting = collections.Counter(), False
        server = make_server("127.0.0.1", 0, self._respond, threaded=True)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        endpoint = os.environ["AWS_ENDPOINT_URL"] = f"http://127.0.0.1:{server.server_port}"
        self.options = {"key": "dummy", "secret": "dummy", "endpoint_url": endpoint}
        self.files = fsspec.filesystem("s3", use_listings_cache=False, **self.options)
        self.files.mkdir("lab")

    def _respond(self, request, start):
        query, kind = request["QUERY_STRING"], request["REQUEST_METHOD"]
        kind = "LIST" if "list-type" in query else "DELETE" if query.startswith("delete") else kind
        self.requests[kind] += 1
        if kind == "DELETE" and self.forbids_deleting:
            # S3 reports this within a successful reply, which s3fs does not read.
            request["wsgi.input"].read(int(request["CONTENT_LENGTH"]))
            start("200 OK", [("Content-Type", "application/xml")])
            return [b"<DeleteResult><Error><Code>AccessDenied</Code></Error></DeleteResult>"]
        return self._moto(request, start)

    def reset(self):
        self.forbids_deleting = False
        keys = self.files.find("lab")
        objects = [{"Key": key.removeprefix("lab/")} for key in keys]
        if objects:
            self.files.call_s3("delete_objects", Bucket="lab", Delete={"Objects": objects})
        self.requests.clear()


s3_server = functools.cache(S3)
