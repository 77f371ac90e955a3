"""The steps of one write, through the states that the module `group` describes.

Each step runs in a task, and a cluster may run a task more than once. So each step first checks
whether the write still holds the claim, has finished already, or has been superseded by a later
write.
"""

import contextlib
from dataclasses import dataclass, replace

from xcpd._core.notices import notify
from xcpd._core.types import Json
from xcpd._storage import chores, consolidated
from xcpd._storage.arrays import Arrays, Chunk, chunk_keys, documents, is_document, write_chunks
from xcpd._storage.chores import Checksums, Chore, Step
from xcpd._storage.fingerprint import Fingerprint, require_same_job
from xcpd._storage.group import CLAIM, COMPLETE, WITNESS, ResultGroup
from xcpd._storage.node import NEXT


@dataclass(frozen=True)
class Write:
    """One call of ``to_zarr``. It is sent to the workers, and keeps its progress in the store."""

    top: ResultGroup
    """The group that the user asked for, as opposed to the drafts below it."""
    name: str
    """A random name, by which the claim identifies this write."""
    draft_name: str | None
    """Equal to `name` for a new write. When resuming, it is the earlier write's draft, or None if
    the earlier write has finished."""
    arrays: Arrays
    attributes: Json
    fingerprint: Fingerprint
    fills_draft: bool = False
    """Whether chunks are still to be written. `opened` sets it."""

    @property
    def draft(self) -> ResultGroup:
        assert self.draft_name is not None
        return self.top.draft(self.draft_name)

    def holds_claim(self) -> bool:
        return self.top.claim().get("writer") == self.name

    def is_stored(self) -> bool:
        """Whether the group holds a finished result with this write's fingerprint."""
        record = self.top.record()
        stored = record.get("fingerprint", {})
        return record.get("state") == COMPLETE and self.fingerprint.items() <= stored.items()

    def is_under_way(self) -> bool:
        """True if this write holds the claim, and False if it has finished.

        If it has been superseded, this raises a RuntimeError.
        """
        writer = self.top.claim().get("writer")
        if writer is None:
            self.require_stored()
        elif writer != self.name:
            raise self._superseded_error()
        return writer is not None

    def require_stored(self) -> bool:
        """Raise unless `is_stored`. It returns True so that it can serve as a guard."""
        if not self.is_stored():
            raise self._superseded_error()
        return True

    def _superseded_error(self) -> RuntimeError:
        return RuntimeError(
            f"{self.top.node} is not as this write left it: another write took it over, or "
            "the client and its workers do not all see the same store"
        )

    def opened(self, witnessed: Fingerprint) -> "Write":
        """Return this write with the `witnessed` part of its fingerprint added.

        This is the write's first task. When resuming, it checks that part against the earlier
        write's, and then takes over the claim.
        """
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
        """Write chunks to the draft, unless that is already complete."""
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
                # A later write may have put the documents back. If so, this raises the error which
                # says that this write was superseded.
                self.is_under_way()
                raise
        consolidated.reconcile(self.top.node)
        # An old chunk whose key the new result also uses is overwritten, so it need not be deleted.
        stale = (key for key in old - keys if not is_document(key))
        return chores.deleting(self.top.node, stale, self.is_under_way)

    def copy_up(self, _: Checksums) -> Chore | None:
        """Copy the draft's chunks up into the group, where any zarr reader looks for them."""
        if not self.is_under_way():
            return None
        for name in self.top.record()["arrays"]:
            (self.top.node / name).remove_empty_folders()
        keys = chunk_keys(self.arrays)
        return chores.copying(self.draft.node, self.top.node, keys, self.is_under_way)

    def finish(self, checksums: Checksums) -> Chore | None:
        """Make the copied arrays the result, and delete the claim and the drafts."""
        if self.is_under_way():
            self.top.promote(self.draft, self.arrays, checksums, self.is_under_way)
        consolidated.reconcile(self.top.node)
        # List the leftovers before checking the claim. A later write takes the claim before it
        # starts its draft, so if the check passes, the list has nothing of that draft.
        leftovers, claim = self.top.leftovers(), f"{NEXT}/{CLAIM}"
        if self._later_write_has_begun():
            return None
        # Delete the claim first. Without it no write can resume a draft, so none can come upon a
        # draft that is half deleted.
        self._delete_if_permitted(sorted(leftovers & {claim}))
        return Chore(self._delete_if_permitted, sorted(leftovers - {claim}))

    def tidy(self, _: Checksums) -> None:
        """Remove the folders that the drafts left, and warn if the draft could not be deleted."""
        if self._later_write_has_begun():
            return
        self.top.next.remove_empty_folders()
        if self.draft_name is not None and self.draft.node.get(WITNESS) is not None:
            message = f"the result is stored, but its draft, {self.top.next}, could not be deleted"
            notify(message, UserWarning)

    def _later_write_has_begun(self) -> bool:
        """Whether another write has taken the claim, or has replaced this write's result.

        If so, the draft must be left alone: that write may be reading it, and will remove it.
        """
        return self.top.claim().get("writer") not in (None, self.name) or not self.is_stored()

    def _delete_if_permitted(self, keys: list[str]) -> Checksums:
        """Ignore a refusal, so that a store which forbids deleting can take a first result."""
        with contextlib.suppress(PermissionError):
            self.top.node.delete(keys)
        return {}

    def _discard_draft(self) -> None:
        """Delete a superseded write's draft, unless it is being resumed or is the result."""
        claim = self.top.claim()
        if self.draft_name not in (None, claim.get("draft"), self.top.record().get("draft")):
            own = f"{NEXT}/{self.draft_name}/"
            self._delete_if_permitted([key for key in self.top.leftovers() if key.startswith(own)])
            (self.draft.node if claim else self.top.next).remove_empty_folders()


STEPS: list[Step[Write]] = [Write.commit, Write.copy_up, Write.finish, Write.tidy]
