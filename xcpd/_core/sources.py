"""Whether the package's files are still those that this process imported.

The package may be upgraded while a notebook is open. The files on disk then say nothing about the
code that runs, so the kernel cache must not be named after them. This module is imported with
`xcpd` itself, before any module that holds a kernel.
"""

import functools
import hashlib
import os
from pathlib import Path

PACKAGE = Path(__file__).parent.parent


def _stamps() -> dict[str, tuple[int, int, int]]:
    """For each source file, numbers that change when it is edited or replaced."""
    stamps = {}
    for folder, subfolders, names in os.walk(PACKAGE):
        subfolders[:] = [name for name in subfolders if name != "__pycache__"]
        for path in (os.path.join(folder, name) for name in names if name.endswith(".py")):
            try:
                status = os.stat(path)
            except OSError:
                continue
            stamps[path] = status.st_mtime_ns, status.st_size, status.st_ino
    return stamps


_AT_IMPORT = _stamps()


def digest_of_imported_sources() -> str | None:
    """None if the files have changed since the import, or if there are none, as in a zip file."""
    try:
        digest = _digest_of_files()
    except OSError:
        return None
    return digest if _AT_IMPORT and _stamps() == _AT_IMPORT else None


@functools.cache
def _digest_of_files() -> str:
    total = hashlib.sha256()
    for path in map(Path, sorted(_AT_IMPORT)):
        total.update(f"{path.relative_to(PACKAGE).as_posix()}\0".encode() + path.read_bytes())
    return total.hexdigest()[:16]
