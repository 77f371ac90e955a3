"""Counters: numbering the samples, and undoing the overflows of any count."""

import numpy as np

from xcpd._core.time_units import SECOND
from xcpd._reading import roles
from xcpd._reading.table import Column, Table
from xcpd._reading.units import TimeUnit

# After a wrap, a count goes on within this share of its range. A restart lands anywhere.
_WRAP_TOLERANCE = 0.1


def on_grid(counts: np.ndarray, rate: float) -> np.ndarray:
    """The durations of so many samples."""
    return TimeUnit(1).convert(counts * (SECOND / rate))


def sample_numbers(counter: Column, table: Table) -> np.ndarray:
    """The number of each row's sample, from a counter that may wrap or go up in larger steps."""
    values = without_overflows(counter, (2, 10)) if counter.is_whole else counter.values
    known = np.isfinite(values)
    distinct, places = np.unique(values[known], return_inverse=True)
    steps = np.diff(distinct)
    # If every other packet is lost the usual step is 2, so any step of 1 is taken at its word.
    step = 1 if not len(steps) or steps.min() == 1 else np.median(steps)
    # The steps are rounded one by one, so that jitter never gives two samples one number.
    numbers = np.cumsum(np.r_[np.round(distinct[0] / step), np.maximum(np.round(steps / step), 1)])
    counts = np.full(len(values), np.nan)
    counts[known] = numbers[places]
    return _within_packets(counts, table)


def _within_packets(counts: np.ndarray, table: Table) -> np.ndarray:
    """Number the samples of packets that hold several. A packet that was sent twice holds one."""
    is_repeat = np.r_[False, (np.diff(counts) == 0) & (np.diff(table.columns[0].series) == 0)]
    starts = np.flatnonzero(~is_repeat)
    sizes = np.diff(starts, append=len(counts))
    size = int(np.median(sizes))
    changes = [np.abs(np.diff(column.values)) > 0 for column in table.columns if column.is_numeric]
    if size == 1 or not np.any(changes, axis=0)[is_repeat[1:]].any():
        return counts
    if (sizes % size)[1:-1].any():  # the first and the last packet may be cut
        table.warnings.append("its counter repeats unevenly, so the rows were counted instead")
        return np.arange(len(counts))
    return counts * size + (np.arange(len(counts)) - np.repeat(starts, sizes)) % size


def without_overflows(column: Column, bases: tuple[int, ...]) -> np.ndarray:
    """Undo the overflows of whole numbers, at the least power of a base that lies above them."""
    numbers = column.finite.astype(np.int64)
    size = int(numbers.max()) - min(0, int(numbers.min()))
    period = min(next(b**n for n in range(size.bit_length() + 1) if b**n > size) for b in bases)
    if period > np.iinfo(np.int64).max:
        return column.values
    values = column.values.copy()
    values[np.isfinite(values)] = unwrapped(numbers, period, column.series[np.isfinite(values)])
    return values


def unwrapped(ticks: np.ndarray, period: int, series: np.ndarray) -> np.ndarray:
    """Undo the returns to zero after each `period`, within each series."""
    if len(ticks) < 2:
        return ticks
    steps = np.diff(ticks) * (np.diff(series) == 0)
    usual = np.median(steps[steps != 0]) if steps.any() else 0
    is_wrap = np.abs(steps) >= period - max(_WRAP_TOLERANCE * period, 2 * abs(usual))
    is_wrap &= np.abs(steps) > period / 2
    # Shuffled rows jump about too, and a single long gap goes the same way as the other steps.
    if not (is_wrap & (steps * usual < 0)).any() or not roles.go_one_way(steps[~is_wrap]):
        return ticks
    wraps = np.cumsum(np.r_[0, np.sign(steps) * is_wrap])
    return ticks - period * (wraps - wraps[np.searchsorted(series, series)])
