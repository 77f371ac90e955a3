"""A disk cache for kernels that many processes can fill at once.

Numba's own cache does not suit us, for three reasons:

- It numbers its files through a shared index, so two workers that compile different signatures at
  the same time can each be handed the other's code.
- It only notices changes to the kernel's own source file, but a search inlines costs from others.
- It cannot read from a folder that it cannot write to.

Here each entry is a single file, which is replaced atomically. The file's name identifies the
signature, the processor and, through a digest, the source of the whole package.

Loading an entry runs its code, so a file is loaded only if no untrusted user can have written it.
"""

import contextlib
import hashlib
import os
import pickle
import stat
import sys
import uuid
from collections.abc import Callable, Sequence
from pathlib import Path

import llvmlite
import numba
import numpy as np
from numba.core.base import BaseContext
from numba.core.caching import CompileResultCacheImpl, NullCache
from numba.core.codegen import Codegen
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

from xcpd._core import sources

_SUPERUSER = 0  # the user id of root
_FOLDER_MODE, _FILE_MODE = 0o755, 0o644  # everyone may read, and only the owner may write
_KEY_DIGITS = 16  # hexadecimal, so 64 bits: too many for two builds to collide by chance


def _cache_folders() -> list[Path]:
    """Entries are looked for in all of these folders, and saved in the first that is writable."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    chosen = [Path(numba.config.CACHE_DIR, "xcpd")] if numba.config.CACHE_DIR else []
    return [*chosen, sources.PACKAGE / "__pycache__", Path(home, "xcpd")]


def _require_trusted(status: os.stat_result) -> None:
    """Raise unless the file's owner is trusted, and nobody else can write to it.

    The trusted users are the current one, the superuser, and the owner of the package's code.
    """
    if not hasattr(os, "geteuid"):  # Windows has neither such owners nor such modes
        return
    owners = (os.geteuid(), _SUPERUSER, sources.PACKAGE.stat().st_uid)
    if status.st_uid not in owners or status.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
        raise PermissionError


def _read_trusted(path: Path) -> bytes:
    _require_trusted(path.parent.stat())
    with path.open("rb") as file:
        _require_trusted(os.fstat(file.fileno()))
        return file.read()


def _write_atomically(path: Path, content: bytes) -> None:
    """Write a file that other users cannot change, however permissive the umask is."""
    path.parent.mkdir(_FOLDER_MODE, parents=True, exist_ok=True)
    _require_trusted(path.parent.stat())
    partial = path.with_name(f"{uuid.uuid4().hex}.partial")
    partial.touch(_FILE_MODE)
    partial.write_bytes(content)
    partial.replace(path)


def _is_ours(argument: numba.types.Type) -> bool:
    """Whether the package's source defines all the code that an argument of this type brings in.

    A cost table that is made at run time around a user's function does not qualify. The digest of
    the source does not cover that function, so kernels that take such a table are never cached.
    """
    table_class = getattr(argument, "instance_class", None)
    if table_class is None:
        return True
    fixed = (
        table_class.__module__.startswith("xcpd.") and "<locals>" not in table_class.__qualname__
    )
    return fixed and all(map(_is_ours, argument))


def _source_digest(signature: Sequence[numba.types.Type]) -> str | None:
    """A digest of the source of a kernel with these argument types. None if it cannot be cached."""
    return sources.digest_of_imported_sources() if all(map(_is_ours, signature)) else None


class Cache(NullCache):  # type: ignore[misc]
    """The entries of one kernel. Numba's dispatcher calls `load_overload` and `save_overload`."""

    def __init__(self, function: Callable[..., object]) -> None:
        self._name = f"{function.__module__}.{function.__name__}"
        # `__init__` is skipped: only `reduce` and `rebuild` are used, and they need no state.
        self._codec = CompileResultCacheImpl.__new__(CompileResultCacheImpl)

    def load_overload(
        self, signature: Sequence[numba.types.Type], context: BaseContext
    ) -> CompileResult | None:
        context.refresh()
        if (version := _source_digest(signature)) is None:
            return None
        name = self._file_name(version, signature, context.codegen())
        for folder in _cache_folders():
            with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
                return self._codec.rebuild(context, pickle.loads(_read_trusted(folder / name)))
        return None

    def save_overload(self, signature: Sequence[numba.types.Type], compiled: CompileResult) -> None:
        if (version := _source_digest(signature)) is None or compiled.library.has_dynamic_globals:
            return
        name = self._file_name(version, signature, compiled.codegen)
        for folder in _cache_folders():
            with contextlib.suppress(OSError):
                _write_atomically(folder / name, dumps(self._codec.reduce(compiled)))
                # Delete the entries of older source, but only from the package's own folder: the
                # other folders may be shared with other installations.
                if folder.parent == sources.PACKAGE:
                    for path in folder.glob(f"{self._name}.*.{sys.implementation.cache_tag}.nbc"):
                        if version not in path.name:
                            path.unlink(missing_ok=True)
                return

    def _file_name(
        self, version: str, signature: Sequence[numba.types.Type], codegen: Codegen
    ) -> str:
        versions = numba.__version__, llvmlite.__version__, np.__version__
        options = numba.config.BOUNDSCHECK, int(numba.config.OPT)
        build = repr((signature, codegen.magic_tuple(), versions, options))
        key = hashlib.sha256(build.encode()).hexdigest()[:_KEY_DIGITS]
        return f"{self._name}.{version}.{key}.{sys.implementation.cache_tag}.nbc"
