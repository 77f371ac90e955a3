"""Writing to an Icechunk session.

A session is a transaction, so such a write needs no claim and cannot be resumed.
"""

import uuid
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import dask.array as da
import dask.local
import dask.threaded
import xarray as xr
from dask.base import get_scheduler

from xcpd._core.types import Json
from xcpd._parallel.types import Data
from xcpd._storage import stores
from xcpd._storage.arrays import Arrays, documents
from xcpd._storage.group import ResultGroup
from xcpd._storage.node import Node

if TYPE_CHECKING:
    from icechunk import Session


def write_to_session(
    variables: dict[str, xr.Variable],
    arrays: Arrays,
    attributes: Json,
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
    # Tasks in other processes must write to a fork of the session. Icechunk 1 cannot fork a session
    # that has changes, so there the fork is made first and takes the whole write. Icechunk 2 cannot
    # merge a fork that replaced arrays, so there a fork takes only the chunks.
    fork_first = not local and icechunk.__version__.startswith("1.")
    writer = _Writer(session.fork() if fork_first else session, local, fork_first, arrays)
    group = ResultGroup(replace(top.node, store=writer.session.store))
    for ancestor in group.node.ancestors():
        if ancestor.zarr_format() is None:
            ancestor.make_group({})
    # This random name goes into the record, so that a reader of the session notices when the result
    # has been replaced.
    name = uuid.uuid4().hex
    record = {"arrays": list(arrays), "fingerprint": {"write": name}}
    group.begin(arrays)
    if replacing and not fork_first:
        # Write to a draft first, because the new result may be computed from the old one, and
        # because the old one must survive if that computation fails.
        draft = group.draft(name)
        try:
            group.make_room_for_drafts()
            draft.node.make_group({})
            writer.fill(draft.node, values)
        except BaseException:
            _delete_node(draft.node if "draft" in group.record() else group.next)
            raise
        draft.complete(attributes, record)
        group.point_to(name, arrays, guard=lambda: True)
        values |= writer.read(draft.node, values)
    for array in group.record()["arrays"]:
        _delete_node(group.node / array)
    writer.fill(group.node, values)
    group.complete(attributes, record)
    _delete_node(group.next)
    if fork_first:
        session.merge(writer.session)


def _delete_node(node: Node) -> None:
    """Delete a group or an array with everything below it.

    There is no need to pick out xcpd's keys, because Icechunk holds no keys other than zarr's own.
    """
    if node.documents():
        stores.request_each(node.store.delete_dir, [node.path])


@dataclass(frozen=True)
class _Writer:
    """Writes the arrays of a result to a session, from this process or from others."""

    session: "Session"
    local: bool
    """Whether the tasks run in this process."""
    is_fork: bool
    """Whether `session` is already a fork, which other processes can write to."""
    arrays: Arrays

    def _session_for_tasks(self) -> "Session":
        return self.session if self.local or self.is_fork else self.session.fork()

    def fill(self, group: Node, values: dict[str, Data]) -> None:
        """Create the arrays in `group`, and compute and write their values."""
        from icechunk.dask import store_dask

        group.put_many(documents(self.arrays))
        lazy = {name: data for name, data in values.items() if isinstance(data, da.Array)}
        for name in values.keys() - lazy.keys():
            self.arrays[name].at(group / name)[...] = values[name]
        if not lazy:
            return
        shared = Node(self._session_for_tasks().store, group.path)
        sources = [data.rechunk(self.arrays[name].chunks) for name, data in lazy.items()]
        # Dask's annotations do not accept zarr arrays as targets, although Dask itself does.
        targets: list[Any] = [self.arrays[name].at(shared / name) for name in lazy]
        if self.local:
            da.store(sources, targets, lock=False)
        else:
            self.session.merge(store_dask(sources=sources, targets=targets))

    def read(self, group: Node, values: dict[str, Data]) -> dict[str, da.Array]:
        """Lazy arrays that read back from `group` those of the `values` that are lazy."""
        shared = Node(self._session_for_tasks().store, group.path)
        return {
            name: da.from_array(array.at(shared / name), array.chunks, name=False)
            for name, array in self.arrays.items()
            if isinstance(values.get(name), da.Array)
        }
