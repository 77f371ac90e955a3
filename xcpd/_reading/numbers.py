"""Numbers as people write them: decimal commas, grouped thousands, and marks for a lost value."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable

import numpy as np
import pandas as pd

from xcpd._reading.errors import ReadingError
from xcpd._reading.table import Column
from xcpd._reading.units import looks_like_unit

_MISSING_WORDS = ("na", "n/a", "nan", "-nan", "null", "none", "nil", "missing", "<na>", "nat")
_SPREADSHEET_ERRORS = ("#N/A", "#DIV/0!", "#VALUE!", "#NUM!", "#REF!", "#NAME?", "#NULL!")
MISSING = frozenset(
    {"", "-", "--", "---", "?", ".", "NaN", "NaT", *_SPREADSHEET_ERRORS}
    | {spell(word) for word in _MISSING_WORDS for spell in (str.lower, str.upper, str.title)}
)
"""The cells that stand for a lost value."""


def _number(point: str, group: str) -> str:
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+|\d+)"
    return (
        rf"[+-]?(?:{whole}(?:[{point}]\d*)?|[{point}]\d+)(?:[eE][+-]?\d+)?|[+-]?(?i:inf|infinity)"
    )


_WITH_MARK = {".": re.compile(_number(".", ",")), ",": re.compile(_number(",", "."))}
_ACCOUNTANTS_MINUS = re.compile(r"\((\d[\d.,]*)\)|(\d[\d.,]*)-")
_WITH_UNIT = re.compile(r"([+-]?[\d.,]*\d) ?([^\d\s.,:+-]\S{0,7})")
_PROBED_CELLS = 100  # a round number, enough to outvote damaged cells
_MOST_MARKERS = 3  # a logger has only a few words for a failed reading, such as ERR and OVER


def _plain(cell: str) -> str:
    """Replace full-width digits, no-break spaces, and other ways to write a minus sign."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-")
    cell = cell.removesuffix(";")  # some loggers end each line with one
    negative = _ACCOUNTANTS_MINUS.fullmatch(cell)
    return f"-{negative[1] or negative[2]}" if negative else cell


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark, perhaps followed by its unit."""
    cell = _split_unit(_plain(cell))[0]
    return any(pattern.fullmatch(cell) for pattern in _WITH_MARK.values())


def _split_unit(cell: str) -> tuple[str, str | None]:
    match = _WITH_UNIT.fullmatch(cell)
    return (match[1], match[2]) if match and looks_like_unit(match[2]) else (cell, None)


def proven_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that most cells need. "1,5" needs a comma, and "1,500" proves nothing."""
    votes: Counter[str] = Counter()
    for cell in cells:
        marks = [mark for mark, pattern in _WITH_MARK.items() if pattern.fullmatch(_plain(cell))]
        if len(marks) == 1:
            votes[marks[0]] += 1
    return votes.most_common(1)[0][0] if votes else None


def as_numbers(
    column: Column, decimal: str | None, usual_mark: str | None, warnings: list[str]
) -> Column:
    """Convert a column of text if it holds numbers, and otherwise return it as it is.

    `decimal` is the user's choice. Without it the column's own cells decide, and then the
    `usual_mark` of its file.
    """
    if not column.is_text:
        return column
    if not _holds_numbers(some_cells(column.values)):
        return column
    codes, cells = pd.factorize(column.values)
    parts = [_split_unit(_plain(cell)) for cell in cells]
    units = {unit for _, unit in parts if unit}
    if len(units) > 1:
        return column
    if 0 < sum(unit is not None for _, unit in parts) < len(parts) / 2:  # a stray word, not a unit
        parts, units = [(_plain(cell), None) for cell in cells], set()
    texts = [text for text, _ in parts]
    mark = decimal or proven_mark(texts) or usual_mark or _require_no_comma(column, texts)
    values = np.array([_to_float(text, mark) for text in texts], np.float64)[codes]
    unreadable = np.isnan(values) & ~pd.Index(cells).isin(MISSING)[codes]
    if unreadable.any():
        row = int(unreadable.argmax())
        warnings.append(
            f"{unreadable.sum():,} cell(s) of {column.name!r} are not numbers, and were read as "
            f"missing; the first is {column.values[row]!r}, in row {row + 1} of the table"
        )
    heading = column.heading._replace(units=column.heading.units or next(iter(units), None))
    return Column(heading, values)


def some_cells(cells: np.ndarray) -> list[str]:
    """Enough cells of a column of text, spread over its length, to tell what it holds."""
    present = cells[cells != ""]
    return [cell for cell in present[:: len(present) // _PROBED_CELLS + 1] if cell not in MISSING]


def _holds_numbers(cells: list[str]) -> bool:
    words = [cell for cell in cells if not is_number(cell)]
    if len(words) <= len(cells) / 2:
        return True
    return len(set(words)) <= _MOST_MARKERS < len(set(cells)) - len(set(words))


def _require_no_comma(column: Column, cells: list[str]) -> str:
    for cell in cells:
        if "," in cell and is_number(cell):
            raise ReadingError(
                f"the comma of {cell!r} in {column.name!r} may mark decimals or thousands; "
                "pass `decimal=','` or `decimal='.'`"
            )
    return "."


def _to_float(cell: str, mark: str) -> float:
    if not _WITH_MARK[mark].fullmatch(cell):
        return np.nan
    return float(re.sub(rf"[^\w{mark}+-]", "", cell).replace(",", "."))
