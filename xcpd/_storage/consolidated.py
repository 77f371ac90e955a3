"""Keeping a store's consolidated metadata up to date, if it has any.

Only the entries for what xcpd writes are changed. `zarr.consolidate_metadata` is not used, because
it would read the metadata of the whole archive and rewrite that of its other groups.

A zarr store has no compare-and-swap. So when two writes update the document at once, one may save a
version that lacks what the other has just added. To repair that, a write that has changed the
document then looks for every result in the store, and repeats this until the document agrees with
them all. No result is missed: the last write to change the document sees every result that was
finished before that change, and a write that finishes later starts from that change.
"""

import json
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from xcpd._core.types import Json
from xcpd._storage import stores
from xcpd._storage.arrays import ATTACHED, LABELS
from xcpd._storage.group import COMPLETE, record_in
from xcpd._storage.node import NEXT, Node, as_json, attributes_in, describes_array

T = TypeVar("T")

# An update is repeated only while other writes keep changing the document. This round number just
# ends the loop on a store that does not keep what is written.
_MOST_ROUNDS = 100


def _empty_consolidated_metadata() -> Json:
    """The field of a format 3 group that marks it as consolidated, with no members listed."""
    return {"consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": {}}}


def start(root: Node) -> None:
    """Create a new store's root group, consolidated so that xarray opens it without a warning."""
    made: Json
    if root.only_format == 2:
        entries = {".zattrs": {}, ".zgroup": {"zarr_format": 2}}
        made = {".zmetadata": {"metadata": entries, "zarr_consolidated_format": 1}, **entries}
    else:
        group = {"zarr_format": 3, "node_type": "group", "attributes": {}}
        made = {"zarr.json": group | _empty_consolidated_metadata()}
    root.put_many({key: as_json(document) for key, document in made.items()}, if_absent=True)


def is_consolidated(node: Node) -> bool:
    return _Catalogue.at(node) is not None


def reconcile(node: Node) -> None:
    """Update the entries for `node` in the consolidated metadata of every group above it.

    `node` is a result's group, or attached labels. It is listed only if it is finished.
    """
    for ancestor in node.ancestors():
        for round_number in range(_MOST_ROUNDS):
            if (catalogue := _Catalogue.at(ancestor)) is None:
                break
            for each in catalogue.written_by_xcpd() if round_number else [node]:
                catalogue.update(each)
            if not catalogue.save():
                break
        else:
            raise OSError(f"the consolidated metadata of {ancestor} does not keep what is written")


class _Catalogue:
    """One group's consolidated metadata, edited in memory, in either zarr format."""

    def __init__(self, root: Node, key: str, document: Json) -> None:
        self._root, self._key, self._document = root, key, document
        self._entries = document.get("consolidated_metadata", document)["metadata"]
        self._before = json.dumps(self._entries, sort_keys=True)

    @classmethod
    def at(cls, root: Node) -> "_Catalogue | None":
        """Read the consolidated metadata of a group, or return None if it has none."""
        key = ".zmetadata" if root.only_format == 2 else "zarr.json"
        document = root.get_json(key) or {}
        is_there = "metadata" in document or document.get("consolidated_metadata")
        return cls(root, key, document) if is_there else None

    def save(self) -> bool:
        """Write the document back if its entries have changed, and return whether they had."""
        if json.dumps(self._entries, sort_keys=True) == self._before:
            return False
        # Some zarr releases need the members of a group to be adjacent.
        for path in sorted(self._entries, key=lambda path: (path.count("/"), path)):
            self._entries[path] = self._entries.pop(path)
        self._root.put_json(self._key, self._document)
        return True

    def update(self, node: Node) -> None:
        """Make the entries for a result, or for attached labels, match what is in the store."""
        documents, listed = node.documents(), self._listed_documents(node)
        record, before = record_in(attributes_in(documents)), record_in(attributes_in(listed))
        if record.get("state") == COMPLETE and _same_attributes(documents, listed):
            # The attributes include a digest of the arrays' metadata, so those are current too.
            return
        # A draft is listed only if someone consolidated the store during a write.
        for path in self._entries_under(node / NEXT):
            del self._entries[path]
        for name in before.get("arrays", ()):
            self._set_entries(node / name, {})
        self._set_entries(node, {})
        if record.get("state") == COMPLETE:
            members = [node / name for name in record["arrays"]]
            for member, found in zip(
                members, _map_in_threads(Node.documents, members), strict=True
            ):
                self._set_entries(member, found)
        elif not describes_array(documents) and not self._entries_under(node):
            return
        self._set_entries(node, documents)
        for ancestor in node.ancestors()[len(self._root.ancestors()) + 1 :]:
            if not self._listed_documents(ancestor):
                self._set_entries(ancestor, ancestor.documents())

    def written_by_xcpd(self) -> Iterator[Node]:
        """Find all results and attached labels below the root, without listing any chunks."""
        groups = [self._root]
        while groups:
            listings = zip(groups, _map_in_threads(Node.members, groups), strict=True)
            members = [group / name for group, names in listings for name in names - {NEXT}]
            groups = []
            for node, (ours, is_group) in zip(
                members, _map_in_threads(self._classify, members), strict=True
            ):
                if is_group:
                    groups.append(node)
                if ours:
                    yield node

    def _classify(self, node: Node) -> tuple[bool, bool]:
        """Return whether xcpd wrote the node, and whether it is a group."""
        if node.name == LABELS and node.get(ATTACHED) is not None:
            return True, False
        if describes_array(self._listed_documents(node)):
            return False, False
        documents = node.documents()
        is_group = bool(documents) and not describes_array(documents)
        return bool(record_in(attributes_in(documents))), is_group

    def _entry_names(self, node: Node) -> dict[str, str]:
        """Map the key of each document that a node may have to the name of its entry here."""
        path = node.path.removeprefix(self._root.key(""))
        if self._key == "zarr.json":
            return {"zarr.json": path}
        return {key: f"{path}/{key}" for key in (".zattrs", ".zgroup", ".zarray")}

    def _listed_documents(self, node: Node) -> Json:
        """The node's documents as they are recorded here, in the form of `Node.documents`."""
        paths = self._entry_names(node).items()
        return {key: self._entries[path] for key, path in paths if path in self._entries}

    def _set_entries(self, node: Node, documents: Json) -> None:
        """Replace the node's entries with these documents. With none, it is no longer listed."""
        for key, path in self._entry_names(node).items():
            self._entries.pop(path, None)
            if (entry := documents.get(key)) is not None:
                nests = key == "zarr.json" and entry["node_type"] == "group"
                own = _empty_consolidated_metadata() if nests else {}
                self._entries[path] = entry | own

    def _entries_under(self, node: Node) -> list[str]:
        """The names of the entries for a node and for everything below it."""
        prefix = node.key("").removeprefix(self._root.key(""))
        return [path for path in self._entries if f"{path}/".startswith(prefix)]


def _same_attributes(documents: Json, listed: Json) -> bool:
    """Compare the attributes as JSON text, because NaN does not equal itself."""
    first, second = (
        json.dumps(attributes_in(each), sort_keys=True) for each in (documents, listed)
    )
    return first == second


def _map_in_threads(function: Callable[[Node], T], nodes: Iterable[Node]) -> list[T]:
    with ThreadPoolExecutor(stores.concurrency()) as pool:
        return list(pool.map(function, nodes))
