"""Opening a zarr store, and the few steps in which kinds of store differ."""

import asyncio
import contextlib
import functools
import glob
import os
from collections.abc import Awaitable, Callable, Iterable
from typing import Any, TypeVar

import zarr
from fsspec.implementations.local import LocalFileSystem
from fsspec.mapping import FSMap
from zarr.abc.buffer import Buffer
from zarr.abc.store import Store
from zarr.buffer import default_buffer_prototype

# A store's methods are coroutines, and its connections belong to zarr's event loop. This is the
# one name from outside zarr's public interface, which has no other way to that loop.
from zarr.core.sync import sync
from zarr.storage import FsspecStore, LocalStore, MemoryStore, ObjectStore, WrapperStore, ZipStore

T = TypeVar("T")
R = TypeVar("R")


def open_store(given: Any, storage_options: dict[str, Any] | None, *, writing: bool) -> Store:
    if isinstance(given, os.PathLike) and not hasattr(given, "fs"):
        given = os.fspath(given)
    is_url = isinstance(given, str) and ("://" in given or "::" in given)
    if storage_options and not is_url:
        raise ValueError(f"storage_options are for a URL such as 's3://...', not for {given!r}")
    if writing and (isinstance(given, ZipStore) or str(given).endswith(".zip")):
        raise ValueError("a zip file cannot be written safely; write to a folder, then zip that")
    store: Any
    if is_url and not given.startswith("file://"):
        store = FsspecStore.from_url(given, storage_options, read_only=not writing)
    elif isinstance(given, str):
        store = _open_path(given.removeprefix("file://"), writing=writing)
    elif hasattr(given, "fs") and hasattr(given, "protocol"):  # of universal-pathlib
        if isinstance(given.fs, LocalFileSystem):
            return _open_path(given.path, writing=writing)
        store = FsspecStore.from_mapper(given.fs.get_mapper(given.path), read_only=not writing)
    elif isinstance(given, FSMap):
        store = FsspecStore.from_mapper(given, read_only=not writing)
    elif isinstance(given, dict):
        store = MemoryStore(given, read_only=not writing)
    else:
        store = getattr(given, "store", given) if is_icechunk(given) else given
    if not isinstance(store, Store):
        raise TypeError(f"store must be a path, a URL or a zarr store, not {given!r}")
    if writing and store.read_only:
        raise ValueError(f"the store {store} is read-only; open it for writing")
    return store


def _open_path(path: str, *, writing: bool) -> Store:
    path = os.path.abspath(os.path.expanduser(path))  # workers may have another working directory
    if not (writing or os.path.exists(path)):
        raise FileNotFoundError(f"there is no store at {path}")
    if os.path.isfile(path) and not writing:
        return sync(ZipStore.open(path, mode="r"))
    return LocalStore(path, read_only=not writing)


def is_icechunk(store: object) -> bool:
    return type(store).__module__.split(".")[0] == "icechunk"


def concurrency() -> int:
    return int(zarr.config.get("async.concurrency") or 64)  # None stands for no limit


def each(request: Callable[[T], Awaitable[R]], items: Iterable[T]) -> list[R]:
    """Make a request for each item, as many at once as zarr is configured to.

    If one fails, no more are begun, and the error is raised only when none is still under way.
    """
    waiting = list(enumerate(items))[::-1]
    answers: list[Any] = [None] * len(waiting)
    errors: list[BaseException] = []

    async def work() -> None:
        while waiting and not errors:
            number, item = waiting.pop()
            try:
                answers[number] = await request(item)
            except BaseException as error:
                errors.append(error)

    async def together() -> None:
        await asyncio.gather(*(work() for _ in range(min(len(waiting), concurrency()))))

    if waiting:
        sync(together(), timeout=zarr.config.get("async.timeout"))
    if errors:
        raise errors[0]
    return answers


def _unwrapped(store: Store) -> Store:
    while isinstance(store, WrapperStore):
        store = store._store  # the attribute that zarr documents for wrappers
    return store


def forget_listings(store: Store, key: str | None = None) -> None:
    """Of the folders above a key, or of all.

    fsspec keeps listings for the life of a process, whatever other processes write. It answers
    from them even when it is asked for one key.
    """
    if isinstance(inner := _unwrapped(store), FsspecStore):
        files = getattr(inner.fs, "sync_fs", inner.fs)
        files.invalidate_cache(key and f"{inner.path.rstrip('/')}/{key}")


def _is_plain_folder(store: Store) -> bool:
    """For those, zarr has methods that spare the trip to its event loop, from release 3.1.6.

    That trip takes far longer than a small file does, and a write makes some hundreds in a row.
    """
    return type(store) is LocalStore and hasattr(store, "set_sync")


async def fetch(store: Store, key: str) -> bytes | None:
    forget_listings(store, key)
    return _as_bytes(await store.get(key, default_buffer_prototype()))


def get_keys(store: Any, keys: list[str]) -> list[bytes | None]:
    if _is_plain_folder(store) and store.root.is_dir():
        return [_as_bytes(store.get_sync(key)) for key in keys]
    return each(functools.partial(fetch, store), keys)


def _as_bytes(value: Buffer | None) -> bytes | None:
    return None if value is None else value.to_bytes()


def put_keys(store: Any, values: dict[str, bytes], *, if_absent: bool) -> None:
    buffer = default_buffer_prototype().buffer
    items = [(key, buffer.from_bytes(value)) for key, value in values.items()]
    if if_absent:
        forget_listings(store)
        each(lambda item: store.set_if_not_exists(*item), items)
    elif _is_plain_folder(store):
        for item in items:
            store.set_sync(*item)
    else:
        each(lambda item: store.set(*item), items)


def delete_keys(store: Any, keys: list[str]) -> None:
    """Delete these very keys. An FsspecStore would take ``run[1]`` for a pattern: run1."""
    inner = _unwrapped(store)
    if _is_plain_folder(store):
        for key in keys:
            store.delete_sync(key)
        return
    if not isinstance(inner, FsspecStore) or not keys:
        each(store.delete, keys)
        return
    files, paths = inner.fs, [f"{inner.path.rstrip('/')}/{key}" for key in keys]

    async def delete_literally(path: str) -> None:
        with contextlib.suppress(FileNotFoundError):
            await files._rm_file(path)  # fsspec's asynchronous methods all have such names

    if any(map(glob.has_magic, paths)):
        each(delete_literally, paths)
    elif store is not inner:
        each(store.delete, keys)
    else:
        try:
            each(files._rm, [paths])  # S3 deletes a thousand objects in one request
        except FileNotFoundError:
            each(delete_literally, paths)


def remove_empty_folders(store: Store, path: str) -> None:
    """On a local disk, keys leave folders behind, and zarr warns of each as an unknown object."""
    inner: Any = _unwrapped(store)
    root: Any
    if isinstance(inner, LocalStore):
        root = inner.root
    elif isinstance(inner, ObjectStore) and type(inner.store).__name__ == "LocalStore":
        root = inner.store.prefix or "/"  # type: ignore[attr-defined]
    elif isinstance(getattr(getattr(inner, "fs", None), "sync_fs", None), LocalFileSystem):
        root = inner.path
    else:
        return
    for folder, _, files in os.walk(os.path.join(root, path), topdown=False):
        if not files:
            with contextlib.suppress(OSError):  # it is not empty
                os.rmdir(folder)
