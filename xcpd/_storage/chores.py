"""Copying and deleting many keys on the workers.

Which keys there are is known only when the step before has run. So a step returns a `Chore`, and a
fixed number of tasks each take a share of its keys.
"""

import functools
import uuid
import zlib
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from dask.delayed import Delayed
from dask.task_spec import List, Task, TaskRef

from xcpd._parallel.layers import as_delayed
from xcpd._storage import stores
from xcpd._storage.node import Node

_KEYS_FOR_A_TASK = 256  # a few seconds of requests to an object store
_KEYS_DELETED_AT_ONCE = 1000  # the most that S3 takes in one request

Checksums = dict[str, int]
Guard = Callable[[], bool]
"""Asked just before keys are changed: whether to go on. It may raise instead."""


class Chore(NamedTuple):
    action: Callable[[list[str]], Checksums]
    keys: list[str]


Step = Callable[[Any, Checksums], Chore | None]
"""Takes the write, and the checksums of what the chore before it copied."""


def copying(source: Node, target: Node, keys: Iterable[str], guard: Guard) -> Chore:
    return Chore(functools.partial(_copy, source, target, guard), sorted(keys))


def deleting(node: Node, keys: Iterable[str], guard: Guard) -> Chore:
    return Chore(functools.partial(_delete, node, guard), sorted(keys))


def _copy(source: Node, target: Node, guard: Guard, keys: list[str]) -> Checksums:
    checksums: Checksums = {}
    for some in _batches(keys, 2 * stores.concurrency()):
        values = source.get_many(some)
        if not guard():
            break
        if lost := set(some) - values.keys():
            raise FileNotFoundError(f"{source.key(min(lost))} vanished from {source.store}")
        target.put_many(values)
        checksums |= {key: zlib.crc32(value) for key, value in values.items()}
    return checksums


def _delete(node: Node, guard: Guard, keys: list[str]) -> Checksums:
    for some in _batches(keys, _KEYS_DELETED_AT_ONCE):
        if not guard():
            break
        node.delete(some)
    return {}


def _batches(keys: list[str], size: int) -> list[list[str]]:
    return [keys[first : first + size] for first in range(0, len(keys), size)]


def chain(steps: Sequence[Step], write: Delayed, after: Delayed, keys: int) -> Delayed:
    """Run the steps in turn, each followed by its chore, which has about so many `keys`."""
    token, shares = uuid.uuid4().hex, 1 + keys // _KEYS_FOR_A_TASK
    layer: dict[Any, Any] = {}
    before: list[Any] = [after.key]
    for step in steps:
        name = f"xcpd-{step.__name__.replace('_', '-')}-{token}"
        layer[name] = Task(name, _run_step, step, TaskRef(write.key), List(*map(TaskRef, before)))
        before = [(f"{name}-share", share) for share in range(shares)]
        for key in before if step is not steps[-1] else ():
            layer[key] = Task(key, _run_share, TaskRef(name), key[1], shares)
    return as_delayed(name, layer, [write, after])


def _run_step(step: Step, write: Any, before: list[Any]) -> Chore | None:
    copied = (share for share in before if isinstance(share, dict))
    return step(write, {key: checksum for share in copied for key, checksum in share.items()})


def _run_share(chore: Chore | None, share: int, shares: int) -> Checksums:
    return {} if chore is None else chore.action(chore.keys[share::shares])
