"""The folder that holds one result's staged files, on a disk or at an fsspec URL."""

import atexit
import contextlib
import functools
import glob
import os
import shutil
import sys
import tempfile
import threading
import time
import uuid
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import Any

import dask
import fsspec
from fsspec.implementations.local import LocalFileSystem

from xcpd._core.spool import RESERVE_BYTES

_POLL_SECONDS = 0.5
_ATTEMPTS = 5  # to make a file, since another task may remove its folder while that is empty


class Scratch:
    def __init__(self, parent: str | None) -> None:
        """With no `parent`, each worker uses its own temporary directory."""
        self.name, self._parent = f"xcpd-{uuid.uuid4().hex}", parent

    def _resolve(self) -> tuple[Any, str]:
        default = dask.config.get("temporary-directory", None) or tempfile.gettempdir()
        files, path = fsspec.url_to_fs(self._parent or os.fspath(default))
        return files, f"{path.rstrip('/')}/{self.name}"

    def is_on_disk(self) -> bool:
        return isinstance(self._resolve()[0], LocalFileSystem)

    def put(self, name: str, content: memoryview) -> None:
        """The file appears whole, or not at all."""
        files, folder = self._resolve()
        path = f"{folder}/{name}"
        if isinstance(files, LocalFileSystem):
            _put_on_disk(folder, path, content)
            return
        try:
            files.pipe_file(path, bytes(content))
        except FileNotFoundError:
            # Some file systems need folders. On S3, making them would create a mistyped bucket.
            if not files.exists(folder.rpartition("/")[0]):
                raise
            files.makedirs(path.rpartition("/")[0], exist_ok=True)
            files.pipe_file(path, bytes(content))

    def read(self, name: str, start: int, stop: int) -> bytes:
        files, folder = self._resolve()
        content: bytes = files.cat_file(f"{folder}/{name}", start=start, end=stop)
        if len(content) != stop - start:
            raise OSError(f"{folder}/{name} is cut short")
        return content

    def names_in(self, subfolder: str) -> list[str]:
        files, folder = self._resolve()
        paths = files.ls(f"{folder}/{subfolder}", detail=False, refresh=True)
        names = (path.rpartition("/")[2] for path in paths)
        return [f"{subfolder}/{name}" for name in names if not name.endswith(".partial")]

    def remove(self, names: list[str]) -> None:
        """And the folders that this leaves empty."""
        files, folder = self._resolve()
        _remove_files(files, [f"{folder}/{name}" for name in names], folder)

    def remove_when_unused(self, job: str) -> None:
        """Remove all that is left, once this object is dropped and no cluster runs the `job`."""
        # Resolved now: by then the configuration may name another place.
        remove = functools.partial(_remove_folder, *self._resolve())
        atexit.register(remove)
        weakref.finalize(self, _on_drop, remove, job).atexit = False


def _put_on_disk(folder: str, path: str, content: memoryview) -> None:
    partial = Path(f"{path}.{uuid.uuid4().hex}.partial")
    for _ in range(_ATTEMPTS):
        with contextlib.suppress(FileNotFoundError):
            os.makedirs(folder, mode=0o700, exist_ok=True)
            partial.parent.mkdir(exist_ok=True)
            partial.touch()
            break
    try:
        if content.nbytes and shutil.disk_usage(folder).free < content.nbytes + RESERVE_BYTES:
            raise OSError(f"there is too little room in {folder}")
        partial.write_bytes(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _remove_files(files: Any, paths: list[str], folder: str) -> None:
    on_disk = isinstance(files, LocalFileSystem)
    if paths and not on_disk and not glob.has_magic(folder):  # `rm` takes patterns
        with contextlib.suppress(FileNotFoundError):
            files.rm(paths)
            return
    for path in paths:
        with contextlib.suppress(FileNotFoundError):
            files.rm_file(path)
    if on_disk:
        for subfolder in (*{os.path.dirname(path) for path in paths}, folder):
            with contextlib.suppress(OSError):  # it is not empty
                os.rmdir(subfolder)


def _remove_folder(files: Any, folder: str) -> None:
    with contextlib.suppress(Exception):  # at exit, even the file system's event loop may be gone
        if isinstance(files, LocalFileSystem):
            shutil.rmtree(folder)
        else:
            files.invalidate_cache()
            _remove_files(files, files.find(folder), folder)


def _on_drop(remove: Callable[[], None], job: str) -> None:
    """After `persist`, the lazy result may be dropped while a cluster is still at work."""

    def finish(client: Any = None) -> None:
        with contextlib.suppress(Exception):  # a client that was closed runs nothing
            while client is not None:
                time.sleep(_POLL_SECONDS)
                if client.status != "running" or not client.run_on_scheduler(_is_running, job):
                    break
        atexit.unregister(remove)
        remove()

    try:
        client = sys.modules["distributed"].default_client()
    except (KeyError, ValueError):
        finish()
    else:
        # A finalizer may run in any thread, even that of the client, so it must not wait.
        threading.Thread(target=finish, args=[client], daemon=True).start()


def _is_running(job: str, dask_scheduler: Any) -> bool:
    task = dask_scheduler.tasks.get(job)
    return task is not None and task.state not in ("released", "erred")
