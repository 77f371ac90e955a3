"""Opening a zarr store, and the few operations that depend on the kind of store."""

import asyncio
import contextlib
import functools
import glob
import os
from collections.abc import Awaitable, Callable, Iterable
from typing import TypeGuard, TypeVar

import zarr
from fsspec.implementations.local import LocalFileSystem
from fsspec.mapping import FSMap
from zarr.abc.buffer import Buffer
from zarr.abc.store import Store
from zarr.buffer import default_buffer_prototype

# A store's methods are coroutines that must run on zarr's event loop, which owns its connections.
# zarr's public interface gives no access to that loop, so `sync` is the one name from outside that
# interface that xcpd imports at run time.
from zarr.core.sync import sync
from zarr.storage import FsspecStore, LocalStore, MemoryStore, ObjectStore, WrapperStore, ZipStore

from xcpd._core.types import Json

T = TypeVar("T")
R = TypeVar("R")

# How many requests run at once if zarr is configured to have no limit. A pool of workers needs some
# size. This is a round number, well above zarr's default limit of 10.
_CONCURRENCY_IF_UNLIMITED = 64


def open_store(given: object, storage_options: Json | None, *, writing: bool) -> Store:
    """Turn what a user gave as ``store`` into a zarr store.

    That may be a path, a URL, a ``UPath``, an fsspec mapper, a dict, an Icechunk session or a
    store.
    """
    if isinstance(given, os.PathLike) and not hasattr(given, "fs"):
        given = os.fspath(given)
    is_url = isinstance(given, str) and ("://" in given or "::" in given)
    if storage_options and not is_url:
        raise ValueError(f"storage_options are for a URL such as 's3://...', not for {given!r}")
    if writing and (isinstance(given, ZipStore) or str(given).endswith(".zip")):
        raise ValueError("a zip file cannot be written safely; write to a folder, then zip that")
    store: object
    if isinstance(given, str) and is_url and not given.startswith("file://"):
        store = FsspecStore.from_url(given, storage_options, read_only=not writing)
    elif isinstance(given, str):
        store = _open_path(given.removeprefix("file://"), writing=writing)
    elif hasattr(given, "fs") and hasattr(given, "protocol") and hasattr(given, "path"):
        # This is a UPath, from the package universal-pathlib.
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
    """Open a local folder or, for reading only, a zip file."""
    path = os.path.abspath(os.path.expanduser(path))  # workers may have another working directory
    if not (writing or os.path.exists(path)):
        raise FileNotFoundError(f"there is no store at {path}")
    if os.path.isfile(path) and not writing:
        return sync(ZipStore.open(path, mode="r"))
    return LocalStore(path, read_only=not writing)


def is_icechunk(store: object) -> bool:
    return type(store).__module__.split(".")[0] == "icechunk"


def concurrency() -> int:
    """How many requests to make to a store at once."""
    return int(zarr.config.get("async.concurrency") or _CONCURRENCY_IF_UNLIMITED)


def request_each(request: Callable[[T], Awaitable[R]], items: Iterable[T]) -> list[R]:
    """Make a request for each item, concurrently, and return the answers in order.

    If a request fails, no more are started. Its error is raised once those already running have
    ended.
    """
    waiting = list(enumerate(items))[::-1]
    answers: dict[int, R] = {}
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
    return [answers[number] for number in range(len(answers))]


def _unwrapped(store: Store) -> Store:
    """The store inside any wrappers, such as zarr's ``LoggingStore``."""
    while isinstance(store, WrapperStore):
        # zarr documents this attribute for wrappers, and has no public equivalent.
        store = store._store  # noqa: SLF001
    return store


def _fsspec_path(store: FsspecStore, key: str) -> str:
    return f"{store.path.rstrip('/')}/{key}"


