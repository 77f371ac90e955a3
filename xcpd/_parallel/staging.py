"""Chunks that tasks fetch for themselves, because Dask would hold them all at once.

Each chunk is read once and copied to a file, series by series, so that a task can pick out its
own. The files are only a cache: a task that does not find one recomputes the chunk from the
source. So a lost worker, a full disk or a folder that workers do not share cost time, and never
change the answer.
"""

import contextlib
import math
import os
import shutil
import tempfile
import uuid
import weakref
from typing import Any

import dask
import fsspec
import numpy as np
from dask.local import get_sync
from fsspec.implementations.local import LocalFileSystem
from numpy.typing import NDArray

from xcpd._core.spool import RESERVE_BYTES
from xcpd._parallel.archive import Region, Source, shape_of
from xcpd._parallel.notices import notify
from xcpd._parallel.reading import plain


class Fetcher:
    def __init__(self, source: Source, staging: str | bool) -> None:
        array = source.array
        self._graph, self._name, self._dtype = array.dask, array.name, array.dtype
        self._chunks, self._axes = source.chunks, len(source.series_shape)
        self.folder: str | None = None
        if staging is not False:
            # Where no folder is named, each worker resolves its own.
            self.folder = f"xcpd-{uuid.uuid4().hex}"
            self._parent = None if staging is True else staging
            # Resolved now: when the result is dropped, the configuration may name another place.
            files, parent = _resolve(self._parent)
            weakref.finalize(self, _remove, files, f"{parent}/{self.folder}")

    def stage(self, index: tuple[int, ...], chunk: Any) -> None:
        values = plain(chunk)
        if values.dtype != self._dtype:
            return
        files, stack = self._stack(index)
        with contextlib.suppress(OSError):
            if isinstance(files, LocalFileSystem):
                os.makedirs(os.path.dirname(stack), mode=0o700, exist_ok=True)
                os.makedirs(stack, exist_ok=True)
                if shutil.disk_usage(stack).free < values.nbytes + RESERVE_BYTES:
                    return
            with files.open(f"{stack}/{_name(index[self._axes :])}", "wb") as file:
                file.write(np.ascontiguousarray(values).reshape(-1).view(np.uint8).data)

    def fetch(self, index: tuple[int, ...], within: Region) -> NDArray[Any]:
        if self.folder is not None:
            with contextlib.suppress(OSError, EOFError):
                return self._read(index, within)
            notify(
                "staged chunks were not found, so the source is read again, which is slower; "
                "set staging= to a folder with room that all workers share",
                RuntimeWarning,
            )
        key = (self._name, *index)
        return plain(get_sync(self._graph.cull({key}), key))[within].copy()

    def release(self, stack: tuple[int, ...], block: tuple[int, ...], readers: int) -> None:
        """The last of a stack's readers removes its files."""
        if self.folder is None:
            return
        files, folder = self._stack(stack)
        with contextlib.suppress(OSError):
            files.makedirs(f"{folder}/read", exist_ok=True)
            files.pipe_file(f"{folder}/read/{_name(block)}", b"")
            if len(files.ls(f"{folder}/read", detail=False, refresh=True)) >= readers:
                files.rm(folder, recursive=True)
                files.rmdir(os.path.dirname(folder))

    def _stack(self, index: tuple[int, ...]) -> tuple[Any, str]:
        files, parent = _resolve(self._parent)
        return files, f"{parent}/{self.folder}/{_name(index[: self._axes])}"

    def _read(self, index: tuple[int, ...], within: Region) -> NDArray[Any]:
        shape = tuple(sizes[i] for sizes, i in zip(self._chunks, index, strict=True))
        series = np.arange(math.prod(shape[: self._axes])).reshape(shape[: self._axes])
        wanted = np.ravel(series[within])
        size = math.prod(shape[self._axes :]) * self._dtype.itemsize
        files, stack = self._stack(index)
        parts = []
        for run in np.split(wanted, np.flatnonzero(np.diff(wanted) > 1) + 1):
            start, stop = int(run[0]) * size, int(run[-1] + 1) * size
            parts.append(
                files.cat_file(f"{stack}/{_name(index[self._axes :])}", start=start, end=stop)
            )
            if len(parts[-1]) != stop - start:
                raise EOFError
        values = np.frombuffer(b"".join(parts), self._dtype)
        return values.reshape(shape_of(within) + shape[self._axes :])


def _name(index: tuple[int, ...]) -> str:
    return ".".join(map(str, index)) or "0"


def _resolve(parent: str | None) -> tuple[Any, str]:
    default = dask.config.get("temporary-directory", None) or tempfile.gettempdir()
    files, path = fsspec.url_to_fs(parent or os.fspath(default))
    return files, path.rstrip("/")


def _remove(files: Any, folder: str) -> None:
    # At exit the file system's event loop may be gone.
    with contextlib.suppress(OSError, RuntimeError):
        files.rm(folder, recursive=True)
