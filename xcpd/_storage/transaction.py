"""Writing to Icechunk. A session is a transaction, so it needs no claim and cannot be resumed."""

import uuid
from dataclasses import dataclass, replace
from typing import Any

import dask.array as da
import dask.local
import dask.threaded
import xarray as xr
from dask.base import get_scheduler

from xcpd._storage import stores
from xcpd._storage.arrays import Arrays, documents
from xcpd._storage.group import ResultGroup
from xcpd._storage.node import Node


def write_to_session(
    variables: dict[str, xr.Variable],
    arrays: Arrays,
    attributes: dict[str, Any],
    top: ResultGroup,
    overwrite: bool,
) -> None:
    import icechunk

    if (replacing := top.state() is not None) and not overwrite:
        raise FileExistsError(f"{top.node} holds a result; pass overwrite=True to replace it")
    values = {name: variable.data for name, variable in variables.items() if variable.size}
    lazy = [data for data in values.values() if isinstance(data, da.Array)]
    local = not lazy or get_scheduler(collections=lazy) in (dask.threaded.get, dask.local.get_sync)
    session = top.node.store.session  # type: ignore[attr-defined]
    # Other processes write to a fork. Icechunk 1 cannot fork a session that has changes, and
    # Icechunk 2 cannot merge a fork that replaced arrays.
    fork_first = not local and icechunk.__version__.startswith("1.")
    writer = _Writer(session.fork() if fork_first else session, local, fork_first, arrays)
    group = ResultGroup(replace(top.node, store=writer.session.store))
    for ancestor in group.node.ancestors():
        if ancestor.zarr_format() is None:
            ancestor.make_group({})
    # By this name a reader of the session notices that the result has been replaced.
    name = uuid.uuid4().hex
    record = {"arrays": list(arrays), "fingerprint": {"write": name}}
    group.begin(arrays)
    if replacing and not fork_first:
        # The new result may be read from the old one, and computing it may fail.
        draft = group.draft(name)
        try:
            group.make_room_for_drafts()
            draft.node.make_group({})
            writer.fill(draft.node, values)
        except BaseException:
            _remove(draft.node if "draft" in group.record() else group.next)
            raise
        draft.complete(attributes, record)
        group.point_to(name, arrays, guard=lambda: True)
        values |= writer.read(draft.node, values)
    for array in group.record()["arrays"]:
        _remove(group.node / array)
    writer.fill(group.node, values)
    group.complete(attributes, record)
    _remove(group.next)
    if fork_first:
        session.merge(writer.session)


def _remove(node: Node) -> None:
    """Icechunk holds no keys but zarr's own, and deletes a node with all that is below it."""
    if node.documents():
        stores.each(node.store.delete_dir, [node.path])


@dataclass(frozen=True)
class _Writer:
    session: Any
    local: bool
    """Whether the tasks run in this process."""
    is_fork: bool
    arrays: Arrays

    def _for_tasks(self) -> Any:
        return self.session if self.local or self.is_fork else self.session.fork()

    def fill(self, group: Node, values: dict[str, Any]) -> None:
        from icechunk.dask import store_dask

        group.put_many(documents(self.arrays))
        lazy = {name: data for name, data in values.items() if isinstance(data, da.Array)}
        for name in values.keys() - lazy.keys():
            self.arrays[name].at(group / name)[...] = values[name]
        if not lazy:
            return
        shared = Node(self._for_tasks().store, group.path)
        sources = [data.rechunk(self.arrays[name].chunks) for name, data in lazy.items()]
        targets = [self.arrays[name].at(shared / name) for name in lazy]
        if self.local:
            da.store(sources, targets, lock=False)
        else:
            self.session.merge(store_dask(sources=sources, targets=targets))

    def read(self, group: Node, values: dict[str, Any]) -> dict[str, da.Array]:
        """Those of the `values` that are lazy, as they were written."""
        shared = Node(self._for_tasks().store, group.path)
        return {
            name: da.from_array(array.at(shared / name), array.chunks, name=False)
            for name, array in self.arrays.items()
            if isinstance(values.get(name), da.Array)
        }
