"""Units: those of time, and telling any unit from a name."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from xcpd._core.time_units import DAY, NANOSECONDS_BY_SPELLING
from xcpd._reading.errors import ReadingError

NANOSECONDS_IN = {word: size for word, size in NANOSECONDS_BY_SPELLING.items() if size <= DAY}
"""Times are held as whole nanoseconds. A column of weeks, months or years is part of a date."""

_LARGEST_TIME = np.iinfo(np.int64).max
_COMMON_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[/°%^²³].*|-|1|units?|deg ?[cfk]?|degrees?|rad|counts?|ticks?|[ad]\.?u\.?"
    r"|[numkµμh]?(g|m|v|a|w|t|n|pa|hz|bar|ohms?|l|j|wh)|c|f|k|cm|nm|db|dps|rpm|bpm|pp[mb]|lu?x"
    r"|gauss|volts?|psi|mmhg|utc|(yy|dd|hh|mm).*",
    re.IGNORECASE,
)


class TimeUnit(NamedTuple):
    """A unit of time, perhaps with the date that it counts from, as in CF's conventions."""

    nanoseconds: int
    origin: int | None = None
    """In nanoseconds since 1970."""

    @classmethod
    def parse(cls, text: str) -> "TimeUnit | None":
        word, since, date = text.strip().partition(" since ")
        if (size := NANOSECONDS_IN.get(word.lower())) is None:
            return None
        try:
            return cls(size, pd.Timestamp(date).as_unit("ns").value if since else None)
        except ValueError:
            return None

    @property
    def symbol(self) -> str:
        return next(word for word, size in NANOSECONDS_IN.items() if size == self.nanoseconds)

    def convert(self, numbers: np.ndarray) -> np.ndarray:
        """Turn numbers into dates if there is an origin, or else into durations. NaN gives NaT."""
        known = np.isfinite(numbers)
        numbers = np.where(known, numbers, 0)
        largest = float(np.abs(numbers).max())
        if largest * self.nanoseconds >= _LARGEST_TIME:
            raise ReadingError(
                f"the time {largest:g} is too large to be in {self.symbol}; check `time_unit=`"
            )
        # The whole part is multiplied as an integer, since a float cannot hold a date to the
        # nanosecond. The fraction is rounded to the digits that the float does hold.
        whole = numbers.astype(np.int64)
        digits = np.ceil(np.log10(max(np.spacing(largest) * self.nanoseconds, 1)))
        fraction = np.round((numbers - whole) * self.nanoseconds, -int(digits))
        ticks = whole * self.nanoseconds + fraction.astype(np.int64) + (self.origin or 0)
        times = ticks.view("m8[ns]" if self.origin is None else "M8[ns]")
        times[~known] = "NaT"
        return times


def looks_like_unit(text: str) -> bool:
    return text.lower() in NANOSECONDS_IN or bool(_COMMON_UNIT.fullmatch(text))
