"""A read-only view of a finished result that returns the chunks as written, or raises an error.

zarr treats an absent chunk as one of fill values, and cannot tell that a chunk belongs to a later
result. This store detects both. It also takes the names of the arrays from the group's record, so
it needs no listing, which a web server does not offer and a cache may get wrong.
"""

import json
import zlib
from collections.abc import AsyncIterator, Iterable

from zarr.abc.buffer import Buffer, BufferPrototype
from zarr.abc.store import ByteRequest, Store

from xcpd._core.types import Json
from xcpd._storage.arrays import CHECKSUMS, is_document
from xcpd._storage.group import digest_of_checksums, record_in
from xcpd._storage.node import Node, as_json, attributes_in, format_of

_REMEDY = "if it was replaced after it was opened, open it again, and otherwise write it again"


class VerifiedStore(Store):
    supports_writes = supports_deletes = False
    supports_listing = True

    def __init__(self, node: Node, group: Json) -> None:
        """`group` is the metadata of the result's group, as `Node.documents` returns it."""
        super().__init__(read_only=True)
        self._node, self._record = node, record_in(attributes_in(group))
        names = self._record["arrays"]
        self.zarr_format = format_of(group) or 2  # a lone .zattrs also belongs to format 2
        self._record_key = "zarr.json" if self.zarr_format == 3 else ".zattrs"
        documents = ["zarr.json"] if self.zarr_format == 3 else [".zarray", ".zattrs"]
        wanted = [*documents, CHECKSUMS] if "checksums" in self._record else documents
        found = node.get_many(f"{name}/{key}" for name in names for key in wanted)
        if lost := [n for n in sorted(names) if any(f"{n}/{k}" not in found for k in documents)]:
            raise ValueError(
                f"{node} is damaged: it lacks {lost}; write it again with overwrite=True"
            )
        self._documents = {key: value for key, value in found.items() if is_document(key)}
        self._documents |= {key: as_json(value) for key, value in group.items()}
        # A draft has no checksums, nor has a result of xcpd 0.1 or a copy that xarray made.
        files = {key: value for key, value in found.items() if not is_document(key)}
        if files and digest_of_checksums(files) != self._record["checksums"]:
            raise ValueError(
                f"{node} is damaged: its arrays are not all of one write; write it again with "
                "overwrite=True"
            )
        self._checksums = {key.partition("/")[0]: json.loads(files[key]) for key in files}

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        if byte_range is not None:
            raise ValueError(f"{self._node} has shards, so xcpd did not write it; use xarray")
        is_chunk = "/" in key and not is_document(key)
        value = await self._verified_chunk(key) if is_chunk else self._documents.get(key)
        return None if value is None else prototype.buffer.from_bytes(value)

    async def _verified_chunk(self, key: str) -> bytes:
        """Read a chunk, and compare it with its checksum.

        If the result has no checksums, check instead that the group's record has not changed since
        it was opened.
        """
        if (value := await self._node.fetch(key)) is None:
            raise ValueError(f"{self._node} has lost the chunk {key!r}; {_REMEDY}")
        if self._checksums:
            name, _, within = key.partition("/")
            sound = zlib.crc32(value) == self._checksums[name].get(within)
        else:
            now = json.loads(await self._node.fetch(self._record_key) or "{}")
            sound = record_in(attributes_in({self._record_key: now})) == self._record
        if not sound:
            raise ValueError(
                f"the chunk {key!r} of {self._node} is not as it was written; {_REMEDY}"
            )
        return value

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        for name in () if prefix.strip("/") else self._record["arrays"]:
            yield name

    async def exists(self, key: str) -> bool:
        return key in self._documents

    def __eq__(self, other: object) -> bool:
        return self is other

    def __str__(self) -> str:
        return str(self._node)

    # A store must have the methods below, but zarr does not call them to read an array.

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return [await self.get(key, prototype, byte_range) for key, byte_range in key_ranges]

    async def set(self, key: str, value: Buffer) -> None:
        self._check_writable()

    async def delete(self, key: str) -> None:
        self._check_writable()

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        for key in self._documents:
            if key.startswith(prefix):
                yield key

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")
