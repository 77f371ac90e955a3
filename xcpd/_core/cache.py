"""A disk cache for kernels that many processes can fill at once.

Numba's own cache numbers its files through a shared index, so two workers that compile different
signatures together can each be handed the other's code. It also looks only at the caller's source
file, while a search inlines costs from other files; and it cannot read a folder that it cannot
write. Here each entry is one file, replaced atomically, and named by its signature, the processor
and a digest of the whole package.

Loading an entry runs its code. So only files that no other user can have written are loaded.
"""

import contextlib
import hashlib
import os
import pickle
import stat
import sys
import uuid
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import CompileResultCacheImpl, NullCache
from numba.core.serialize import dumps

from xcpd._core import sources

_SUPERUSER = 0


def _folders() -> list[Path]:
    """All are read, and the first that can be is written."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    chosen = [Path(numba.config.CACHE_DIR, "xcpd")] if numba.config.CACHE_DIR else []
    return [*chosen, sources.PACKAGE / "__pycache__", Path(home, "xcpd")]


def _require_trusted(status: os.stat_result) -> None:
    """Only this user, the superuser, or the owner of the package's code may be able to write it."""
    if not hasattr(os, "geteuid"):  # Windows has neither such owners nor such modes
        return
    owners = (os.geteuid(), _SUPERUSER, sources.PACKAGE.stat().st_uid)
    if status.st_uid not in owners or status.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
        raise PermissionError


def _read(path: Path) -> bytes:
    _require_trusted(path.parent.stat())
    with path.open("rb") as file:
        _require_trusted(os.fstat(file.fileno()))
        return file.read()


def _write(path: Path, content: bytes) -> None:
    """Atomically, and so that others cannot change it, whatever the umask."""
    path.parent.mkdir(0o755, parents=True, exist_ok=True)
    _require_trusted(path.parent.stat())
    partial = path.with_name(f"{uuid.uuid4().hex}.partial")
    partial.touch(0o644)
    partial.write_bytes(content)
    partial.replace(path)


def _is_ours(argument: Any) -> bool:
    """The digest does not cover a table made around a user's function, so that is never cached."""
    table_class = getattr(argument, "instance_class", None)
    if table_class is None:
        return True
    fixed = (
        table_class.__module__.startswith("xcpd.") and "<locals>" not in table_class.__qualname__
    )
    return fixed and all(map(_is_ours, argument))


def _release(signature: Any) -> str | None:
    """What identifies the code of a kernel with these arguments. None if nothing does."""
    return sources.digest_of_imported_sources() if all(map(_is_ours, signature)) else None


class Cache(NullCache):  # type: ignore[misc]
    def __init__(self, function: Any) -> None:
        self._name = f"{function.__module__}.{function.__name__}"
        # Only its methods that turn code into bytes are used, and those need no state.
        self._codec = CompileResultCacheImpl.__new__(CompileResultCacheImpl)

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        if (release := _release(signature)) is None:
            return None
        name = self._file(release, signature, context.codegen())
        for folder in _folders():
            with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
                return self._codec.rebuild(context, pickle.loads(_read(folder / name)))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if (release := _release(signature)) is None or compiled.library.has_dynamic_globals:
            return
        name = self._file(release, signature, compiled.codegen)
        for folder in _folders():
            with contextlib.suppress(OSError):
                _write(folder / name, dumps(self._codec.reduce(compiled)))
                if folder.parent == sources.PACKAGE:  # the others may serve other installations
                    for path in folder.glob(f"{self._name}.*.{sys.implementation.cache_tag}.nbc"):
                        if release not in path.name:
                            path.unlink(missing_ok=True)
                return

    def _file(self, release: str, signature: Any, codegen: Any) -> str:
        versions = numba.__version__, llvmlite.__version__, np.__version__
        options = numba.config.BOUNDSCHECK, int(numba.config.OPT)
        build = repr((signature, codegen.magic_tuple(), versions, options))
        key = hashlib.sha256(build.encode()).hexdigest()[:16]
        return f"{self._name}.{release}.{key}.{sys.implementation.cache_tag}.nbc"