def forget_listings(store: Store, key: str | None = None) -> None:
    """Drop fsspec's cached listings of the folders above `key`, or all of them if it is None.

    fsspec keeps listings for the life of a process, whatever other processes write. It consults
    them even when it is asked for a single key.
    """
    if isinstance(inner := _unwrapped(store), FsspecStore):
        files = getattr(inner.fs, "sync_fs", inner.fs)
        files.invalidate_cache(key and _fsspec_path(inner, key))


def _is_plain_folder(store: Store) -> TypeGuard[LocalStore]:
    """Whether this is an unwrapped local folder with synchronous methods (zarr 3.1.6 or later).

    Those methods avoid the round trip to zarr's event loop. That trip takes far longer than reading
    or writing a small file, and a write makes some hundreds of requests one after another.
    """
    return type(store) is LocalStore and hasattr(store, "set_sync")


async def fetch(store: Store, key: str) -> bytes | None:
    """Read a key's current value, or None if it does not exist."""
    forget_listings(store, key)
    return _as_bytes(await store.get(key, default_buffer_prototype()))


def get_keys(store: Store, keys: list[str]) -> list[bytes | None]:
    if _is_plain_folder(store) and store.root.is_dir():
        return [_as_bytes(store.get_sync(key)) for key in keys]
    return request_each(functools.partial(fetch, store), keys)


def _as_bytes(value: Buffer | None) -> bytes | None:
    return None if value is None else value.to_bytes()


def put_keys(store: Store, values: dict[str, bytes], *, if_absent: bool) -> None:
    buffer = default_buffer_prototype().buffer
    items = [(key, buffer.from_bytes(value)) for key, value in values.items()]
    if if_absent:
        forget_listings(store)
        request_each(lambda item: store.set_if_not_exists(*item), items)
    elif _is_plain_folder(store):
        for item in items:
            store.set_sync(*item)
    else:
        request_each(lambda item: store.set(*item), items)


def delete_keys(store: Store, keys: list[str]) -> None:
    """Delete exactly these keys, without treating any as a glob pattern.

    An ``FsspecStore`` on its own would take ``run[1]`` for a pattern, and delete ``run1``.
    """
    inner = _unwrapped(store)
    if _is_plain_folder(store):
        for key in keys:
            store.delete_sync(key)
        return
    if not isinstance(inner, FsspecStore) or not keys:
        request_each(store.delete, keys)
        return
    files, paths = inner.fs, [_fsspec_path(inner, key) for key in keys]

    async def delete_literally(path: str) -> None:
        with contextlib.suppress(FileNotFoundError):
            # fsspec's documented coroutines all have names that begin with an underscore.
            await files._rm_file(path)  # noqa: SLF001

    if any(map(glob.has_magic, paths)):
        request_each(delete_literally, paths)
    elif store is not inner:
        request_each(store.delete, keys)
    else:
        try:
            # A bulk deletion, since S3 deletes up to a thousand objects in one request.
            request_each(files._rm, [paths])  # noqa: SLF001 - the coroutine behind `rm`
        except FileNotFoundError:
            request_each(delete_literally, paths)


def remove_empty_folders(store: Store, path: str) -> None:
    """Remove the empty folders at and below `path`, if the store is on a local disk.

    Deleting keys leaves their folders behind, and zarr warns about each as an unknown object.
    """
    inner = _unwrapped(store)
    root: str | os.PathLike[str]
    if isinstance(inner, LocalStore):
        root = inner.root
    elif isinstance(inner, ObjectStore) and type(inner.store).__name__ == "LocalStore":
        root = inner.store.prefix or "/"  # type: ignore[attr-defined]
    elif isinstance(inner, FsspecStore) and isinstance(
        getattr(inner.fs, "sync_fs", None), LocalFileSystem
    ):
        root = inner.path
    else:
        return
    for folder, _, files in os.walk(os.path.join(root, path), topdown=False):
        if not files:
            with contextlib.suppress(OSError):  # it is not empty
                os.rmdir(folder)
