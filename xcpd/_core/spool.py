"""Rows that do not fit in memory, written to a temporary file once and read back often."""

import contextlib
import pickle
import shutil
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from typing import IO

import numpy as np

from xcpd._core.workspace import temporary_file

RESERVE_BYTES = 1 << 30
"""A file that only saves time is written only if it leaves this much of the disk free: 1 GiB."""

Arrays = tuple[np.ndarray, ...]


class SpoolError(Exception):
    """The file cannot be written, so the rows must be computed each time."""


class Spool:
    """A sequence of pieces on disk. Each piece is a tuple of arrays of equal length.

    The file has no name in the file system, and is deleted when the spool is garbage collected.
    """

    def __init__(self, pieces: Iterable[Arrays], folder: str | None) -> None:
        self.rows = 0
        self._offsets: list[int] = []
        with _os_errors_as_spool_errors():
            folder = folder or tempfile.gettempdir()
            self._file: IO[bytes] = temporary_file(folder)
        weakref.finalize(self, _close_quietly, self._file)
        for piece in pieces:  # an error in reading the input must not become a SpoolError
            with _os_errors_as_spool_errors():
                if shutil.disk_usage(folder).free < RESERVE_BYTES:
                    raise SpoolError
                self._offsets.append(self._file.tell())
                pickle.dump(tuple(piece), self._file, pickle.HIGHEST_PROTOCOL)
                self._file.flush()
            self.rows += len(piece[0])

    def __iter__(self) -> Iterator[Arrays]:
        for offset in self._offsets:
            self._file.seek(offset)  # another iterator may have moved it
            yield pickle.load(self._file)


@contextlib.contextmanager
def _os_errors_as_spool_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise SpoolError from error


def _close_quietly(file: IO[bytes]) -> None:
    with contextlib.suppress(OSError):  # closing tries again to write what did not fit
        file.close()
