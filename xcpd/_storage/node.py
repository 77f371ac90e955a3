"""A path in a zarr store, and the plain keys below it."""

import json
import re
from collections.abc import AsyncIterator, Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import zarr
from zarr.abc.store import Store

from xcpd._storage import stores

DOCUMENTS = (".zattrs", ".zgroup", ".zarray", "zarr.json")
"""The keys that hold metadata. Those that make a node visible come last."""
NEXT = "_next"
"""The subgroup of a result in which its replacement is prepared."""
PARTIAL = re.compile(r".*\.[0-9a-f]{32}\.partial")
"""What is left in a folder when zarr is killed while it writes a key."""


@dataclass(frozen=True)
class Node:
    store: Store
    path: str = ""
    only_format: int | None = None
    """The store's zarr format, once it is known. Writing needs it, and it spares reading the
    other's keys."""

    @classmethod
    def at(cls, store: Store, group: str | None) -> "Node":
        if not isinstance(group, str | None):
            raise TypeError(f"group must be a name such as 'cpd', not {group!r}")
        node = cls(store)
        for name in filter(None, (group or "").split("/")):
            node /= checked_name(name)
        return node

    def __truediv__(self, name: str) -> "Node":
        return replace(self, path=self.key(name))

    def __str__(self) -> str:
        return f"the group {self.path!r} of {self.store}" if self.path else str(self.store)

    def key(self, key: str) -> str:
        return f"{self.path}/{key}" if self.path else key

    def ancestors(self) -> list["Node"]:
        """From the root down."""
        names = self.path.split("/") if self.path else []
        return [replace(self, path="/".join(names[:depth])) for depth in range(len(names))]

    async def fetch(self, key: str) -> bytes | None:
        return await stores.fetch(self.store, self.key(key))

    def get(self, key: str) -> bytes | None:
        return self.get_many([key]).get(key)

    def get_many(self, keys: Iterable[str]) -> dict[str, bytes]:
        """Those that exist."""
        keys = list(keys)
        values = zip(keys, stores.get_keys(self.store, list(map(self.key, keys))), strict=True)
        return {key: value for key, value in values if value is not None}

    def put_many(self, values: Mapping[str, bytes], *, if_absent: bool = False) -> None:
        """Each key in one atomic step. Keys that make a node visible are written last."""
        last = [key for key in values if key.rpartition("/")[2] in DOCUMENTS[1:]]
        for keys in (values.keys() - last, last):
            some = {self.key(key): values[key] for key in sorted(keys)}
            stores.put_keys(self.store, some, if_absent=if_absent)

    def get_json(self, key: str) -> Any:
        value = self.get(key)
        return None if value is None else json.loads(value)

    def put_json(self, key: str, value: Any) -> None:
        self.put_many({key: as_json(value)})

    def list_keys(self) -> set[str]:
        prefix = self.key("")
        keys = self._list(self.store.list_prefix, prefix)
        return {key.removeprefix(prefix) for key in keys if key.startswith(prefix)}

    def names(self) -> set[str]:
        """Of the keys and the folders directly below."""
        return set(filter(None, self._list(self.store.list_dir, self.path)))

    def members(self) -> set[str]:
        """The names directly below, less metadata and what a killed write left of it."""
        return {n for n in self.names() if n not in DOCUMENTS and not PARTIAL.fullmatch(n)}

    def _list(self, method: Callable[[str], AsyncIterator[str]], prefix: str) -> list[str]:
        async def collect(prefix: str) -> list[str]:
            try:
                return [item async for item in method(prefix)]
            except FileNotFoundError:
                return []

        stores.forget_listings(self.store)
        return stores.each(collect, [prefix])[0]

    def holds(self, member: str) -> bool:
        """Whether a member has any key, and is not only an empty folder."""
        below = self / member
        return self.get(member) is not None or any(map(below.holds, sorted(below.names())))

    def delete(self, keys: Iterable[str]) -> None:
        """A store may report success and delete nothing; see `unpublish`."""
        stores.delete_keys(self.store, [self.key(key) for key in sorted(keys)])

    def unpublish(self, keys: Iterable[str]) -> None:
        """Delete keys of metadata, and see that they are gone. Those that make a node visible go
        first."""
        keys = set(keys)
        last = {key for key in keys if key.endswith(".zattrs")}
        self.delete(keys - last)
        self.delete(last)
        if left := self.get_many(keys):
            raise PermissionError(
                f"{self.key(min(left))} is still in {self.store} after it was deleted; replacing "
                "what is stored needs the permission to delete"
            )

    def remove_empty_folders(self) -> None:
        stores.remove_empty_folders(self.store, self.path)

    def documents(self) -> dict[str, Any]:
        """The metadata of the group or array here, by its keys."""
        found = {} if self.only_format == 2 else self.get_many(["zarr.json"])
        if not found and self.only_format != 3:
            found = self.get_many(DOCUMENTS[:-1])
        return {key: json.loads(value) for key, value in found.items()}

    def zarr_format(self) -> int | None:
        """None if no group or array is here."""
        return format_of(self.documents())

    def is_array(self) -> bool:
        return describes_array(self.documents())

    def attributes(self) -> dict[str, Any]:
        return attributes_in(self.documents())

    def make_group(self, attributes: dict[str, Any], *, if_absent: bool = False) -> None:
        """The attributes change in one atomic step."""
        self.put_many(_group_documents(self.only_format, attributes), if_absent=if_absent)


def format_of(documents: Mapping[str, Any]) -> int | None:
    return 3 if "zarr.json" in documents else 2 if documents.keys() - {".zattrs"} else None


def describes_array(documents: Mapping[str, Any]) -> bool:
    return ".zarray" in documents or documents.get("zarr.json", {}).get("node_type") == "array"


def attributes_in(documents: Mapping[str, Any]) -> dict[str, Any]:
    return documents.get("zarr.json", {}).get("attributes") or documents.get(".zattrs") or {}


def _group_documents(zarr_format: Any, attributes: dict[str, Any]) -> dict[str, bytes]:
    """zarr makes them in a store of its own, since it would make every ancestor too."""
    made: dict[str, Any] = {}
    zarr.create_group(made, zarr_format=zarr_format, attributes=attributes)
    return {key: value.to_bytes() for key, value in made.items()}


def as_json(value: Any) -> bytes:
    return json.dumps(value, indent=zarr.config.get("json_indent")).encode()


def checked_name(name: object) -> str:
    """A user's name becomes part of a path, where it must stay one plain name."""
    reserved = ("", "zarr.json", NEXT)
    if (
        not isinstance(name, str)
        or name in reserved
        or name.startswith((".", "__"))
        or name.endswith(".partial")
        or any(character in name for character in "/\\\0")
    ):
        raise ValueError(f"{name!r} cannot be a name in a zarr store; rename it to a plain word")
    return name
