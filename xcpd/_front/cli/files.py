"""The files that the command is given, and those that it writes."""

import contextlib
import glob
import importlib.util
import re
import sys
import uuid
import zipfile
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from xcpd._reading.sources import has_known_suffix

_ZARR_KEYS = ("zarr.json", ".zgroup", ".zarray")
_TABLE_SUFFIXES = (".csv", ".parquet")
# A spreadsheet may evaluate a cell as a formula if it starts with a tab or a carriage return, or
# with one of = + - @, even after white space or in their full-width forms.
_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@＝＋－＠]")


def is_zarr(source: str) -> bool:
    """Whether a path or a URL means a zarr store, and not files of recordings."""
    path = Path(source).expanduser()
    if "://" in source or "::" in source:
        return True
    if path.is_dir():
        return path.suffix == ".zarr" or any((path / key).exists() for key in _ZARR_KEYS)
    if path.is_file():
        if not zipfile.is_zipfile(path):
            return False
        with zipfile.ZipFile(path) as archive:
            return any(name.endswith(_ZARR_KEYS) for name in archive.namelist())
    return path.suffix == ".zarr" or not (has_known_suffix(path) or glob.has_magic(source))


def is_table(path: str) -> bool:
    return path == "-" or Path(path).suffix.lower() in _TABLE_SUFFIXES


def check_table_path(path: str, overwrite: bool) -> None:
    """Fail now, and not after the search, if a table cannot be written there."""
    if not is_table(path):
        raise ValueError(f"{path} must end in .csv or .parquet")
    if path.lower().endswith(".parquet") and not importlib.util.find_spec("pyarrow"):
        raise ImportError("Parquet needs pyarrow; install it, or xcpd[parquet]")
    if path != "-":
        _require_room(Path(path), overwrite)


def _require_room(target: Path, overwrite: bool) -> None:
    if target.exists() and not overwrite:
        raise FileExistsError(f"{target} exists; pass overwrite=True to replace it")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"there is no folder {target.parent}")


@contextlib.contextmanager
def new_file(path: str, overwrite: bool) -> Iterator[Path]:
    """Yield a temporary path to write to, and rename it to `path` once the writing succeeds."""
    target = Path(path)
    _require_room(target, overwrite)
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        yield partial
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def write_table(table: pd.DataFrame, path: str, overwrite: bool) -> None:
    """Write CSV or Parquet, according to the suffix. The path "-" means CSV on standard output."""
    check_table_path(path, overwrite)
    objects = [name for name in table.columns if table[name].dtype == object]
    table = table.assign(**{name: table[name].map(str, "ignore") for name in objects})
    if path == "-":
        _for_spreadsheets(table).to_csv(sys.stdout, index=False, lineterminator="\r\n")
        return
    with new_file(path, overwrite) as partial:
        if path.lower().endswith(".csv"):
            _for_spreadsheets(table).to_csv(partial, index=False, lineterminator="\r\n")
        else:
            table.to_parquet(partial, index=False)


def _for_spreadsheets(table: pd.DataFrame) -> pd.DataFrame:
    """Convert durations to seconds, and escape text that a spreadsheet would take for a formula."""
    columns = {}
    for name, column in table.items():
        if column.dtype.kind == "m":
            column = column.dt.total_seconds()
        columns[_escape_formula(name)] = (
            column if column.dtype.kind in "biufM" else column.map(_escape_formula)
        )
    return pd.DataFrame(columns)


def _escape_formula(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell
