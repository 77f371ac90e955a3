"""Where the table lies in a text file, and what separates its cells.

Both are found from the shape of the samples: a run of rows with numbers or dates in the same
columns. Whatever stands above that run is a header or a preamble.
"""

import csv
import functools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from xcpd._reading.dates import is_date_or_time
from xcpd._reading.errors import NoTableError
from xcpd._reading.numbers import MISSING, is_number

WHITESPACE = " "
# In the order of preference, since a comma or a space may also stand inside a value.
_SEPARATORS = ("\t", ";", "|", ",", WHITESPACE)
_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?[,;\t]*', re.IGNORECASE)
_PROBED_LINES = 24  # a round number of lines of samples, enough to outvote a few damaged ones
_CACHED_CELLS = 4096  # the same cells are judged for several separators

Row = list[str]


@functools.lru_cache(_CACHED_CELLS)
def is_value(cell: str) -> bool:
    return is_number(cell) or is_date_or_time(cell)


def is_word(cell: str) -> bool:
    return cell not in MISSING and not is_value(cell)


def split(line: str, separator: str) -> Row:
    if separator == WHITESPACE:
        line = line.replace("\t", " ").strip()
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:  # the line is too long to be a row
        return [line]
    return [cell.strip() for cell in cells]


def filled_width(row: Row) -> int:
    """The number of cells, without the empty ones at the end."""
    return max((place + 1 for place, cell in enumerate(row) if cell), default=0)


@dataclass(frozen=True)
class Layout:
    separator: str
    samples: list[Row]
    """Some typical rows of the table."""
    value_columns: tuple[int, ...]
    """The columns that hold numbers or dates."""
    decimal: str | None
    """The decimal mark that the user gave."""

    @classmethod
    def of(cls, lines: Sequence[str], decimal: str | None) -> "Layout":
        """Find the layout from the first lines of a file."""
        with_digits = [line for line in lines if re.search(r"\d", line)]
        later = with_digits[len(with_digits) // 2 :]
        probe = later[:: len(later) // _PROBED_LINES + 1]
        declared = _DECLARED_SEPARATOR.fullmatch(lines[0].strip(" ")) if lines else None
        separator = declared[1] if declared else _likely_separator(probe, decimal)
        rows = [split(line, separator) for line in probe]
        values_by_length: Counter[int] = Counter()
        for row in rows:
            values_by_length[len(row)] += sum(map(is_value, row))
        if not values_by_length.total():
            raise NoTableError("it holds no rows of numbers")
        length = values_by_length.most_common(1)[0][0]
        samples = [row for row in rows if len(row) == length and any(map(is_value, row))]
        value_columns = tuple(
            place
            for place, cells in enumerate(zip(*samples, strict=True))
            if sum(map(is_value, cells)) >= max(1, sum(map(is_word, cells)))
        )
        if not value_columns:
            raise NoTableError("it holds no column of numbers")
        return cls(separator, samples, value_columns, decimal)

    @property
    def width(self) -> int:
        return max(map(filled_width, self.samples))

    def split(self, line: str) -> Row:
        return split(line, self.separator)

    def _value_cells(self, row: Row) -> Row:
        return [row[place] if place < len(row) else "" for place in self.value_columns]

    def is_sample(self, row: Row) -> bool:
        """Whether a row has values where the table has them. "Rate,100" and "t,1,2" have not."""
        cells = self._value_cells(row)
        return not is_word(cells[0]) and self._is_mostly_values(row)

    def _is_mostly_values(self, row: Row) -> bool:
        cells = self._value_cells(row)
        return sum(map(is_value, cells)) >= max(1, sum(map(is_word, cells)))

    def is_all_names(self, row: Row) -> bool:
        return all(map(is_word, self._value_cells(row)))

    def first_sample(self, lines: Sequence[str]) -> int:
        """The number of lines above the first row of samples."""
        row = functools.cache(lambda number: self.split(lines[number]))
        start = self._next_sample(lines, 0)
        # A preamble may hold a few rows of numbers too. A new header below them gives them away.
        for number in range(start + 1, min(start + _PROBED_LINES, (start + len(lines)) // 2)):
            is_new = number > start and lines[number] not in lines[:start]
            is_header = is_new and len(row(number)) > 1 and self.is_all_names(row(number))
            if is_header and not lines[number].startswith("#"):
                start = self._next_sample(lines, number)
        if start == len(lines):
            raise NoTableError("it holds no rows of numbers")
        if start == 0 and self._numbers_the_columns(row(start)):
            return start + 1
        # Under a header, a row that has a word in its first cell only is a damaged sample.
        if start > 1 and self._is_mostly_values(row(start - 1)):
            above = self._value_cells(row(start - 1))
            if self.is_all_names(row(start - 2)) and len(above) > 1 and all(above):
                return start - 1
        # Samples that are all lost still take their time, in a file that has no clock.
        while start > 1 and len(row(start - 1)) >= self.width and self._is_lost(row(start - 1)):
            start -= 1
        return start

    def _is_lost(self, row: Row) -> bool:
        return MISSING.issuperset(row) and not any(cell.startswith("-") for cell in row)

    def _next_sample(self, lines: Sequence[str], start: int) -> int:
        for number in range(start, len(lines)):
            row = self.split(lines[number])
            # A row may lack its last cells, but a lone number above a wider table is no sample.
            is_wide = len(row) > self.value_columns[-1] or len(row) > max(1, self.width / 2)
            if is_wide and self.is_sample(row):
                return number
        return len(lines)

    def _numbers_the_columns(self, row: Row) -> bool:
        """Whether this is the header 0, 1, 2 that pandas gives to columns with no names."""
        cells = row[1:] if row[0] == "" else row
        has_fractions = all("." in sample[-1] for sample in self.samples)
        return has_fractions and cells == [str(number) for number in range(len(cells))]


def _likely_separator(lines: Sequence[str], decimal: str | None) -> str:
    """The separator that leaves the most digits in cells that are numbers or dates."""

    def digits_in_values(separator: str) -> int:
        rows = [row for line in lines if len(row := split(line, separator)) > 1]
        values = "".join(cell for row in rows for cell in row if is_value(cell))
        return sum(map(str.isdigit, values)) if len(rows) >= len(lines) / 2 else 0

    scores = {separator: digits_in_values(separator) for separator in _SEPARATORS}
    if decimal == "," and all(is_number(line.strip()) for line in lines):
        del scores[","]  # a single column
    return max(scores, key=scores.__getitem__)
