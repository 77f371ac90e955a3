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
from typing import TYPE_CHECKING

import dask
import fsspec
from fsspec import AbstractFileSystem
from fsspec.implementations.local import LocalFileSystem

from xcpd._core.spool import RESERVE_BYTES

if TYPE_CHECKING:
    from distributed import Client, Scheduler

# How often a cluster is asked whether a job still runs. This round number only delays the clean-up.
_POLL_SECONDS = 0.5
# How often creating a file is tried, since another task may remove its folder while that is still
# empty. It is a small round number.
_ATTEMPTS = 5
_OWNER_ONLY = 0o700  # the folder holds the user's data, often in a shared temporary directory


class Scratch:
    def __init__(self, parent: str | None) -> None:
        """Name a new folder in `parent`, or with None in each worker's temporary directory."""
        self.name, self._parent = f"xcpd-{uuid.uuid4().hex}", parent

    def _filesystem_and_folder(self) -> tuple[AbstractFileSystem, str]:
        default = dask.config.get("temporary-directory", None) or tempfile.gettempdir()
        files, path = fsspec.url_to_fs(self._parent or os.fspath(default))
        return files, f"{path.rstrip('/')}/{self.name}"

    def is_on_disk(self) -> bool:
        return isinstance(self._filesystem_and_folder()[0], LocalFileSystem)

    def put(self, name: str, content: memoryview) -> None:
        """Write a file atomically: a reader finds all of it, or no file."""
        files, folder = self._filesystem_and_folder()
        path = f"{folder}/{name}"
        if isinstance(files, LocalFileSystem):
            _put_on_disk(folder, path, content)
            return
        try:
            files.pipe_file(path, bytes(content))
        except FileNotFoundError:
            # Some file systems need the folders to be created first. Do that only if the parent
            # exists, because on S3 it would otherwise create a bucket whose name was mistyped.
            if not files.exists(folder.rpartition("/")[0]):
                raise
            files.makedirs(path.rpartition("/")[0], exist_ok=True)
            files.pipe_file(path, bytes(content))

    def read(self, name: str, start: int, stop: int) -> bytes:
        """Read a range of a file's bytes. A file that is too short raises an OSError."""
        files, folder = self._filesystem_and_folder()
        content: bytes = files.cat_file(f"{folder}/{name}", start=start, end=stop)
        if len(content) != stop - start:
            raise OSError(f"{folder}/{name} is cut short")
        return content

    def names_in(self, subfolder: str) -> list[str]:
        """The names, relative to this folder, of the completely written files in a subfolder."""
        files, folder = self._filesystem_and_folder()
        paths = files.ls(f"{folder}/{subfolder}", detail=False, refresh=True)
        names = (path.rpartition("/")[2] for path in paths)
        return [f"{subfolder}/{name}" for name in names if not name.endswith(".partial")]

    def remove(self, names: list[str]) -> None:
        """Remove files, and the folders that this leaves empty."""
        files, folder = self._filesystem_and_folder()
        _remove_files(files, [f"{folder}/{name}" for name in names], folder)

    def remove_when_unused(self, job: str) -> None:
        """Arrange to remove the folder when it is no longer needed, or else at exit.

        It is needed until this object has been garbage collected and no cluster runs the `job`.
        """
        # Find the folder now, because by the time of removal the configuration may have changed.
        remove = functools.partial(_remove_folder, *self._filesystem_and_folder())
        atexit.register(remove)
        weakref.finalize(self, _remove_when_job_ends, remove, job).atexit = False


def _put_on_disk(folder: str, path: str, content: memoryview) -> None:
    """Write to a temporary name and then rename, unless the disk would be left nearly full."""
    partial = Path(f"{path}.{uuid.uuid4().hex}.partial")
    for _ in range(_ATTEMPTS):
        with contextlib.suppress(FileNotFoundError):
            os.makedirs(folder, mode=_OWNER_ONLY, exist_ok=True)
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


def _remove_files(files: AbstractFileSystem, paths: list[str], folder: str) -> None:
    on_disk = isinstance(files, LocalFileSystem)
    if paths and not on_disk and not glob.has_magic(folder):  # `rm` would expand a glob pattern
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


def _remove_folder(files: AbstractFileSystem, folder: str) -> None:
    with contextlib.suppress(Exception):  # at exit, even the file system's event loop may be gone
        if isinstance(files, LocalFileSystem):
            shutil.rmtree(folder)
        else:
            files.invalidate_cache()
            _remove_files(files, files.find(folder), folder)


def _remove_when_job_ends(remove: Callable[[], None], job: str) -> None:
    """Call `remove` now or, if there is a cluster, once it no longer runs the `job`.

    After ``persist``, the lazy result may be garbage collected while the cluster still computes it.
    """

    def finish(client: "Client | None" = None) -> None:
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
        # A finalizer may run in any thread, even the client's own, so it must not block.
        threading.Thread(target=finish, args=[client], daemon=True).start()


def _is_running(job: str, dask_scheduler: "Scheduler") -> bool:
    """Whether the task `job` is still needed. This runs on the scheduler."""
    task = dask_scheduler.tasks.get(job)
    return task is not None and task.state not in ("released", "erred")
