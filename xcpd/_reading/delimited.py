"""Reading delimited text into a `Table`."""

import io
import re
from pathlib import Path

import numpy as np
import pandas as pd

from xcpd._reading import numbers
from xcpd._reading.decoding import read_text
from xcpd._reading.errors import ReadingError
from xcpd._reading.frames import column_of
from xcpd._reading.header import read_header, stated_rate
from xcpd._reading.layout import WHITESPACE, Layout, Row, filled_width, is_value, is_word
from xcpd._reading.options import ReadingOptions
from xcpd._reading.table import Column, Heading, Table

# The layout is found from the later half of these first lines. That allows a preamble of 500
# lines, five times the longest that we know of.
_HEAD_LINES = 1000
_HEAD = re.compile(rf"(?:.*\n?){{0,{_HEAD_LINES}}}")
_COMMENT = re.compile(r"\n(?:#(?![A-Z/0]+[!?]|N/A)|//).*")  # but not a spreadsheet's #DIV/0!
_FEWEST_ROWS_FOR_A_FORMAT = 10  # fewer rows may well have the same number of decimals by chance
_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")
_SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average|min|max)\b.*", re.IGNORECASE)


def read_delimited(path: Path, options: ReadingOptions) -> Table:
    warnings: list[str] = []
    text = read_text(path, options.encoding, warnings)
    lines = text[: next(_HEAD.finditer(text)).end()].split("\n")
    layout = Layout.of(lines, options.decimal)
    above = lines[: layout.first_sample(lines)]
    headings = read_header(above, layout)
    text = _samples_only(text, above, layout, warnings)
    mark = options.decimal or _usual_mark(layout)
    labels = [h for h in headings if any(map(h.is_called, options.series or ()))]
    frame = _parse(text, layout, headings, labels, mark, len(above))
    if frame[len(headings) - 1].isna().any():
        _note_short_rows(text, layout, len(headings), warnings)
    del text
    columns = [column_of(heading, frame[place]) for place, heading in enumerate(headings)]
    _require_closed_quotes(columns, layout)
    if mark is None:
        _require_no_thousands(columns, layout)
    columns = [
        each
        if each.heading in labels
        else numbers.as_numbers(each, options.decimal, mark, warnings)
        for each in _without_messages(columns, layout, warnings)
    ]
    preamble = [line for line in above if layout.split(line) != [h.text for h in headings]]
    return Table(columns, stated_rate(preamble), warnings=warnings)


def _note_short_rows(text: str, layout: Layout, width: int, warnings: list[str]) -> None:
    """Warn of rows with too few cells, since one that was lost shifts the rest to other columns.

    If most rows are short, the file merely omits a last column where that is empty.
    """
    lines = [line for line in text.split("\n") if line.strip()]
    separator = None if layout.separator == WHITESPACE else layout.separator
    short = [line for line in lines if len(line.split(separator)) < width]
    if 2 * len(short) < len(lines) and (
        short := [line for line in short if any(map(is_value, layout.split(line)))]
    ):
        warnings.append(
            f"{len(short):,} row(s) have fewer than {width} cells, and were taken to lack the last "
            f"ones; if others were lost, mend them. The first is {short[0]!r}"
        )


def _usual_mark(layout: Layout) -> str | None:
    """The file's decimal mark, if its first rows or its separator tell."""
    cells = [cell for row in layout.samples for cell in row]
    if proven := numbers.proven_mark(cells):
        return proven
    # Semicolons separate where the comma is the decimal mark. But 998 beside 1,002 casts doubt.
    has_hundreds = any(re.fullmatch(r"-?\d{3}", cell) for cell in cells)
    has_commas = any("," in cell and numbers.is_number(cell) for cell in cells)
    return "," if layout.separator == ";" and has_commas and not has_hundreds else None


def _require_closed_quotes(columns: list[Column], layout: Layout) -> None:
    """Refuse a stray quote, which makes one cell of all the rows up to the next."""
    for column in columns:
        for cell in column.values if column.is_text else ():
            if "\n" in cell and any(map(layout.is_sample, map(layout.split, cell.split("\n")[1:]))):
                raise ReadingError(
                    f"the quote before {cell.splitlines()[0]!r} in {column.name!r} is not closed "
                    "on its line, and swallows rows of samples; remove or close it"
                )


def _require_no_thousands(columns: list[Column], layout: Layout) -> None:
    """Refuse a column that runs 998, 999, 1.001, where the point probably groups thousands."""
    for place in layout.value_columns:
        column = columns[place]
        if column.is_numeric and any(_THOUSANDS.fullmatch(row[place]) for row in layout.samples):
            sizes = np.abs(column.finite)
            fractional = sizes[sizes % 1 > 0]
            if len(fractional) and sizes.max() >= 100 > fractional.max():
                raise ReadingError(
                    f"{column.name!r} has both {sizes.max():.0f} and {fractional[0]:.3f}, so the "
                    "point may mark decimals or thousands; pass `decimal='.'` or `decimal=','`"
                )


