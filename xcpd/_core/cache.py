"""A disk cache for kernels that many processes can fill at once.

Numba's own cache numbers its files through a shared index, so two workers that compile different
signatures together can each be handed the other's code. It also looks only at the caller's source
file, while a search inlines costs from other files. Here each entry is one file, replaced
atomically, and named by its signature and by a digest of the whole package.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps


@functools.cache
def _source_digest() -> str:
    digest = hashlib.sha256(f"{numba.__version__} {np.__version__}".encode())
    for path in sorted(Path(__file__).parent.parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def _is_ours(argument: Any) -> bool:
    """The digest does not cover a table made around a user's function, so that is never cached."""
    table_class = getattr(argument, "instance_class", None)
    if table_class is None:
        return True
    fixed = (
        table_class.__module__.startswith("xcpd.") and "<locals>" not in table_class.__qualname__
    )
    return fixed and all(map(_is_ours, argument))


class _Entries:
    def __init__(self, folder: str, stem: str) -> None:
        self._folder, self._stem = Path(folder), stem

    def _path(self, key: Any) -> Path:
        signature = hashlib.sha256(repr(key).encode()).hexdigest()[:16]
        return self._folder / f"{self._stem}.{_source_digest()}.{signature}.nbc"

    def load(self, key: Any) -> Any:
        if not all(map(_is_ours, key[0])):
            return None
        try:
            return pickle.loads(self._path(key).read_bytes())
        except (OSError, EOFError, pickle.UnpicklingError):
            return None

    def save(self, key: Any, code: Any) -> None:
        if not all(map(_is_ours, key[0])):
            return
        partial = self._folder / f"{uuid.uuid4().hex}.partial"
        with contextlib.suppress(OSError):
            partial.write_bytes(dumps(code))
            partial.replace(self._path(key))
            self._remove(lambda name: _source_digest() not in name)

    def flush(self) -> None:
        self._remove(lambda name: True)

    def _remove(self, is_stale: Callable[[str], bool]) -> None:
        for name in os.listdir(self._folder):
            if name.startswith(f"{self._stem}.") and is_stale(name):
                (self._folder / name).unlink(missing_ok=True)


def attach_cache(dispatcher: Any) -> None:
    """Give a Numba dispatcher the cache, unless no folder is writable."""
    function = dispatcher.py_func
    try:
        cache = FunctionCache(function)
    except (RuntimeError, OSError):
        return
    stem = f"{function.__module__}.{function.__name__}-{cache._impl.filename_base.split('.')[-1]}"
    cache._cache_file = _Entries(cache.cache_path, stem)
    dispatcher._cache = cache
