"""One write's way through the states that `group` describes.

Each step runs in a task, and a cluster may run a task again. So each first looks at whether the
write still holds the claim, has been finished already, or has been superseded.
"""

import contextlib
from dataclasses import dataclass, replace
from typing import Any

from xcpd._parallel.notices import notify
from xcpd._storage import chores, consolidated
from xcpd._storage.arrays import Arrays, Chunk, chunk_keys, documents, is_document, write_chunks
from xcpd._storage.chores import Checksums, Chore
from xcpd._storage.fingerprint import Fingerprint, require_same_job
from xcpd._storage.group import CLAIM, COMPLETE, WITNESS, ResultGroup
from xcpd._storage.node import NEXT


@dataclass(frozen=True)
class Write:
    top: ResultGroup
    name: str
    """A random one, which the claim holds."""
    draft_name: str | None
    """Its own name, or that of the write which it resumes; None if that one has finished."""
    arrays: Arrays
    attributes: dict[str, Any]
    fingerprint: Fingerprint
    fills_draft: bool = False
    """Whether chunks are still to be written. `opened` decides it."""

    @property
    def draft(self) -> ResultGroup:
        assert self.draft_name is not None
        return self.top.draft(self.draft_name)

    def holds_claim(self) -> bool:
        return self.top.claim().get("writer") == self.name

    def is_stored(self) -> bool:
        record = self.top.record()
        stored = record.get("fingerprint", {})
        return record.get("state") == COMPLETE and self.fingerprint.items() <= stored.items()

    def is_under_way(self) -> bool:
        """False if it has been finished. It raises if it has been superseded."""
        writer = self.top.claim().get("writer")
        if writer is None:
            self.require_stored()
        elif writer != self.name:
            raise self._superseded()
        return writer is not None

    def require_stored(self) -> bool:
        if not self.is_stored():
            raise self._superseded()
        return True

    def _superseded(self) -> RuntimeError:
        return RuntimeError(
            f"{self.top.node} is not as this write left it: another write took it over, or "
            "the client and its workers do not all see the same store"
        )

    def opened(self, witnessed: Fingerprint) -> "Write":
        """The first task. It completes the fingerprint with what had to be computed."""
        write = replace(self, fingerprint=self.fingerprint | witnessed)
        if self.draft_name is None:
            require_same_job(witnessed, self.top.record().get("fingerprint", {}), self.top.node)
        elif self.draft_name != self.name:
            earlier = self.draft.node.get_json(WITNESS)
            require_same_job(witnessed, earlier or witnessed, self.top.node)
            if self.top.claim().get("draft") == self.draft_name:
                self.top.take_claim(self.name, self.draft_name, self.fingerprint)
        if not write.is_under_way():
            return write
        self.draft.node.put_json(WITNESS, witnessed)
        return replace(write, fills_draft=self.draft.state() != COMPLETE)

    def write(self, chunks: list[Chunk]) -> None:
        try:
            write_chunks(self.arrays, self.draft.node, chunks if self.fills_draft else [])
        except FileNotFoundError:  # a later write may have just removed the draft's folders
            if self.is_under_way():
                raise

    def commit(self, _: Checksums) -> Chore | None:
        """Make the draft the result, and clear away the arrays that it replaces."""
        if not self.holds_claim():
            self._discard_draft()
        if not self.is_under_way():
            return None
        draft, keys = self.draft, set(chunk_keys(self.arrays))
        if missing := keys - draft.node.list_keys():
            if not self.is_under_way():
                return None
            raise RuntimeError(
                f"{len(missing)} chunk(s), such as {draft.node.key(min(missing))!r}, are not in "
                f"{draft.node.store}; every worker must write to the same store, so use a shared "
                "folder or a URL"
            )
        draft.node.put_many(documents(self.arrays))
        record = {"arrays": list(self.arrays), "fingerprint": self.fingerprint}
        draft.complete(self.attributes, record)
        assert self.draft_name is not None
        if not self.top.point_to(self.draft_name, self.arrays, self.is_under_way):
            return None
        old = self.top.array_keys()
        if any(map(is_document, old)) and self.is_under_way():
            try:
                self.top.node.unpublish(filter(is_document, old))
            except PermissionError:
                self.is_under_way()  # a later write may have put them back
                raise
        consolidated.reconcile(self.top.node)
        # Chunks under the new keys need no deleting: every one is overwritten.
        stale = (key for key in old - keys if not is_document(key))
        return chores.deleting(self.top.node, stale, self.is_under_way)

    def copy_up(self, _: Checksums) -> Chore | None:
        if not self.is_under_way():
            return None
        for name in self.top.record()["arrays"]:
            (self.top.node / name).remove_empty_folders()
        keys = chunk_keys(self.arrays)
        return chores.copying(self.draft.node, self.top.node, keys, self.is_under_way)

    def finish(self, checksums: Checksums) -> Chore | None:
        """Publish the copy, and remove the drafts."""
        if self.is_under_way():
            self.top.promote(self.draft, self.arrays, checksums, self.is_under_way)
        consolidated.reconcile(self.top.node)
        # Listed first: a later write's draft is begun only after it has taken the claim.
        leftovers, claim = self.top.leftovers(), f"{NEXT}/{CLAIM}"
        if self._is_followed():
            return None
        # Without the claim no write can resume a draft, so none meets one that is half deleted.
        self._remove(sorted(leftovers & {claim}))
        return Chore(self._remove, sorted(leftovers - {claim}))

    def tidy(self, _: Checksums) -> None:
        if self._is_followed():
            return
        self.top.next.remove_empty_folders()
        if self.draft_name is not None and self.draft.node.get(WITNESS) is not None:
            message = f"the result is stored, but its draft, {self.top.next}, could not be deleted"
            notify(message, UserWarning)

    def _is_followed(self) -> bool:
        """Whether a later write has begun. It may be reading the draft, and will remove it."""
        return self.top.claim().get("writer") not in (None, self.name) or not self.is_stored()

    def _remove(self, keys: list[str]) -> Checksums:
        """A store that forbids deleting still takes a first result."""
        with contextlib.suppress(PermissionError):
            self.top.node.delete(keys)
        return {}

    def _discard_draft(self) -> None:
        """Of a superseded write, unless another resumes it, or it has become the result."""
        claim = self.top.claim()
        if self.draft_name not in (None, claim.get("draft"), self.top.record().get("draft")):
            own = f"{NEXT}/{self.draft_name}/"
            self._remove([key for key in self.top.leftovers() if key.startswith(own)])
            (self.draft.node if claim else self.top.next).remove_empty_folders()


STEPS = [Write.commit, Write.copy_up, Write.finish, Write.tidy]
