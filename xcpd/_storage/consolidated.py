"""Keeping consolidated metadata true, where a store has it.

Only the entries of what xcpd writes are touched. `zarr.consolidate_metadata` would read the whole
archive's metadata, and rewrite that of its other groups.

A zarr store cannot change a key on condition that nobody else has. So a write may put back a
document that lacks what another has just added. It therefore looks for every result in the store
after each change, and goes on until the document agrees with them all. Whoever changes the document
last sees every result that was finished before, and any that finishes later sees that change.
"""

import json
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from xcpd._storage import stores
from xcpd._storage.arrays import ATTACHED, LABELS
from xcpd._storage.group import COMPLETE, record_in
from xcpd._storage.node import NEXT, Node, as_json, attributes_in, describes_array

_INLINE = {"kind": "inline", "must_understand": False}
_MOST_ROUNDS = 100  # each is needed only if another write changed the document meanwhile


def start(root: Node) -> None:
    """Make a new store, consolidated so that xarray opens it without a warning."""
    if root.only_format == 2:
        entries = {".zattrs": {}, ".zgroup": {"zarr_format": 2}}
        made = {".zmetadata": {"metadata": entries, "zarr_consolidated_format": 1}, **entries}
    else:
        group = {"zarr_format": 3, "node_type": "group", "attributes": {}}
        made = {"zarr.json": group | {"consolidated_metadata": _INLINE | {"metadata": {}}}}
    root.put_many({key: as_json(document) for key, document in made.items()}, if_absent=True)


def is_consolidated(node: Node) -> bool:
    return _Catalogue.at(node) is not None


def reconcile(node: Node) -> None:
    """`node` is a result's group, or attached labels. Only what is finished is listed."""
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
    """One document of consolidated metadata, with the documents of each path apart."""

    def __init__(self, root: Node, key: str, document: dict[str, Any]) -> None:
        self._root, self._key, self._document = root, key, document
        self._entries = document.get("consolidated_metadata", document)["metadata"]
        self._before = json.dumps(self._entries, sort_keys=True)

    @classmethod
    def at(cls, root: Node) -> "_Catalogue | None":
        key = ".zmetadata" if root.only_format == 2 else "zarr.json"
        document = root.get_json(key) or {}
        is_there = "metadata" in document or document.get("consolidated_metadata")
        return cls(root, key, document) if is_there else None

    def save(self) -> bool:
        """Whether there was a change."""
        if json.dumps(self._entries, sort_keys=True) == self._before:
            return False
        # Some zarr releases need the members of a group to be adjacent.
        for path in sorted(self._entries, key=lambda path: (path.count("/"), path)):
            self._entries[path] = self._entries.pop(path)
        self._root.put_json(self._key, self._document)
        return True

    def update(self, node: Node) -> None:
        documents, listed = node.documents(), self._listed(node)
        record, before = record_in(attributes_in(documents)), record_in(attributes_in(listed))
        if record.get("state") == COMPLETE and _same(documents, listed):
            return  # the record holds a digest of its arrays' metadata
        for path in self._below(node / NEXT):  # of a store that was consolidated during a write
            del self._entries[path]
        for name in before.get("arrays", ()):
            self._list(node / name, {})
        self._list(node, {})
        if record.get("state") == COMPLETE:
            members = [node / name for name in record["arrays"]]
            for member, found in zip(members, _in_threads(Node.documents, members), strict=True):
                self._list(member, found)
        elif not describes_array(documents) and not self._below(node):
            return
        self._list(node, documents)
        for ancestor in node.ancestors()[len(self._root.ancestors()) + 1 :]:
            if not self._listed(ancestor):
                self._list(ancestor, ancestor.documents())

    def written_by_xcpd(self) -> Iterator[Node]:
        """The results and the attached labels in the store. No array's keys are listed."""
        groups = [self._root]
        while groups:
            listings = zip(groups, _in_threads(Node.members, groups), strict=True)
            members = [group / name for group, names in listings for name in names - {NEXT}]
            groups = []
            for node, (ours, is_group) in zip(
                members, _in_threads(self._examine, members), strict=True
            ):
                groups += [node] * is_group
                yield from [node] * ours

    def _examine(self, node: Node) -> tuple[bool, bool]:
        """Whether xcpd wrote it, and whether it is a group."""
        if node.path.rpartition("/")[2] == LABELS and node.get(ATTACHED) is not None:
            return True, False
        if describes_array(self._listed(node)):
            return False, False
        documents = node.documents()
        is_group = bool(documents) and not describes_array(documents)
        return bool(record_in(attributes_in(documents))), is_group

    def _paths(self, node: Node) -> dict[str, str]:
        """For each key of metadata that a node may have, the name of its entry."""
        path = node.path.removeprefix(self._root.key(""))
        if self._key == "zarr.json":
            return {"zarr.json": path}
        return {key: f"{path}/{key}" for key in (".zattrs", ".zgroup", ".zarray")}

    def _listed(self, node: Node) -> dict[str, Any]:
        paths = self._paths(node).items()
        return {key: self._entries[path] for key, path in paths if path in self._entries}

    def _list(self, node: Node, documents: dict[str, Any]) -> None:
        for key, path in self._paths(node).items():
            self._entries.pop(path, None)
            if (entry := documents.get(key)) is not None:
                nests = key == "zarr.json" and entry["node_type"] == "group"
                own = {"consolidated_metadata": _INLINE | {"metadata": {}}} if nests else {}
                self._entries[path] = entry | own

    def _below(self, node: Node) -> list[str]:
        """The names of the entries of a node and of all that it holds."""
        prefix = node.key("").removeprefix(self._root.key(""))
        return [path for path in self._entries if f"{path}/".startswith(prefix)]


def _same(documents: dict[str, Any], listed: dict[str, Any]) -> bool:
    """As text, because NaN does not equal itself."""
    first, second = (
        json.dumps(attributes_in(each), sort_keys=True) for each in (documents, listed)
    )
    return first == second


def _in_threads(function: Any, nodes: Iterable[Node]) -> list[Any]:
    with ThreadPoolExecutor(stores.concurrency()) as pool:
        return list(pool.map(function, nodes))
