"""From a file's bytes to its text: compression, encoding and line ends."""

import bz2
import codecs
import gzip
import lzma
import re
import zipfile
import zlib
from pathlib import Path

from xcpd._reading.errors import ReadingError


def _only_member(path: Path) -> bytes:
    with zipfile.ZipFile(path) as archive:
        names = [n for n in archive.namelist() if not (n.endswith("/") or n.startswith("__MACOSX"))]
        if len(names) != 1:
            raise ReadingError(f"it holds {len(names)} files; unpack it, and give the folder")
        return archive.read(names[0])


_DECOMPRESS = {".gz": gzip.decompress, ".bz2": bz2.decompress, ".xz": lzma.decompress}
COMPRESSED_SUFFIXES = (*_DECOMPRESS, ".zip")

# UTF-32 comes first, because its mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PROBE_BYTES = 1024  # a round number that holds a few lines
_UNDECODED = re.compile("[\udc80-\udcff]")  # what "surrogateescape" makes of a byte
# These signs have the same bytes in nearly all of Windows' code pages, so they need no warning.
_UNIT_SIGNS = frozenset("°µ²³±")
_CONTROL = re.compile("[\x01-\x08\x0e-\x19]")
_MOST_CONTROL_SHARE = 0.02  # text has almost none of them, and random bytes have 8%


def read_text(path: Path, encoding: str | None, warnings: list[str]) -> str:
    """The whole text of a file, with a line feed at each line's end."""
    text = _decode(_read_bytes(path), encoding, warnings).removeprefix("\ufeff")
    if len(_CONTROL.findall(text[:_PROBE_BYTES])) > _MOST_CONTROL_SHARE * _PROBE_BYTES:
        raise ReadingError("it is not delimited text, Parquet or NetCDF; export it as one of those")
    # Loggers leave NUL in the unused part of a file, and DOS ended one with Ctrl-Z.
    text = text.replace("\0", "").rstrip("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _read_bytes(path: Path) -> bytes:
    suffix = path.suffix.lower()
    if suffix not in COMPRESSED_SUFFIXES:
        return path.read_bytes()
    try:
        return _only_member(path) if suffix == ".zip" else _DECOMPRESS[suffix](path.read_bytes())
    except ReadingError:
        raise
    except (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise ReadingError(f"it cannot be decompressed ({error})") from error


def _decode(data: bytes, encoding: str | None, warnings: list[str]) -> str:
    known = _marked_encoding(data) or encoding
    try:
        return data.decode(known or "utf-8")
    except UnicodeError as error:
        if known:
            raise ReadingError(f"it is not in {known} ({error}); check `encoding=`") from error
    # Digits are the same in every code page, so a wrong guess can only misspell names.
    text = data.decode("utf-8", "surrogateescape")
    guesses = {
        escape: escape.encode("utf-8", "surrogateescape").decode("cp1252", "replace")
        for escape in set(_UNDECODED.findall(text))
    }
    if not _UNIT_SIGNS.issuperset(guesses.values()):
        warnings.append(
            "it is not UTF-8, and was read as Western European; if names look wrong, pass its "
            "encoding, such as `encoding='cp1251'` or `encoding='gbk'`"
        )
    return _UNDECODED.sub(lambda match: guesses[match[0]], text)


def _marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark gives, or the zero in every other byte of UTF-16."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[:_PROBE_BYTES:2], data[1:_PROBE_BYTES:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and 0 not in low:
            return encoding
    return None
