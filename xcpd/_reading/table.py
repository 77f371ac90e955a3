"""What one file holds, whatever its format: columns with names and units."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xcpd._core.arguments import suggestion
from xcpd._reading.errors import ReadingError

# A name that ends with a unit in brackets. A bare number there is an index, as in "acc[0]".
_NAME_AND_UNIT = re.compile(r"(.+?)\s*[(\[]\s*(?!\d+[)\]])(.{1,24}?)\s*[)\]]")
# Words are split at anything but a letter, and where the case changes, as in "UTCTimeStamp".
_WORD = re.compile(r"[A-Z]+(?![^\W\d_A-Z])|[A-Z]?[^\W\d_A-Z]+|#")
_FULL_WIDTH_BRACKETS = str.maketrans("（）［］", "()[]")
# These are the Dataset's dimensions, the group of a stored result, and zarr's own key.
_RESERVED = frozenset({"time", "recording", "channel", "cpd", "xcpd_import", "zarr.json"})


class Heading(NamedTuple):
    """What a file says about a column."""

    name: str
    text: str
    """The header's cell, with any unit. It is empty if the column has no name in the file."""
    units: str | None = None

    def is_called(self, name: str) -> bool:
        return clean(name) in (self.name, self.text, safe_name(self.name))


@dataclass(frozen=True, eq=False)
class Column:
    heading: Heading
    values: np.ndarray
    """Numbers, booleans, dates, durations, or strings in an array of objects ("" if missing)."""
    series_numbers: np.ndarray | None = None
    """In a long table that is sorted by series, the number of each row's series."""

    @property
    def series(self) -> np.ndarray:
        """The number of each row's series, which is 0 throughout a wide table."""
        if self.series_numbers is None:
            return np.zeros(len(self.values), np.int8)
        return self.series_numbers

    @property
    def name(self) -> str:
        return self.heading.name

    @cached_property
    def words(self) -> frozenset[str]:
        """The words of its name in the file, in lower case."""
        return words_of(self.name if self.heading.text else "")

    @property
    def is_numeric(self) -> bool:
        return self.values.dtype.kind in "iuf"

    @property
    def is_text(self) -> bool:
        return self.values.dtype.kind == "O"

    @cached_property
    def finite(self) -> np.ndarray:
        """The values of a numeric column, without those that are missing or infinite."""
        return self.values[np.isfinite(self.values)]

    @cached_property
    def steps(self) -> np.ndarray:
        """The differences of successive finite values, within each series."""
        return np.diff(self.finite)[np.diff(self.series[np.isfinite(self.values)]) == 0]

    @cached_property
    def is_whole(self) -> bool:
        """Whether it holds numbers, and none has a fraction."""
        return self.is_numeric and len(self.finite) > 0 and not (self.finite % 1).any()


@dataclass
class Table:
    columns: list[Column]
    rate: float | None = None
    """The samples a second, if the file states them."""
    left_out: dict[str, str] = field(default_factory=dict)
    """For each variable that the format itself marks as no signal, what it is."""
    warnings: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.columns[0].values) if self.columns else 0

    def column(self, name: str, option: str) -> Column:
        """The column that the user named in an option."""
        for column in self.columns:
            if column.heading.is_called(name):
                return column
        choices = suggestion(name, [column.name for column in self.columns])
        raise ReadingError(f"there is no column {name!r} for `{option}=`: {choices}")


def clean(text: str) -> str:
    """Give a name or a label one spelling, whatever system saved it."""
    return unicodedata.normalize("NFC", text).strip()


def words_of(name: str) -> frozenset[str]:
    return frozenset(word.lower() for word in _WORD.findall(name))


def headings_of(cells: Sequence[str], units: Sequence[str | None] = ()) -> list[Heading]:
    """Split a header's cells into distinct names and units. A row of `units` takes precedence."""
    texts = [clean(cell) for cell in cells]
    matches = [_NAME_AND_UNIT.fullmatch(text.translate(_FULL_WIDTH_BRACKETS)) for text in texts]
    counts = Counter(name for name, _ in {match.groups() for match in matches if match})
    names, found = [], []
    for place, (text, match) in enumerate(zip(texts, matches, strict=True)):
        given = units[place] if place < len(units) else None
        # In "acc (x)" and "acc (y)", the brackets are all that tells the names apart.
        is_split = match and not given and counts[match[1]] == 1
        names.append(match[1] if match and is_split else text or f"column_{place + 1}")
        found.append(match[2] if match and is_split else given or None)
    return list(map(Heading, distinct(names), texts, found))


def distinct(names: Iterable[str]) -> list[str]:
    """Number the repeats of a name: x, x_2, x_3."""
    taken: dict[str, None] = {}
    for name in names:
        candidate, number = name, 1
        while candidate in taken:
            number += 1
            candidate = f"{name}_{number}"
        taken[candidate] = None
    return list(taken)


def safe_name(name: str) -> str:
    """A variable's name that is one component of a path, so that any store can hold it."""
    name = re.sub(r"[/\\\x00-\x1f]", "_", name)
    if name.startswith((".", "__")):
        name = f"column_{name}"
    return f"{name}_" if name in _RESERVED or name.endswith((".", ".partial")) else name
