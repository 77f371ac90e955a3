"""What the lines above a table say: the columns' names, their units, and the sampling rate."""

import re
from collections.abc import Sequence

from xcpd._core.time_units import SECOND
from xcpd._reading.errors import ReadingError
from xcpd._reading.layout import WHITESPACE, Layout, Row, filled_width, is_value
from xcpd._reading.table import Heading, headings_of, words_of
from xcpd._reading.units import NANOSECONDS_IN, looks_like_unit
from xcpd._reading.vocabulary import CLOCK_WORDS, COUNTER_WORDS

_MOST_HEADER_LINES = 6  # groups, names, units and the kind of processing, and two blank ones
# The start of a header that is written as a comment, as in "# columns: time, x".
_COMMENT_SIGN = re.compile(r"^\s*(#+|%|//|;(?=[^;]*$))\s*(\w+: +)?(?=[^\s,;|\"])")
_RULE = re.compile(r"[\s,;|]*([-=_*`~]{3,}[\s,;|+]*)*")  # a blank line, or one drawn across

_NUMBER = r"(?<![\w.])(\d+(?:\.\d+|,\d+(?= ?k?hz))?(?:e[+-]?\d+)?)"
_IN_HERTZ = re.compile(rf"{_NUMBER}[ ,;\t]*(k?)hz\b")
_RATE_WORDS = (
    r"(?:(?:sampl\w*|acquisition|update|data|frame|measurement)[ _]?(?:rate|freq\w*)|\bfs)"
)
_NAMED_RATE = re.compile(
    rf"{_RATE_WORDS}(?:[ _(\[]*(?:in )?(k?)hz[)\]]?)?[\s:=,;\"]+{_NUMBER}"
    r"(?:[ ,;\t]*(k?)hz|(?![\d.:]|,\d|\s*[a-z/]))"
)
_NAMED_INTERVAL = re.compile(
    rf"sampl\w*[ _]?(?:interval|period)[\s:=,;\"]+{_NUMBER}[ ,;\t]*([a-zµ]+)"
)
_OTHER_FREQUENCY = re.compile(r"filter|cut-?off|band|notch|pass|mains|lpf|hpf|stimul|excit")


def read_header(lines: Sequence[str], layout: Layout) -> list[Heading]:
    """Name the columns from the `lines` above the samples."""
    rows = _header_rows(lines, layout)
    if not rows:
        return headings_of([""] * len(layout.samples[0]))
    candidates = [i for i in range(len(rows)) if i == 0 or not _is_units(rows[i])]
    chosen = max(candidates, key=lambda i: (*_likeness_to_names(rows[i], layout.width), i))
    names, below = rows[chosen], rows[chosen + 1 :]
    units = next(filter(_is_units, below), None)
    if units is None and len(below) == 1 and _has_gaps_or_repeats(names, layout):
        names = _with_groups(below[0], names)
    elif chosen and _has_gaps_or_repeats(names, layout):
        names = _with_groups(names, rows[chosen - 1])
    elif units is None and len(below) == 1:
        units = below[0]
    width = max(layout.width, filled_width(names))
    return headings_of(_padded(names, width), [_bare_unit(cell) for cell in units or ()])


def _header_rows(lines: Sequence[str], layout: Layout) -> list[Row]:
    """The rows just above the samples that are as wide as they, from the top down."""
    rows: list[Row] = []
    filled = [line for line in lines if not _RULE.fullmatch(line)]
    for line in reversed(lines[-_MOST_HEADER_LINES:]):
        row = [] if _RULE.fullmatch(line) else _cells(line, layout)
        if row and _spans_the_table(row, layout) and not _states_a_setting(line, row, layout):
            rows.insert(0, row)
        elif rows and (row or not _is_units(rows[0])):  # only units may follow a blank line
            break
    if filled and not rows:
        _require_title(filled[-1], layout, is_alone=len(filled) == 1)
    # A title that a spreadsheet has padded with separators is as wide as the table too.
    is_title = layout.width > 2 and all(filled_width(row) <= 1 for row in rows)
    return [] if is_title else rows


def _cells(line: str, layout: Layout) -> Row:
    is_comment = _COMMENT_SIGN.match(line) and not line.startswith(layout.separator)
    line = _COMMENT_SIGN.sub("", line) if is_comment else line
    if layout.separator != WHITESPACE:
        row = layout.split(line)
        has_keyword = is_comment and filled_width(row) == len(layout.samples[0]) + 1
        return row[1:] if has_keyword else row  # as in "# fields, time, x"
    row = layout.split(re.sub(r"(?<=\w) (?=[(\[])", "", line))  # as in "time (s)"
    aligned = re.split(r"\s{2,}|\t", line.strip())  # names with spaces, in aligned columns
    if len(row) != layout.width and len(aligned) in (layout.width, layout.width - 1):
        row = aligned
    # One name may stand over both a date and a time, and R gives none to its row numbers.
    return ["", *row] if len(row) == layout.width - 1 > 1 else row


