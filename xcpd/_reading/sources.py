"""Which files there are, and which of them make up each recording."""

import glob
import hashlib
import os
import re
import uuid
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import xarray as xr

from xcpd._reading.decoding import COMPRESSED_SUFFIXES
from xcpd._reading.delimited import read_delimited
from xcpd._reading.errors import ReadingError
from xcpd._reading.frames import read_frame, read_parquet
from xcpd._reading.netcdf import HDF5_SIGNATURE, read_netcdf
from xcpd._reading.options import ReadingOptions
from xcpd._reading.table import Table, clean

_Item = str | os.PathLike[str] | pd.DataFrame
Source = _Item | Iterable[_Item] | Mapping[str, _Item]

SUFFIXES = (
    ".csv",
    ".tsv",
    ".txt",
    ".tab",
    ".dat",
    ".asc",
    ".parquet",
    ".pq",
    ".nc",
    ".nc4",
    ".cdf",
)
"""Of the files that are taken from a folder. A file that is named outright may have any."""
_ITERABLE_ITEMS = (str, pd.DataFrame, pd.Series, xr.Dataset)  # each is one source, not a list
_SPREADSHEET_SUFFIXES = (".xlsx", ".xls", ".ods")
_PARQUET_SIGNATURE = b"PAR1"
_NETCDF_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", HDF5_SIGNATURE)
_PATTERN_PARTS = {"{recording}": "([^/]+)", "{sensor}": "(?P<sensor>[^/]+)", "*": "[^/]*"}


@dataclass(frozen=True, eq=False)
class Part:
    """One file or DataFrame."""

    content: Path | pd.DataFrame
    name: str
    """What messages call it."""
    sensor: str | None = None
    is_optional: bool = False
    """Whether it was merely found in a folder, and so may be no recording at all."""
    _identity: str = field(default_factory=lambda: uuid.uuid4().hex)

    def read(self, options: ReadingOptions) -> Table:
        if isinstance(self.content, pd.DataFrame):
            return read_frame(self.content, options)
        if self.content.suffix.lower() in _SPREADSHEET_SUFFIXES:
            raise ReadingError(
                "it is a spreadsheet; save it as CSV, or pass pandas.read_excel(...)"
            )
        with self.content.open("rb") as file:
            signature = file.read(len(_PARQUET_SIGNATURE))
        if signature == _PARQUET_SIGNATURE:
            return read_parquet(self.content, options)
        if signature in _NETCDF_SIGNATURES:
            return read_netcdf(self.content, signature, options)
        return read_delimited(self.content, options)

    def digest(self) -> str:
        if isinstance(self.content, pd.DataFrame):
            return self._identity  # it is our own copy, so it cannot change
        with self.content.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()


class Group(NamedTuple):
    """The files that are read together: one, or one for each sensor."""

    label: str
    parts: tuple[Part, ...]

    @property
    def name(self) -> str:
        return ", ".join(part.name for part in self.parts)

    def digest(self, options: ReadingOptions) -> str:
        """It changes if the files' contents do, or the way in which they are read."""
        contents = [(part.sensor, part.digest()) for part in self.parts]
        return hashlib.sha256(repr((self.label, contents, options)).encode()).hexdigest()


class _Found(NamedTuple):
    part: Part
    label: str
    path: str
    """What a pattern is matched against."""


def find_groups(source: Source, pattern: str | None, warnings: list[str]) -> list[Group]:
    found = list(_expand(source, pattern))
    if not found:
        raise FileNotFoundError("the source is empty; give a file, a folder or a DataFrame")
    labelled = [(each.label, each.part) for each in found]
    if pattern is not None:
        labelled = list(_match(found, pattern, warnings))
    groups: dict[str, dict[str | None, Part]] = {}
    for label, part in labelled:
        other = groups.setdefault(label, {}).setdefault(part.sensor, part)
        is_same_file = isinstance(part.content, Path) and str(other.content) == str(part.content)
        if other is not part and not is_same_file:
            raise ReadingError(
                f"{other.name} and {part.name} would both be the recording {label!r}; rename one, "
                "or pass a pattern that tells them apart, such as "
                "`pattern='{recording}/{recording}.csv'` or `pattern='{recording}/{sensor}.csv'`"
            )
    return [
        Group(label, tuple(sorted(parts.values(), key=lambda part: part.sensor or "")))
        for label, parts in groups.items()
    ]


