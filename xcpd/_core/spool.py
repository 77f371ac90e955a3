"""Rows that do not fit in memory, written to a temporary file once and read back often."""

import contextlib
import pickle
import shutil
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from typing import IO, Any

from numpy.typing import NDArray

from xcpd._core.workspace import temporary_file

RESERVE_BYTES = 1 << 30
"""A file that only saves time is not written unless it leaves so much of the disk free."""

Arrays = tuple[NDArray[Any], ...]


class SpoolError(Exception):
    """The file cannot be written, so the rows must be computed each time."""


class Spool:
    """Pieces, each a tuple of arrays of one length. The file has no name, and goes with it."""

    def __init__(self, pieces: Iterable[Arrays], folder: str | None) -> None:
        self.rows = 0
        self._offsets: list[int] = []
        with _writing():
            folder = folder or tempfile.gettempdir()
            self._file: IO[bytes] = temporary_file(folder)
        weakref.finalize(self, _discard, self._file)
        for piece in pieces:  # an error in reading these is not the spool's
            with _writing():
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
def _writing() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise SpoolError from error


def _discard(file: IO[bytes]) -> None:
    with contextlib.suppress(OSError):  # closing tries again to write what did not fit
        file.close()
