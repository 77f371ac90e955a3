"""What a result's group holds, and the steps between its states. Any step may be the last.

A write never puts its chunks where a result is. It names a new *draft*, ``_next/<random name>``, in
the group's *claim*, and fills that. Nothing of another write can be in it, and it can harm no
other. When the draft is whole, the group's record is made to point to it: from that one step on, it
is the result. Its arrays are then copied up, where any zarr reader looks for them, and it is
removed. The latest claim holds, and a write that finds its claim taken stops. A write that resumes
another takes its claim too, with its draft, since that other may still be running.
"""

import hashlib
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from xcpd._storage.arrays import CHECKSUMS, Arrays, documents, is_array_key
from xcpd._storage.node import (
    DOCUMENTS,
    NEXT,
    PARTIAL,
    Node,
    as_json,
    attributes_in,
    describes_array,
)

RECORD = "xcpd_storage"
WRITING, COMPLETE, REPLACING = "writing", "complete", "replacing"
CLAIM = ".claim"
WITNESS = ".witness"
"""In a draft: the part of its fingerprint that had to be computed."""
_DRAFT_NAME = re.compile("[0-9a-f]{32}")


def record_in(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """Empty unless xcpd wrote the group."""
    record = attributes.get(RECORD)
    return record if isinstance(record, dict) else {}


def digest_of_checksums(files: Mapping[str, bytes]) -> str:
    """It ties a group's record to the very chunks that were written with it."""
    return hashlib.sha256(b"".join(files[key] for key in sorted(files))).hexdigest()[:32]


@dataclass(frozen=True)
class ResultGroup:
    node: Node

    @property
    def next(self) -> Node:
        return self.node / NEXT

    def draft(self, name: str) -> "ResultGroup":
        return ResultGroup(self.next / name)

    def record(self) -> dict[str, Any]:
        return record_in(self.node.attributes())

    def state(self) -> str | None:
        return self.record().get("state")

    def current(self) -> "ResultGroup":
        """The group that holds the result now: this one, or a draft that is being copied up."""
        record = self.record()
        if "draft" in record:
            return self.draft(record["draft"])
        # xcpd 0.1, which kept no checksums, used the subgroup itself as its draft.
        if "checksums" not in record and ResultGroup(self.next).state() == COMPLETE:
            return ResultGroup(self.next)
        return self

    def claim(self) -> dict[str, Any]:
        """The `writer`, `draft` and `fingerprint` of the latest write, unless that has finished."""
        return self.next.get_json(CLAIM) or {}

    def require_ours(self) -> None:
        """Refuse to write over, or among, anything that xcpd did not write."""
        documents = self.node.documents()
        record = record_in(attributes := attributes_in(documents))
        foreign = self._foreign(self.node.members(), record)
        if not record and (foreign or attributes or describes_array(documents)):
            raise FileExistsError(
                f"{self.node} exists and is not a result that xcpd wrote, so it is never "
                "overwritten; choose another group="
            )
        self._refuse(foreign)

    def _foreign(self, members: set[str], record: dict[str, Any]) -> list[str]:
        return sorted(filter(self.node.holds, members - {NEXT, *record.get("arrays", ())}))

    def _refuse(self, foreign: list[str]) -> None:
        if foreign:
            raise FileExistsError(
                f"{self.node} holds {foreign}, which xcpd did not write; "
                "move that elsewhere, or choose another group="
            )

    def begin(self, arrays: Iterable[str] = ()) -> None:
        """Mark the group as xcpd's, with these arrays, unless it is already."""
        if not record_in(attributes_in(documents := self.node.documents())):
            record = {"state": WRITING, "arrays": list(arrays)}
            # Another write may be making the group just now.
            self.node.make_group({RECORD: record}, if_absent=not documents)

    def make_room_for_drafts(self) -> None:
        if self.next.zarr_format() is None:
            self.next.make_group({})

    def take_claim(self, writer: str, draft: str, fingerprint: dict[str, str]) -> None:
        self.next.put_json(CLAIM, {"writer": writer, "draft": draft, "fingerprint": fingerprint})

    def point_to(self, draft: str, names: Iterable[str], guard: Callable[[], bool]) -> bool:
        """Make a whole draft the result, if the `guard` agrees at the last moment.

        The arrays of these `names` are xcpd's from then on.
        """
        record, names = self.record(), set(names)
        if not record:
            self.require_ours()
        self._refuse(self._foreign(self.node.members() & names, record))
        owned = sorted(names.union(record.get("arrays", ())))
        pointer = {"state": REPLACING, "arrays": owned, "draft": draft}
        if agreed := guard():
            self.node.make_group({RECORD: pointer})
        return agreed

    def array_keys(self) -> set[str]:
        """The keys of the arrays that the record says are xcpd's."""
        names = self.node.members().intersection(self.record().get("arrays", ()))
        listed = ((name, key) for name in names for key in (self.node / name).list_keys())
        return {f"{name}/{key}" for name, key in listed if is_array_key(key)}

    def promote(
        self,
        draft: "ResultGroup",
        arrays: Arrays,
        checksums: Mapping[str, int],
        guard: Callable[[], bool],
    ) -> None:
        """Take the place of a draft whose chunks have been copied here."""
        tables: dict[str, dict[str, int]] = {name: {} for name in arrays}
        for path in sorted(checksums):
            name, _, key = path.partition("/")
            tables[name][key] = checksums[path]
        files = {f"{name}/{CHECKSUMS}": as_json(table) for name, table in tables.items()}
        attributes = draft.node.attributes()
        if not guard():
            return
        self.node.put_many(files | documents(arrays))
        record = record_in(attributes) | {"checksums": digest_of_checksums(files)}
        if guard():
            self.complete(attributes, record)

    def complete(self, attributes: dict[str, Any], record: dict[str, Any]) -> None:
        """Declare the arrays that are here to be a whole result."""
        self.node.make_group(attributes | {RECORD: record | {"state": COMPLETE}})

    def leftovers(self) -> set[str]:
        """The keys of all drafts and of the claim, and what killed writes left beside those."""
        partial = set(filter(PARTIAL.fullmatch, self.node.names()))
        return partial | {f"{NEXT}/{key}" for key in self.next.list_keys() if _is_draft_key(key)}


def _is_draft_key(key: str) -> bool:
    first, _, rest = key.partition("/")
    key = rest if _DRAFT_NAME.fullmatch(first) else key
    name, _, rest = key.partition("/")
    if rest:
        return is_array_key(rest)
    return name in (CLAIM, WITNESS, *DOCUMENTS) or bool(PARTIAL.fullmatch(name))
