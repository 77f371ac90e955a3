"""A disk cache for kernels that many processes can fill at once.

Numba's own cache numbers its files through a shared index, so two workers that compile different
signatures together can each be handed the other's code. It also looks only at the caller's source
file, while a search inlines costs from other files; and it cannot read a folder that it cannot
write. Here each entry is one file, replaced atomically, and named by its signature, the processor
and a digest of the whole package.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import sys
import uuid
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.caching import CompileResultCacheImpl, NullCache
from numba.core.serialize import dumps

_PACKAGE = Path(__file__).parent.parent


@functools.cache
def _source_digest() -> str:
    options = numba.config.BOUNDSCHECK, int(numba.config.OPT)
    digest = hashlib.sha256(f"{numba.__version__} {np.__version__} {options}".encode())
    for path in sorted(_PACKAGE.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def _folders() -> list[Path]:
    """All are read, and the first that can be is written."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    chosen = [Path(numba.config.CACHE_DIR, "xcpd")] if numba.config.CACHE_DIR else []
    return [*chosen, _PACKAGE / "__pycache__", Path(home, "xcpd")]


def _is_ours(argument: Any) -> bool:
    """The digest does not cover a table made around a user's function, so that is never cached."""
    table_class = getattr(argument, "instance_class", None)
    if table_class is None:
        return True
    fixed = (
        table_class.__module__.startswith("xcpd.") and "<locals>" not in table_class.__qualname__
    )
    return fixed and all(map(_is_ours, argument))


class Cache(NullCache):  # type: ignore[misc]
    def __init__(self, function: Any) -> None:
        self._name = f"{function.__module__}.{function.__name__}"
        # Only its methods that turn code into bytes are used, and those need no state.
        self._codec = CompileResultCacheImpl.__new__(CompileResultCacheImpl)

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        for folder in _folders() if all(map(_is_ours, signature)) else ():
            with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
                code = pickle.loads(
                    (folder / self._file(signature, context.codegen())).read_bytes()
                )
                return self._codec.rebuild(context, code)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if not all(map(_is_ours, signature)) or compiled.library.has_dynamic_globals:
            return
        for folder in _folders():
            with contextlib.suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                partial = folder / f"{uuid.uuid4().hex}.partial"
                partial.write_bytes(dumps(self._codec.reduce(compiled)))
                partial.replace(folder / self._file(signature, compiled.codegen))
                if folder.parent == _PACKAGE:  # the other folders may serve other installations
                    for path in folder.glob(f"{self._name}.*.{sys.implementation.cache_tag}.nbc"):
                        if _source_digest() not in path.name:
                            path.unlink(missing_ok=True)
                return

    def _file(self, signature: Any, codegen: Any) -> str:
        key = hashlib.sha256(repr((signature, codegen.magic_tuple())).encode()).hexdigest()[:16]
        return f"{self._name}.{_source_digest()}.{key}.{sys.implementation.cache_tag}.nbc"
