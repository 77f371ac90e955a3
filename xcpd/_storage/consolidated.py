"""Keeping consolidated metadata true, where a store has it.

Only the entries of what xcpd writes are touched. `zarr.consolidate_metadata` would list the whole
archive and rewrite its other metadata.
"""

from collections.abc import Iterable
from typing import Any

from xcpd._storage.node import DOCUMENTS, Node

_INLINE = {"kind": "inline", "must_understand": False}


def start(root: Node, zarr_format: int) -> None:
    """Make a new store, consolidated so that xarray opens it without a warning."""
    if zarr_format == 2:
        entries = {".zattrs": {}, ".zgroup": {"zarr_format": 2}}
        root.put_json(".zmetadata", {"metadata": entries, "zarr_consolidated_format": 1})
        root.make_group(2, {})
    else:
        document = {"zarr_format": 3, "node_type": "group", "attributes": {}}
        root.put_json("zarr.json", document | {"consolidated_metadata": _INLINE | {"metadata": {}}})


def refresh(node: Node, shown: Iterable[Node]) -> None:
    """Replace the entries at and below `node` with those of `shown`."""
    shown, ancestors = list(shown), node.ancestors()
    for depth, ancestor in enumerate(ancestors):
        if (document := ancestor.get_json(".zmetadata")) is not None:
            key, entries, read = ".zmetadata", document["metadata"], _entries_2
        elif (document := ancestor.get_json("zarr.json") or {}).get("consolidated_metadata"):
            key, entries, read = (
                "zarr.json",
                document["consolidated_metadata"]["metadata"],
                _entries_3,
            )
        else:
            continue
        before, skip = dict(entries), len(ancestor.path) + bool(ancestor.path)
        for path in before:
            if f"{path}/".startswith(f"{node.path[skip:]}/"):
                del entries[path]
        for member in ancestors[depth + 1 :] + shown if shown else []:
            for path, entry in read(member, member.path[skip:]).items():
                entries.setdefault(path, entry)
        if entries != before:
            # Some zarr releases need the members of a group to be adjacent.
            for path in sorted(entries, key=lambda path: (path.count("/"), path)):
                entries[path] = entries.pop(path)
            ancestor.put_json(key, document)


def _entries_2(node: Node, path: str) -> dict[str, Any]:
    found = {f"{path}/{key}": node.get_json(key) for key in DOCUMENTS[:-1]}
    return {key: entry for key, entry in found.items() if entry is not None}


def _entries_3(node: Node, path: str) -> dict[str, Any]:
    entry = node.get_json("zarr.json")
    if entry["node_type"] == "group":
        entry["consolidated_metadata"] = _INLINE | {"metadata": {}}
    return {path: entry}
