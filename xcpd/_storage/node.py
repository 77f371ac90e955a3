"""A path in a zarr store, and the plain keys below it."""

import json
import os
import uuid
from collections.abc import AsyncIterator, Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from fsspec.mapping import FSMap
from zarr.abc.store import Store
from zarr.core.buffer import default_buffer_prototype
from zarr.core.common import concurrent_map
from zarr.core.sync import sync
from zarr.storage import FsspecStore, LocalStore, MemoryStore, ZipStore

DOCUMENTS = (".zattrs", ".zgroup", ".zarray", "zarr.json")
"""The keys that hold metadata. Those that make a node visible come last."""
_CONCURRENCY = 16


def open_store(given: Any, storage_options: dict[str, Any] | None, *, writing: bool) -> Store:
    given = os.fspath(given) if isinstance(given, os.PathLike) else given
    is_url = isinstance(given, str) and ("://" in given or "::" in given)
    if storage_options and not is_url:
        raise ValueError(f"storage_options are for a URL such as 's3://...', not for {given!r}")
    if writing and (isinstance(given, ZipStore) or str(given).endswith(".zip")):
        raise ValueError("a zip file cannot be written safely; write to a folder, then zip that")
    store: Any
    if is_url and not given.startswith("file://"):
        store = FsspecStore.from_url(given, storage_options, read_only=not writing)
    elif isinstance(given, str):
        # Absolute, because workers may have another working directory.
        path = os.path.abspath(os.path.expanduser(given.removeprefix("file://")))
        if not (writing or os.path.exists(path)):
            raise FileNotFoundError(f"there is no store at {path}")
        if os.path.isfile(path) and not writing:
            return sync(ZipStore.open(path, mode="r"))
        store = LocalStore(path, read_only=not writing)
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


def is_icechunk(store: object) -> bool:
    return type(store).__module__.split(".")[0] == "icechunk"


@dataclass(frozen=True)
class Node:
    store: Store
    path: str = ""

    @classmethod
    def at(cls, store: Store, group: str | None) -> "Node":
        if not isinstance(group, str | None):
            raise TypeError(f"group must be a name such as 'cpd', not {group!r}")
        node = cls(store)
        for name in filter(None, (group or "").split("/")):
            node /= checked_name(name)
        return node

    def __truediv__(self, name: str) -> "Node":
        return replace(self, path=self._key(name))

    def __str__(self) -> str:
        return f"the group {self.path!r} of {self.store}" if self.path else str(self.store)

    def ancestors(self) -> list["Node"]:
        """From the root down."""
        names = self.path.split("/") if self.path else []
        return [replace(self, path="/".join(names[:depth])) for depth in range(len(names))]

    def _file(self, key: str) -> Path | None:
        """A local file is handled directly: a trip through zarr's event loop takes far longer."""
        return self.store.root / self._key(key) if type(self.store) is LocalStore else None

    def get(self, key: str) -> bytes | None:
        if (file := self._file(key)) is not None:
            return file.read_bytes() if file.is_file() else None
        value = sync(self.store.get(self._key(key), default_buffer_prototype()))
        return None if value is None else value.to_bytes()

    def put(self, key: str, value: bytes) -> None:
        """In one atomic step."""
        if (file := self._file(key)) is None:
            sync(
                self.store.set(self._key(key), default_buffer_prototype().buffer.from_bytes(value))
            )
            return
        partial = f"{file}.{uuid.uuid4().hex}.partial"
        if not os.path.isdir(folder := os.path.dirname(partial)):
            os.makedirs(folder, exist_ok=True)
        with open(partial, "wb") as opened:
            opened.write(value)
        os.replace(partial, file)

    def get_json(self, key: str) -> Any:
        value = self.get(key)
        return None if value is None else json.loads(value)

    def put_json(self, key: str, value: Any) -> None:
        self.put(key, json.dumps(value, indent=2).encode())

    def list_keys(self) -> set[str]:
        prefix = self._key("")
        keys = sync(_collect(self.store.list_prefix(prefix)))
        return {key.removeprefix(prefix) for key in keys if key.startswith(prefix)}

    def members(self) -> set[str]:
        """The names directly below, less metadata and what a killed write left of it."""
        return self._names() - set(DOCUMENTS) - self.leftovers()

    def leftovers(self) -> set[str]:
        """The temporary files of atomic writes that were killed."""
        return {name for name in self._names() if name.endswith(".partial")}

    def _names(self) -> set[str]:
        return set(filter(None, sync(_collect(self.store.list_dir(self.path)))))

    def delete(self, keys: Iterable[str]) -> None:
        if doomed := [(self._key(key),) for key in keys]:
            sync(concurrent_map(doomed, self.store.delete, _CONCURRENCY))

    def erase(self) -> None:
        """Remove this array or group. It stops being visible before it loses any data."""
        for key in DOCUMENTS[::-1] if self.get(".zarray") else DOCUMENTS:
            self.delete([key])
        sync(self.store.delete_dir(self.path))

    def copy_array_to(self, target: "Node") -> None:
        """It becomes visible only once it has all its data."""

        async def copy(key: str) -> None:
            value = await self.store.get(self._key(key), default_buffer_prototype())
            if value is None:
                raise FileNotFoundError(f"{self._key(key)} vanished from {self.store}")
            await target.store.set(target._key(key), value)

        keys = self.list_keys()
        sync(concurrent_map([(key,) for key in keys - set(DOCUMENTS)], copy, _CONCURRENCY))
        for key in filter(keys.__contains__, DOCUMENTS):
            sync(copy(key))

    def zarr_format(self) -> int | None:
        """None if no group or array is here."""
        if self.get("zarr.json") is not None:
            return 3
        return None if self.get(".zgroup") is None and self.get(".zarray") is None else 2

    def is_array(self) -> bool:
        document = self.get_json("zarr.json") or {}
        return document.get("node_type") == "array" or self.get(".zarray") is not None

    def attributes(self) -> dict[str, Any]:
        document = self.get_json("zarr.json")
        return (document.get("attributes") if document else self.get_json(".zattrs")) or {}

    def make_group(self, zarr_format: int, attributes: dict[str, Any]) -> None:
        """The attributes change in one atomic step."""
        if zarr_format == 3:
            document = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
            self.put_json("zarr.json", document)
        else:
            self.put_json(".zattrs", attributes)
            self.put_json(".zgroup", {"zarr_format": 2})

    def _key(self, key: str) -> str:
        return f"{self.path}/{key}" if self.path else key


def checked_name(name: object) -> str:
    """A user's name becomes part of a path, where it must stay one plain name."""
    reserved = ("", "zarr.json", "_next")
    if (
        not isinstance(name, str)
        or name in reserved
        or name.startswith((".", "__"))
        or name.endswith(".partial")
        or any(character in name for character in "/\\\0")
    ):
        raise ValueError(f"{name!r} cannot be a name in a zarr store; rename it to a plain word")
    return name


async def _collect(items: AsyncIterator[str]) -> list[str]:
    try:
        return [item async for item in items]
    except FileNotFoundError:
        return []
