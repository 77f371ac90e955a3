"""A path in a zarr store, with access to the raw keys below it."""

import json
import re
from collections.abc import AsyncIterator, Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Literal

import zarr
from zarr.abc.buffer import Buffer
from zarr.abc.store import Store

from xcpd._core.types import Json
from xcpd._storage import stores

DOCUMENTS = (".zattrs", ".zgroup", ".zarray", "zarr.json")
"""The keys of zarr's metadata documents, in formats 2 and 3."""
_DEFINING_DOCUMENTS = (".zgroup", ".zarray", "zarr.json")
"""The documents whose presence tells a reader that there is a group or an array."""
_FORMAT_2_DOCUMENTS = (".zattrs", ".zgroup", ".zarray")
NEXT = "_next"
"""The subgroup of a result in which its replacement is prepared."""
PARTIAL = re.compile(r".*\.[0-9a-f]{32}\.partial")
"""The temporary file that is left in a folder if zarr is killed while it writes a key."""

ZarrFormat = Literal[2, 3]


@dataclass(frozen=True)
class Node:
    """A place in a store where a group or an array is, or may come to be.

    The methods take and return keys that are relative to `path`. As with a file path, ``node /
    name`` is a child.
    """

    store: Store
    path: str = ""
    only_format: ZarrFormat | None = None
    """The store's zarr format, once it is known. Writing needs it. Reading uses it to save the
    requests for the other format's metadata."""

    @classmethod
    def at(cls, store: Store, group: str | None) -> "Node":
        """The node of the group that a user named, after checking that name."""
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

    @property
    def name(self) -> str:
        """The last component of the path, which is empty for the root."""
        return self.path.rpartition("/")[2]

    def key(self, key: str) -> str:
        """Turn a key that is relative to this node into one relative to the store's root."""
        return f"{self.path}/{key}" if self.path else key

    def ancestors(self) -> list["Node"]:
        """The nodes above this one, from the root down to its parent."""
        names = self.path.split("/") if self.path else []
        return [replace(self, path="/".join(names[:depth])) for depth in range(len(names))]

    async def fetch(self, key: str) -> bytes | None:
        """Like `get`, for code that already runs on zarr's event loop."""
        return await stores.fetch(self.store, self.key(key))

    def get(self, key: str) -> bytes | None:
        return self.get_many([key]).get(key)

    def get_many(self, keys: Iterable[str]) -> dict[str, bytes]:
        """The values of these keys. A key that does not exist is left out."""
        keys = list(keys)
        values = zip(keys, stores.get_keys(self.store, list(map(self.key, keys))), strict=True)
        return {key: value for key, value in values if value is not None}

    def put_many(self, values: Mapping[str, bytes], *, if_absent: bool = False) -> None:
        """Write each key atomically.

        The documents that define a group or an array are written last, so that a reader who finds
        the node also finds the rest.
        """
        last = [key for key in values if key.rpartition("/")[2] in _DEFINING_DOCUMENTS]
        for keys in (values.keys() - last, last):
            some = {self.key(key): values[key] for key in sorted(keys)}
            stores.put_keys(self.store, some, if_absent=if_absent)

    def get_json(self, key: str) -> Json | None:
        value = self.get(key)
        return None if value is None else json.loads(value)

    def put_json(self, key: str, value: object) -> None:
        self.put_many({key: as_json(value)})

    def list_keys(self) -> set[str]:
        """All keys below this node, at any depth."""
        prefix = self.key("")
        keys = self._fresh_listing(self.store.list_prefix, prefix)
        return {key.removeprefix(prefix) for key in keys if key.startswith(prefix)}

    def names(self) -> set[str]:
        """The names of the keys and the folders directly below this node."""
        return set(filter(None, self._fresh_listing(self.store.list_dir, self.path)))

    def members(self) -> set[str]:
        """Like `names`, without metadata documents and the temporary files of killed writes."""
        return {n for n in self.names() if n not in DOCUMENTS and not PARTIAL.fullmatch(n)}

    def _fresh_listing(self, method: Callable[[str], AsyncIterator[str]], prefix: str) -> list[str]:
        """Call one of the store's listing methods, bypassing its cache."""

        async def collect(prefix: str) -> list[str]:
            try:
                return [item async for item in method(prefix)]
            except FileNotFoundError:
                return []

        stores.forget_listings(self.store)
        return stores.request_each(collect, [prefix])[0]

    def holds(self, member: str) -> bool:
        """Whether a member is a key or contains one, as opposed to being an empty folder."""
        below = self / member
        return self.get(member) is not None or any(map(below.holds, sorted(below.names())))

    def delete(self, keys: Iterable[str]) -> None:
        """Delete keys, unchecked: a store may report success and delete nothing.

        Use `unpublish` where it matters that they are gone.
        """
        stores.delete_keys(self.store, [self.key(key) for key in sorted(keys)])

    def unpublish(self, keys: Iterable[str]) -> None:
        """Delete metadata documents, and check that they are gone.

        The documents that define a group or an array are deleted first, so that no reader finds the
        node without its attributes.
        """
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

    def documents(self) -> Json:
        """The parsed metadata documents of the group or array here, by their keys."""
        found = {} if self.only_format == 2 else self.get_many(["zarr.json"])
        if not found and self.only_format != 3:
            found = self.get_many(_FORMAT_2_DOCUMENTS)
        return {key: json.loads(value) for key, value in found.items()}

    def zarr_format(self) -> ZarrFormat | None:
        """The format of the group or array here, or None if there is neither."""
        return format_of(self.documents())

    def is_array(self) -> bool:
        return describes_array(self.documents())

    def attributes(self) -> Json:
        return attributes_in(self.documents())

    def make_group(self, attributes: Json, *, if_absent: bool = False) -> None:
        """Create a group here, or replace its attributes in one atomic step."""
        self.put_many(_group_documents(self.only_format, attributes), if_absent=if_absent)


def format_of(documents: Json) -> ZarrFormat | None:
    """The zarr format of a node's documents, or None if they define no group or array."""
    return 3 if "zarr.json" in documents else 2 if documents.keys() - {".zattrs"} else None


def describes_array(documents: Json) -> bool:
    return ".zarray" in documents or documents.get("zarr.json", {}).get("node_type") == "array"


def attributes_in(documents: Json) -> Json:
    return documents.get("zarr.json", {}).get("attributes") or documents.get(".zattrs") or {}


def _group_documents(zarr_format: ZarrFormat | None, attributes: Json) -> dict[str, bytes]:
    """The encoded metadata documents of a group with these attributes.

    zarr creates the group in a throwaway store, because in the real one it would also create every
    ancestor.
    """
    made: dict[str, Buffer] = {}
    zarr.create_group(made, zarr_format=zarr_format, attributes=attributes)
    return {key: value.to_bytes() for key, value in made.items()}


def as_json(value: object) -> bytes:
    return json.dumps(value, indent=zarr.config.get("json_indent")).encode()


def checked_name(name: object) -> str:
    """Return a user's name for a group, variable or dimension, if it is safe in a path.

    It must be a single path component, and must not collide with the keys of zarr or of xcpd.
    """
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
