"""Copying and deleting many keys in parallel, on the workers.

The task graph is built before the write starts, but which keys to copy or delete is known only
while it runs. So each step of a write returns a `Chore`, and a fixed number of tasks then each take
a share of its keys.
"""

import functools
import uuid
import zlib
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, TypeVar

from dask.delayed import Delayed
from dask.task_spec import GraphNode, List, Task, TaskRef
from dask.typing import Key

from xcpd._parallel.layers import as_delayed
from xcpd._storage import stores
from xcpd._storage.node import Node

_KEYS_FOR_A_TASK = 256  # a round number, which makes a few seconds of requests to an object store
# A copy holds one batch of values in memory at a time. A batch is this many times the number of
# concurrent requests: a small round number, which keeps all of them busy.
_COPY_BATCH_FACTOR = 2
_KEYS_DELETED_AT_ONCE = 1000  # the most that S3 takes in one request

W = TypeVar("W")

Checksums = dict[str, int]
"""The CRC-32 of each key that was copied."""
Guard = Callable[[], bool]
"""Called just before keys are changed. It returns False, or raises, to prevent the change."""


class Chore(NamedTuple):
    """A list of keys, and the action to apply to any share of them."""

    action: Callable[[list[str]], Checksums]
    keys: list[str]


Step = Callable[[W, Checksums], Chore | None]
"""One step of a write. It takes the write, and the checksums from the previous step's chore."""


def copying(source: Node, target: Node, keys: Iterable[str], guard: Guard) -> Chore:
    return Chore(functools.partial(_copy_keys, source, target, guard), sorted(keys))


def deleting(node: Node, keys: Iterable[str], guard: Guard) -> Chore:
    return Chore(functools.partial(_delete_keys, node, guard), sorted(keys))


def _copy_keys(source: Node, target: Node, guard: Guard, keys: list[str]) -> Checksums:
    checksums: Checksums = {}
    for some in _in_batches(keys, _COPY_BATCH_FACTOR * stores.concurrency()):
        values = source.get_many(some)
        if not guard():
            break
        if lost := set(some) - values.keys():
            raise FileNotFoundError(f"{source.key(min(lost))} vanished from {source.store}")
        target.put_many(values)
        checksums |= {key: zlib.crc32(value) for key, value in values.items()}
    return checksums


def _delete_keys(node: Node, guard: Guard, keys: list[str]) -> Checksums:
    for some in _in_batches(keys, _KEYS_DELETED_AT_ONCE):
        if not guard():
            break
        node.delete(some)
    return {}


def _in_batches(keys: list[str], size: int) -> list[list[str]]:
    return [keys[first : first + size] for first in range(0, len(keys), size)]


def chain(steps: Sequence[Step[W]], write: Delayed, after: Delayed, n_keys: int) -> Delayed:
    """Build the tasks that run the steps in turn, once `after` is done.

    Each step but the last is followed by the tasks that carry out its chore. `n_keys` is roughly
    how many keys a chore will have, and sets the number of those tasks.
    """
    token, shares = uuid.uuid4().hex, 1 + n_keys // _KEYS_FOR_A_TASK
    layer: dict[Key, GraphNode] = {}
    before: list[Key] = [after.key]
    for step in steps:
        name = f"xcpd-{step.__name__.replace('_', '-')}-{token}"
        layer[name] = Task(name, _run_step, step, TaskRef(write.key), List(*map(TaskRef, before)))
        before = [(f"{name}-share", share) for share in range(shares)]
        if step is not steps[-1]:
            for share, key in enumerate(before):
                layer[key] = Task(key, _run_share, TaskRef(name), share, shares)
    return as_delayed(name, layer, [write, after])


def _run_step(step: Step[W], write: W, before: list[object]) -> Chore | None:
    """Run a step with the merged checksums from the tasks `before` it."""
    copied = (share for share in before if isinstance(share, dict))
    return step(write, {key: checksum for share in copied for key, checksum in share.items()})


def _run_share(chore: Chore | None, share: int, shares: int) -> Checksums:
    return {} if chore is None else chore.action(chore.keys[share::shares])
