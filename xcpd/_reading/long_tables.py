"""Recognising a long table, whose series would otherwise be shuffled together in silence."""

import numpy as np
import pandas as pd

from xcpd._reading.clocks import Clock
from xcpd._reading.errors import ReadingError
from xcpd._reading.roles import MOST_LABELS
from xcpd._reading.table import Column, Table
from xcpd._reading.vocabulary import COUNTER_WORDS, SERIES_WORDS

_FEWEST_ROWS_PER_SERIES = 2
_REPEATED_SHARE = 0.02  # with fewer repeats than this, times are simply written twice by mistake
# The share of rows at which a key changes, in the order of time, if series take turns. It is 1 for
# two series at one rate, and 0.2 if one is nine times as fast. A label changes far more rarely.
_ALTERNATING_SHARE = 0.2


def require_one_series(table: Table, clock: Clock) -> None:
    """Refuse a table that holds several series, and name the columns that tell them apart."""
    columns = [c for c in table.columns if c not in clock.columns and (c.is_text or c.is_whole)]
    rows = np.flatnonzero(~np.isnat(clock.times))
    rows = rows[np.argsort(clock.times[rows], kind="stable")]
    names = (
        _keys_of_repeats(columns, rows, clock.times[rows])
        or _keys_of_restarts(columns, clock)
        or [column.name for column in columns if _takes_turns(column, rows)][:1]
    )
    if names:
        shown = names[0] if len(names) == 1 else names
        raise ReadingError(
            f"it is a long table, with series that overlap in time; pass `series={shown!r}`, "
            "or `series=[]` if it is one series"
        )


def _may_be_key(column: Column) -> bool:
    """Whether it holds text or is named like a key. The numbers under "sensor 1" are readings."""
    is_numbered = any(map(str.isdigit, column.name))
    is_named = bool(column.words & SERIES_WORDS) and column.words <= SERIES_WORDS | COUNTER_WORDS
    return column.is_text or ((is_named or "id" in column.words) and not is_numbered)


def _keys_of_repeats(columns: list[Column], rows: np.ndarray, times: np.ndarray) -> list[str]:
    """The fewest columns within whose groups times hardly repeat, if any columns do that."""
    repeats = int(np.count_nonzero(times[1:] == times[:-1]))
    if repeats <= _REPEATED_SHARE * len(times):
        return []
    most_at_once = np.unique(times, return_counts=True)[1].max()
    frame = pd.DataFrame({"": times})
    for column in columns:
        codes, labels = pd.factorize(column.values[rows])
        # A signal's values differ within a burst too, but there are more of them than its rows.
        most = len(rows) / _FEWEST_ROWS_PER_SERIES if _may_be_key(column) else most_at_once
        if 1 < len(labels) <= most and (_may_be_key(column) or _is_unique_at(times, codes)):
            frame[column.name] = codes
    chosen, left = [""], repeats
    while others := [name for name in frame.columns if name not in chosen]:
        counts = {name: int(frame.duplicated([*chosen, name]).sum()) for name in others}
        best = min(counts, key=counts.__getitem__)
        if counts[best] >= left:
            break
        chosen, left = [*chosen, best], counts[best]
    return chosen[1:] if left <= repeats / 2 else []


def _is_unique_at(times: np.ndarray, codes: np.ndarray) -> bool:
    return not pd.DataFrame({"time": times, "code": codes}).duplicated().any()


def _keys_of_restarts(columns: list[Column], clock: Clock) -> list[str]:
    """The columns that change just where a counter starts again, which then is no overflow."""
    if len(clock.used) != 1 or not clock.used[0].is_numeric:
        return []
    restarts = np.diff(clock.used[0].values) < 0
    names, explained = [], np.zeros_like(restarts)
    for column in filter(_may_be_key, columns) if restarts.mean() < 1 / 2 else ():
        changes = column.values[1:] != column.values[:-1]
        if (changes & ~explained).any() and not (changes & ~restarts).any():
            names.append(column.name)
            explained |= changes
    return names if explained.sum() > restarts.sum() / 2 else []


def _takes_turns(column: Column, rows: np.ndarray) -> bool:
    """Whether a column that is named like a key changes at many rows, as no label would."""
    if not (column.words & SERIES_WORDS and _may_be_key(column)):
        return False
    codes, labels = pd.factorize(column.values[rows])
    is_few = 1 < len(labels) <= min(MOST_LABELS, len(rows) / _FEWEST_ROWS_PER_SERIES)
    return is_few and bool(np.mean(codes[1:] != codes[:-1]) > _ALTERNATING_SHARE)
