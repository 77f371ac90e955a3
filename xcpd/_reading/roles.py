"""What each column is for: a clock, a counter, a label or a signal."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from xcpd._core.time_units import MICROSECOND, MILLISECOND, SECOND
from xcpd._reading.dates import holds_times
from xcpd._reading.table import Column, Table
from xcpd._reading.units import NANOSECONDS_IN, TimeUnit
from xcpd._reading.vocabulary import (
    AMBIGUOUS_WORDS,
    CLOCK_WORDS,
    COUNTER_WORDS,
    LABEL_WORDS,
)

# A clock may wrap or restart, and a long table goes back in time for each series. So this round
# share of its steps, and not all, must go one way.
_ORDERED_SHARE = 0.9
# Seconds since 1970 in the years 1990 to 2049. That spans less than a factor of 1,000, so a number
# lies in it for one unit at most.
_UNIX_SECONDS = (6.3e8, 2.5e9)
_FEWEST_TICKS = 8  # a round number, which even a clock of whole seconds soon reaches
_LARGE_TICKS = 1e6  # a round number, above what a converter of 16 bits gives
_RAMP_TOLERANCE = 0.05  # of a step, for the rounding of printed numbers
MOST_LABELS = 32  # a round number, above the classes of the usual activity and fault data sets


def go_one_way(steps: np.ndarray) -> bool:
    """Whether nearly all steps have the same sign, apart from those of zero."""
    rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    return bool(max(rises, falls) >= max(1, _ORDERED_SHARE * (rises + falls)))


def unix_unit(column: Column) -> TimeUnit | None:
    """The unit in which a column's numbers would be recent dates, counted from 1970."""
    typical = np.median(column.finite) if len(column.finite) else 0
    for size in (SECOND, MILLISECOND, MICROSECOND, 1):
        if _UNIX_SECONDS[0] <= typical * (size / SECOND) < _UNIX_SECONDS[1]:
            return TimeUnit(size, origin=0)
    return None


def stated_unit(column: Column) -> TimeUnit | None:
    """The unit of time that a column's units give, or else its name, as in "time_ms"."""
    if unit := TimeUnit.parse(column.heading.units or ""):
        return unit
    words = [*(column.heading.units or "").lower().split(), *column.words]
    sizes = {NANOSECONDS_IN[word] for word in words if word in NANOSECONDS_IN}
    if {"time", "of", "day"} <= column.words or len(sizes) != 1:
        return None
    return TimeUnit(sizes.pop())


def _is_named_for_time(column: Column) -> bool:
    """Whether its name has only words of time, as "elapsed_ms" has and "reaction time" has not."""
    return bool(column.words) and column.words <= CLOCK_WORDS | NANOSECONDS_IN.keys()


def _keeps_moving(column: Column) -> bool:
    """Whether it changes more often than a setting does, such as an exposure time."""
    return bool(np.count_nonzero(column.steps) >= min(_FEWEST_TICKS, len(column.steps) / 2))


def _is_surely_clock(column: Column) -> bool:
    """Whether it holds dates, or runs one way and its name, its unit or its size says time."""
    if not column.is_numeric:
        return holds_times(column)
    if not (go_one_way(column.steps) and (_keeps_moving(column) or _is_named_for_time(column))):
        return False
    if column.words & CLOCK_WORDS - AMBIGUOUS_WORDS or TimeUnit.parse(column.heading.units or ""):
        return True
    if _is_named_for_time(column) and (len(column.words) > 1 or column.words - AMBIGUOUS_WORDS):
        return not column.heading.units or stated_unit(column) is not None
    unix = unix_unit(column)
    return unix is not None and (not column.words or unix.nanoseconds < SECOND)


def _may_be_clock(column: Column, *, is_first: bool) -> bool:
    """Whether it would do in a table that has no better: "t", or "time" in shuffled rows."""
    if not column.is_numeric or len(column.finite) < 2:
        return False
    if _is_named_for_time(column) and (not column.heading.units or stated_unit(column)):
        # "T" and "h" may be a temperature and a height.
        if column.name in ("t", "ts") or column.words & CLOCK_WORDS - AMBIGUOUS_WORDS:
            return True
        return is_first and go_one_way(column.steps)
    is_running = go_one_way(column.steps) and np.mean(column.steps != 0) > 1 / 2
    return (
        not column.heading.text and is_running and (is_first or column.finite.min() > _LARGE_TICKS)
    )


def _is_counter(column: Column, *, is_first: bool) -> bool:
    """Whether it is named like a counter, or comes first with no name, and counts the rows."""
    is_named = column.words & COUNTER_WORDS if column.heading.text else is_first
    if not (is_named and column.is_whole and column.steps.any() and _keeps_moving(column)):
        return False
    if column.words & CLOCK_WORDS:
        return False
    is_running, moves = go_one_way(column.steps), column.steps[column.steps != 0]
    # A tally of events, such as "step count", also steps by one, but stands still in most rows.
    if is_running:
        is_plain = column.words and column.words <= COUNTER_WORDS - AMBIGUOUS_WORDS
        return bool(is_plain or np.count_nonzero(np.abs(moves) == 1) > len(column.steps) / 2)
    ordered = np.diff(np.sort(column.finite))  # the rows may be shuffled
    return bool(np.mean(ordered == 1) > _ORDERED_SHARE)


def time_columns(table: Table) -> tuple[list[Column], list[Column]]:
    """The clocks and the counters."""
    counters = [c for place, c in enumerate(table.columns) if _is_counter(c, is_first=place == 0)]
    others = [column for column in table.columns if column not in counters]
    clocks = [column for column in others if _is_surely_clock(column)]
    return clocks or [c for c in others if _may_be_clock(c, is_first=c is others[0])], counters


def is_ramp(column: Column) -> bool:
    """Whether it rises in equal steps, as a clock does and no measurement would."""
    steps = column.steps if column.is_numeric else ()
    return len(steps) > 1 and bool(np.ptp(steps) < _RAMP_TOLERANCE * np.min(steps))


def is_label(column: Column) -> bool:
    """Whether it holds true and false, or is named like a label and holds a few whole numbers."""
    if column.values.dtype.kind == "b":
        return True
    has_units = column.heading.units not in (None, "1") and not column.words <= LABEL_WORDS
    is_named = bool(column.words & LABEL_WORDS) and not has_units
    return is_named and column.is_whole and len(np.unique(column.finite)) <= MOST_LABELS


def by_own_clock(table: Table) -> list[Table]:
    """Split a table in which sensors stand side by side, each after a clock of its own."""
    clocks = [column for column in table.columns if _is_surely_clock(column)]
    starts = [0, *(table.columns.index(clock) for clock in clocks[1:])]
    blocks = [table.columns[a:b] for a, b in pairwise([*starts, len(table.columns)])]
    if len(clocks) < 2 or clocks[0] is not table.columns[0] or min(map(len, blocks)) < 2:
        return [table]
    is_repeated = len({clock.heading.text for clock in clocks}) == 1
    # A sensor that has fewer samples leaves the last of its rows empty.
    ends = [[_last_row(column) for column in block] for block in blocks]
    is_ragged = len({end[0] for end in ends}) > 1 and all(max(end) == end[0] for end in ends)
    if not (is_repeated or is_ragged):
        return [table]
    return [replace(table, columns=block) for block in blocks]


def _last_row(column: Column) -> int:
    is_present = column.values != "" if column.is_text else ~pd.isna(column.values)
    return int(np.flatnonzero(is_present).max(initial=-1))
