"""The states of a result's group, and the steps between them. Any step may be the last.

A first result is written in place. A replacement is written to the subgroup `NEXT`, and moved up
only once it is complete. From then until it is removed, that subgroup is the result.
"""

from dataclasses import dataclass
from typing import Any

from xcpd._storage import consolidated
from xcpd._storage.node import Node

RECORD = "xcpd_storage"
NEXT = "_next"
WRITING, COMPLETE, REPLACING = "writing", "complete", "replacing"


@dataclass(frozen=True)
class ResultGroup:
    node: Node

    @property
    def next(self) -> "ResultGroup":
        return ResultGroup(self.node / NEXT)

    def record(self) -> dict[str, Any]:
        """Empty unless xcpd wrote this group."""
        record = self.node.attributes().get(RECORD)
        return record if isinstance(record, dict) else {}

    def state(self) -> str | None:
        return self.record().get("state")

    def require_ours(self) -> None:
        """Refuse to write over, or among, anything that xcpd did not write."""
        record = self.record()
        foreign = self.node.members() - {NEXT, *record.get("arrays", ())}
        if not record and (foreign or self.node.is_array() or self.node.attributes()):
            raise FileExistsError(
                f"{self.node} exists and is not a result that xcpd wrote, so it is never "
                "overwritten; choose another group="
            )
        if foreign:
            raise FileExistsError(
                f"{self.node} holds {sorted(foreign)}, which xcpd did not write; "
                "move that elsewhere, or choose another group="
            )

    def begin(self, zarr_format: int, fingerprint: dict[str, str], arrays: list[str]) -> None:
        """Start a write. No finished result is here."""
        for name in self.node.members():
            (self.node / name).erase()
        record = {"state": WRITING, "fingerprint": fingerprint, "arrays": arrays}
        self.node.make_group(zarr_format, {RECORD: record})

    def complete(self, zarr_format: int, attributes: dict[str, Any]) -> None:
        record = self.record() | {"state": COMPLETE}
        self.node.make_group(zarr_format, attributes | {RECORD: record})

    def promote(self, zarr_format: int) -> None:
        """Move a complete replacement up."""
        attributes = self.next.node.attributes()
        arrays, old = attributes[RECORD]["arrays"], self.record()["arrays"]
        consolidated.refresh(self.node, [])
        record = {"state": REPLACING, "arrays": sorted({*arrays, *old})}
        self.node.make_group(zarr_format, {RECORD: record})
        for name in self.node.members() - {NEXT}:
            (self.node / name).erase()
        for name in arrays:
            (self.next.node / name).copy_array_to(self.node / name)
        self.node.make_group(zarr_format, attributes)
        self.tidy()

    def tidy(self) -> None:
        """The last step, once the group is complete."""
        if NEXT in self.node.members():
            self.next.node.erase()
        self.node.delete(self.node.leftovers())
        members = [self.node / name for name in self.record()["arrays"]]
        consolidated.refresh(self.node, [self.node, *members])