def _spans_the_table(row: Row, layout: Layout) -> bool:
    if layout.separator == WHITESPACE:
        return len(row) == layout.width
    return len(row) > layout.value_columns[-1]


def _states_a_setting(line: str, row: Row, layout: Layout) -> bool:
    """Whether a line is like "Rate:,100" or "sep=,", which may happen to be as wide as a table."""
    is_pair = filled_width(row) == 2 < layout.width and is_value(row[1])
    is_lone = filled_width(row) == 1 and bool(re.search("[:=]", row[0]))
    return is_pair or is_lone or row[0].endswith(":") or bool(_NAMED_RATE.search(line.lower()))


def _require_title(line: str, layout: Layout, *, is_alone: bool) -> None:
    """Refuse a header with too few names, which would otherwise pass for a title."""
    row = layout.split(line)
    if layout.separator == WHITESPACE or re.search(r"[:=#]|\b\d", line):
        return
    if filled_width(row) > (1 if is_alone else max(2, layout.width / 2)):
        raise ReadingError(
            f"its header has {len(row)} names, but its rows have {layout.width} cells; name every "
            "column, and quote any number that has a comma in it"
        )
    is_split_number = all(len(row) == 2 and row[1].isdigit() for row in layout.samples)
    if layout.separator == "," and is_split_number and not layout.decimal:
        raise ReadingError(
            f"the rows under {line!r} may be one number with a decimal comma, or two numbers; "
            "pass `decimal=','` or `decimal='.'`"
        )


def _is_units(row: Row) -> bool:
    cells = [cell for cell in row if cell]
    # A name with its unit, such as "acc (m/s)", is no unit.
    units = [cell for cell in cells if looks_like_unit(cell) and not re.match(r"\w+ ?[(\[]", cell)]
    if not units or row[0] == "t":
        return False
    # Single letters are as likely to be names, so more of them are needed.
    return len(units) >= len(cells) / 2 if max(map(len, units)) > 1 else len(units) > len(cells) / 2


def _likeness_to_names(row: Row, width: int) -> tuple[int, bool, int]:
    names = [cell for cell in row[:width] if cell]
    keeps_time = any(words_of(name) & (CLOCK_WORDS | COUNTER_WORDS) for name in names)
    return len(set(names)), keeps_time, len(names)


def _has_gaps_or_repeats(names: Row, layout: Layout) -> bool:
    cells = _padded(names, layout.width)
    return "" in cells or len(set(cells)) < len(cells)


def _with_groups(names: Row, groups: Row) -> Row:
    """Join two rows of a header, where a group's name stands over the first of its columns."""
    joined, group = [], ""
    for name, above in zip(names, _padded(groups, len(names)), strict=True):
        group = above or group
        if not name:
            joined.append(above)
        else:
            joined.append(f"{group} {name}".strip() if names.count(name) > 1 else name)
    return joined


def _padded(row: Row, width: int) -> Row:
    return (row + [""] * width)[:width]


def _bare_unit(cell: str) -> str | None:
    unit = cell[1:-1].strip() if re.fullmatch(r"\[.*\]|\([^()]*\)", cell) else cell
    return None if unit in ("", "-") else unit


def stated_rate(lines: Sequence[str]) -> float | None:
    """The sampling rate in hertz, if the lines state exactly one."""
    named: set[float] = set()
    bare: set[float] = set()
    for line in map(str.lower, lines):
        for kilo, number, kilo_after in _NAMED_RATE.findall(line):
            named.add(_hertz(number, kilo or kilo_after))
        for number, unit in _NAMED_INTERVAL.findall(line):
            if unit in NANOSECONDS_IN and float(number):
                named.add(SECOND / (float(number) * NANOSECONDS_IN[unit]))
        if not _OTHER_FREQUENCY.search(re.split(r"hz\b", line)[0]):
            bare.update(_hertz(number, kilo) for number, kilo in _IN_HERTZ.findall(line))
    rates = (named or bare) - {0}
    return rates.pop() if len(rates) == 1 else None


def _hertz(number: str, kilo: str) -> float:
    return float(number.replace(",", ".")) * (1000 if kilo else 1)