def _samples_only(text: str, above: list[str], layout: Layout, warnings: list[str]) -> str:
    """Cut off the header and the footer, and blank any comments and repeats of the header."""
    start = sum(len(line) + 1 for line in above)
    stop = len(text)
    while stop > start:
        line_start = max(text.rfind("\n", start, stop) + 1, start)
        row = layout.split(text[line_start:stop])
        if _is_last_sample(row, layout):
            if stop < len(text) or not _is_cut_short(row, layout):
                break
            warnings.append(f"its last line is cut short, and was left out: {text[line_start:]!r}")
        stop = line_start - 1
    text = _COMMENT.sub("\n", text[start : max(start, stop)] + "\n")
    for line in set(above):
        if any(map(is_word, layout.split(line))):
            text = text.replace(f"\n{line}\n", "\n\n")
    return text


def _is_last_sample(row: Row, layout: Layout) -> bool:
    if not row or _SUMMARY.fullmatch(row[0]):
        return False
    if layout.is_sample(row):
        return True
    # A failed reading in the first column does not make a row part of the footer.
    has_same_shape = filled_width(row) == layout.width > 2 and all(map(is_value, row[1:]))
    return has_same_shape and not row[0].endswith(":")


def _is_cut_short(row: Row, layout: Layout) -> bool:
    """Whether a last line that has no line end lacks cells, or digits that all the others have."""
    if len(row) != len(layout.samples[0]):
        return len(row) < len(layout.samples[0])
    others = [sample[-1] for sample in layout.samples if sample != row]
    decimals = {_decimals(cell) for cell in others if numbers.is_number(cell)}
    if len(others) < _FEWEST_ROWS_FOR_A_FORMAT or not decimals or not numbers.is_number(row[-1]):
        return False
    # Where the number of decimals varies, only the loss of them all is a sign.
    least = min(decimals) if len(decimals) == 1 else min(1, *decimals)
    return _decimals(row[-1]) < least


def _decimals(cell: str) -> int:
    match = re.search(r"[.,](\d+)$", cell)
    return len(match[1]) if match else 0


def _parse(
    text: str,
    layout: Layout,
    headings: list[Heading],
    labels: list[Heading],
    mark: str | None,
    lines_above: int,
) -> pd.DataFrame:
    # One spare column takes a trailing separator, and shows a row that has too many cells.
    places = range(max(len(headings), len(layout.samples[0])) + 1)
    as_text = [headings.index(heading) for heading in labels]
    missing = {place: [""] if place in as_text else list(numbers.MISSING) for place in places}
    # With commas as both the separator and the decimal mark, quoted numbers are converted later.
    is_quoted = mark == "," == layout.separator
    try:
        frame = pd.read_csv(
            io.BytesIO(text.encode()),
            sep=r"\s+" if layout.separator == WHITESPACE else layout.separator,
            header=None,
            names=list(places),
            dtype=dict.fromkeys(places if is_quoted else as_text, object),
            na_values=missing,  # type: ignore[arg-type]
            keep_default_na=False,
            decimal="." if is_quoted else mark or ".",
            skipinitialspace=True,
            low_memory=False,
        )
    except pd.errors.ParserError as error:
        cause = str(error).strip().rpartition("error: ")[2]
        if match := re.search(r"line (\d+), saw (\d+)", cause):
            cause = f"line {int(match[1]) + lines_above} has {match[2]} cells"
        raise ReadingError(
            f"it is not one table of {len(headings)} columns ({cause}); mend or remove that line"
        ) from error
    surplus = frame.iloc[:, len(headings) :].notna().any(axis=1).to_numpy()
    if surplus.any() or not isinstance(frame.index, pd.RangeIndex):
        raise ReadingError(
            f"row {surplus.argmax() + 1} of the table has more than {len(headings)} cells; "
            "mend or remove that line"
        )
    return frame


def _without_messages(columns: list[Column], layout: Layout, warnings: list[str]) -> list[Column]:
    """Drop the rows that a logger wrote between its samples: words first, and then no value."""
    first, *others = (columns[place] for place in layout.value_columns)
    if not (first.is_text and others):
        return columns
    is_message = np.ones(len(first.values), bool)
    for column in others:
        is_message &= column.values == "" if column.is_text else pd.isna(column.values)
    is_message[is_message] = [is_word(cell) for cell in first.values[is_message]]
    if not is_message.any():
        return columns
    warnings.append(
        f"{is_message.sum():,} line(s) among the samples hold only text, and were left out; "
        f"the first is {first.values[is_message][0]!r}"
    )
    return [Column(column.heading, column.values[~is_message]) for column in columns]
