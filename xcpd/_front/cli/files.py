"""The files that the command writes."""

import contextlib
import importlib.util
import re
import sys
import uuid
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

# A spreadsheet may evaluate a cell as a formula if it starts with a tab or a carriage return, or
# with one of = + - @, even after white space or in their full-width forms.
_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@＝＋－＠]")


@contextlib.contextmanager
def new_file(path: str, overwrite: bool) -> Iterator[Path]:
    """Yield a temporary path to write to, and rename it to `path` once the writing succeeds."""
    target = Path(path)
    if target.exists() and not overwrite:
        raise FileExistsError(f"{target} exists; pass overwrite=True to replace it")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"there is no folder {target.parent}")
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        yield partial
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def write_table(table: pd.DataFrame, path: str, overwrite: bool) -> None:
    """Write CSV or Parquet, according to the suffix. The path "-" means CSV on standard output."""
    kind = ".csv" if path == "-" else Path(path).suffix.lower()
    if kind not in (".csv", ".parquet"):
        raise ValueError(f"{path} must end in .csv or .parquet")
    if kind == ".parquet" and not importlib.util.find_spec("pyarrow"):
        raise ImportError("Parquet needs pyarrow; install it, or xcpd[parquet]")
    objects = [name for name in table.columns if table[name].dtype == object]
    table = table.assign(**{name: table[name].map(str, "ignore") for name in objects})
    if path == "-":
        _for_spreadsheets(table).to_csv(sys.stdout, index=False, lineterminator="\r\n")
        return
    with new_file(path, overwrite) as partial:
        if kind == ".csv":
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
