"""The group that holds a result, and the steps that take it from one state to the next.

A write may be killed after any step, so each leaves the group in a valid state. The terms are:

- The *record* is an attribute of the group. It gives the state and the names of xcpd's arrays.
- A *draft* is a subgroup ``_next/<random name>`` in which a write prepares its result. Its name is
  new, so it holds nothing of another write, and filling it can harm no other write.
- The *claim* is a small file that names the write which now owns the group, and its draft.

A write takes the claim and fills its draft. When the draft is complete, the record is changed to
point to it, and from that one atomic step on the draft is the result. Its arrays are then copied up
into the group, where any zarr reader looks for them, and the draft is removed.

The latest claim wins, and a write stops when it finds that another has taken the claim. A write
that resumes an earlier one adopts its draft. It takes the claim as well, because the earlier write
may still be running.
"""

import hashlib
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

from xcpd._core.types import Json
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
"""The attribute of a group that holds its record."""
WRITING, COMPLETE, REPLACING = "writing", "complete", "replacing"
CLAIM = ".claim"
"""The key, in the subgroup ``_next``, of the claim."""
WITNESS = ".witness"
"""The key, in a draft, of the part of the fingerprint that had to be computed."""
_DRAFT_NAME = re.compile("[0-9a-f]{32}")  # a UUID in hexadecimal
_DIGEST_DIGITS = 32  # the first 128 bits of a SHA-256; the stored format fixes this length


def record_in(attributes: Json) -> Json:
    """The record among a group's attributes. It is empty unless xcpd wrote the group."""
    record = attributes.get(RECORD)
    return record if isinstance(record, dict) else {}


def digest_of_checksums(files: Mapping[str, bytes]) -> str:
    """A digest of the arrays' checksum files.

    It is kept in the group's record, which ties the record to the chunks that were written with it.
    """
    return hashlib.sha256(b"".join(files[key] for key in sorted(files))).hexdigest()[
        :_DIGEST_DIGITS
    ]


@dataclass(frozen=True)
class ResultGroup:
    """A group that holds a result or is to hold one. A draft is such a group too."""

    node: Node

    @property
    def next(self) -> Node:
        """The subgroup that holds the claim and the drafts."""
        return self.node / NEXT

    def draft(self, name: str) -> "ResultGroup":
        return ResultGroup(self.next / name)

    def record(self) -> Json:
        return record_in(self.node.attributes())

    def state(self) -> str | None:
        return self.record().get("state")

    def current(self) -> "ResultGroup":
        """The group that holds the result now: this one, or a draft that is being copied up."""
        record = self.record()
        if "draft" in record:
            return self.draft(record["draft"])
        # xcpd 0.1, whose records have no checksums, used ``_next`` itself as its draft.
        if "checksums" not in record and ResultGroup(self.next).state() == COMPLETE:
            return ResultGroup(self.next)
        return self

    def claim(self) -> Json:
        """The `writer`, `draft` and `fingerprint` of the latest write; empty if it finished."""
        return self.next.get_json(CLAIM) or {}

    def require_ours(self) -> None:
        """Refuse to write over, or among, anything that xcpd did not write."""
        documents = self.node.documents()
        record = record_in(attributes := attributes_in(documents))
        foreign = self._foreign_members(self.node.members(), record)
        if not record and (foreign or attributes or describes_array(documents)):
            raise FileExistsError(
                f"{self.node} exists and is not a result that xcpd wrote, so it is never "
                "overwritten; choose another group="
            )
        self._refuse_foreign(foreign)

    def _foreign_members(self, members: set[str], record: Json) -> list[str]:
        """Those of the `members` that xcpd did not write, apart from empty folders."""
        return sorted(filter(self.node.holds, members - {NEXT, *record.get("arrays", ())}))

    def _refuse_foreign(self, foreign: list[str]) -> None:
        if foreign:
            raise FileExistsError(
                f"{self.node} holds {foreign}, which xcpd did not write; "
                "move that elsewhere, or choose another group="
            )

    def begin(self, arrays: Iterable[str] = ()) -> None:
        """Mark the group and these arrays as xcpd's, unless the group already has a record."""
        if not record_in(attributes_in(documents := self.node.documents())):
            record = {"state": WRITING, "arrays": list(arrays)}
            # Another write may be creating the group at this moment, and must not be overwritten.
            self.node.make_group({RECORD: record}, if_absent=not documents)

    def make_room_for_drafts(self) -> None:
        if self.next.zarr_format() is None:
            self.next.make_group({})

    def take_claim(self, writer: str, draft: str, fingerprint: dict[str, str]) -> None:
        self.next.put_json(CLAIM, {"writer": writer, "draft": draft, "fingerprint": fingerprint})

    def point_to(self, draft: str, names: Iterable[str], guard: Callable[[], bool]) -> bool:
        """Make a complete draft the result, and return whether that was done.

        The `guard` is asked just before the record changes, and can prevent it. From then on, the
        record counts the arrays with these `names` as xcpd's.
        """
        record, names = self.record(), set(names)
        if not record:
            self.require_ours()
        self._refuse_foreign(self._foreign_members(self.node.members() & names, record))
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
        """Make this group the result in place of a draft whose chunks have been copied here.

        It writes the arrays' checksums and metadata, and then the record. The `guard` is asked
        before each of the two.
        """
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

    def complete(self, attributes: Json, record: Json) -> None:
        """Write the attributes and the record that declare this group a finished result."""
        self.node.make_group(attributes | {RECORD: record | {"state": COMPLETE}})

    def leftovers(self) -> set[str]:
        """The keys of all drafts, of the claim, and of temporary files that killed writes left."""
        partial = set(filter(PARTIAL.fullmatch, self.node.names()))
        return partial | {f"{NEXT}/{key}" for key in self.next.list_keys() if _is_draft_key(key)}


def _is_draft_key(key: str) -> bool:
    """Whether a write could have made this key, which is relative to ``_next``."""
    first, _, rest = key.partition("/")
    key = rest if _DRAFT_NAME.fullmatch(first) else key
    name, _, rest = key.partition("/")
    if rest:
        return is_array_key(rest)
    return name in (CLAIM, WITNESS, *DOCUMENTS) or bool(PARTIAL.fullmatch(name))