def _expand(source: Source, pattern: str | None) -> Iterator[_Found]:
    if isinstance(source, Mapping) and not isinstance(source, xr.Dataset):
        for key, item in source.items():
            for each in _expand_item(item, str(key), pattern):
                yield each._replace(label=str(key), path=str(key))
        return
    is_one = isinstance(source, _ITERABLE_ITEMS) or not isinstance(source, Iterable)
    for number, item in enumerate([source] if is_one else source):  # type: ignore[arg-type]
        yield from _expand_item(item, str(number), pattern)


def _expand_item(item: object, label: str, pattern: str | None) -> Iterator[_Found]:
    if isinstance(item, pd.DataFrame | pd.Series):
        yield _Found(Part(pd.DataFrame(item).copy(), f"the DataFrame {label!r}"), label, label)
        return
    if not isinstance(item, str | os.PathLike):
        raise TypeError(
            "source must be a file, a folder, a glob or a DataFrame, or a list or dict of them, "
            f"not {type(item).__name__}"
        )
    if "://" in str(item):
        raise ValueError(f"{item} is a URL; download the files, or pass DataFrames")
    given = Path(item).expanduser()
    matches = [given] if given.exists() else map(Path, glob.glob(str(given), recursive=True))
    # The keys of a dict drop the repeats that "**" gives.
    files = {file: None for match in sorted(matches) for file in _files_at(match, pattern)}
    if not files and given.is_dir():
        raise FileNotFoundError(
            f"the folder {item} holds no files that end in {', '.join(SUFFIXES)}; name them with "
            "a glob, or reach into subfolders with `pattern='{recording}/{sensor}.csv'`"
        )
    if not files:
        raise FileNotFoundError(f"there is no file at {item}")
    for file in files:
        path = Path(os.path.abspath(file))  # workers may have another working directory
        part = Part(path, str(file), is_optional=file != given)
        yield _Found(part, clean(_uncompressed(path).stem), clean(path.as_posix()))


def _files_at(path: Path, pattern: str | None) -> list[Path]:
    if not path.is_dir():
        return [path]
    depths = range(1, (pattern or "").count("/") + 2)
    suffixes = {*SUFFIXES, Path(pattern or "").suffix.lower()} - {""}
    return sorted(
        file
        for depth in depths
        for file in path.glob("/".join(["[!.~]*"] * depth))  # not hidden files, nor Office's locks
        if _uncompressed(file).suffix.lower() in suffixes and file.is_file()
    )


def has_known_suffix(path: Path) -> bool:
    return _uncompressed(path).suffix.lower() in SUFFIXES


def _uncompressed(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() in COMPRESSED_SUFFIXES else path


def _match(found: list[_Found], pattern: str, warnings: list[str]) -> Iterator[tuple[str, Part]]:
    """Give each file its recording and its sensor."""
    expression = _compile(pattern)
    matches = [expression.search(each.path) for each in found]
    strays = [each.part for each, match in zip(found, matches, strict=True) if not match]
    named = [part for part in strays if not part.is_optional]
    if named or not any(matches):
        raise ReadingError(f"{(named or strays)[0].name} does not match `pattern={pattern!r}`")
    if strays:
        warnings.append(
            f"{len(strays):,} file(s) do not match `pattern={pattern!r}`, and were skipped; "
            f"the first is {strays[0].name}"
        )
    for (part, _, path), match in zip(found, matches, strict=True):
        if match:
            sensor_group = expression.groupindex.get("sensor")
            fields = [text for i, text in enumerate(match.groups(), 1) if i != sensor_group]
            label = "/".join(fields) or Path(path[: match.start()]).name or "0"
            sensor = match["sensor"] if sensor_group else None
            yield label, replace(part, sensor=sensor)


def _compile(pattern: str) -> re.Pattern[str]:
    pieces = re.split(r"(\{[^{}]*\}|\*)", clean(pattern))
    fields = [piece for piece in pieces[1::2] if piece != "*"]
    if not fields or set(fields) - _PATTERN_PARTS.keys() or fields.count("{sensor}") > 1:
        raise ValueError(
            "pattern must hold {recording}, one {sensor} or both, and no other field, as in "
            f"'{{recording}}_{{sensor}}.csv'; it is {pattern!r}"
        )
    body = "".join(_PATTERN_PARTS.get(piece, re.escape(piece)) for piece in pieces)
    compressed = "|".join(map(re.escape, COMPRESSED_SUFFIXES))
    return re.compile(f"(?:^|/){body}(?:{compressed})?$", re.IGNORECASE)
