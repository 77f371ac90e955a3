"""Finding the gaps beyond `max_gap` in a series that arrives in pieces."""

import math

import numpy as np

from xcpd._core.ticks import in_two_parts, seconds_per_unit
from xcpd._core.types import Floats, Ints
from xcpd._engine.timestamps import Timestamps

_ROUNDING = 1e-6  # a round share of the limit, so that a gap of exactly that length is within it


class GapWatch:
    """Measures gaps in rows, or with `timed` in seconds."""

    def __init__(self, limit: float, *, timed: bool) -> None:
        self._limit, self._timed = limit * (1 + _ROUNDING), timed
        self._origin: tuple[float, float] | None = None  # the first time, in its two parts
        self._last = -math.inf  # the time of the last row
        self._latest = math.nan  # and of the last one that had a value
        # A stream cannot measure a nominal interval, so the shortest step so far stands for it.
        self._interval = math.inf

    def times_of(self, timestamps: Timestamps | None, position: int, length: int) -> Floats:
        """The times of the block that starts at this position. It raises for unusable ones."""
        if not self._timed:
            return position + np.arange(length, dtype=np.float64)
        if timestamps is None or not (unit := seconds_per_unit(*timestamps[:2])):
            raise ValueError(
                "max_gap is a duration, but the block has no times; push a DataFrame or a "
                "DataArray that has them, or give max_gap in samples"
            )
        whole, rest = map(np.asarray, in_two_parts(timestamps.ticks))
        origin = self._origin or (whole[0], rest[0])
        times = ((whole - origin[0]) + (rest - origin[1])) * unit
        if not (np.diff(times, prepend=self._last) >= 0).all():
            raise ValueError("the block's times are missing, or earlier than those before them")
        self._origin = origin
        return times

    def after_gaps(self, times: Floats, rows: Ints) -> Ints:
        """Which of the `rows`, those with a value, follow a long gap. `times` are of all rows."""
        steps = np.diff(times, prepend=self._last)
        shortest = np.minimum.accumulate(np.where(steps > 0, steps, math.inf))
        intervals = np.minimum(shortest, self._interval)
        distances = np.diff(times[rows], prepend=self._latest) - intervals[rows]
        self._last, self._interval = times[-1], intervals[-1]
        self._latest = times[rows[-1]] if len(rows) else self._latest
        return rows[distances > self._limit]
