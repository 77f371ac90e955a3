"""Checks of users' arguments. Each error says what was given and what is needed."""

import datetime
import difflib
import math
import numbers
import re
from collections.abc import Hashable, Iterable
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

T = TypeVar("T")

Span = int | str | datetime.timedelta | np.timedelta64
"""A number of samples, or a duration."""

_MONTH_SECONDS = 365.2425 * 86400 / 12  # the mean month of the Gregorian calendar
# As in pandas and NumPy, "M" is a month, and "m" a minute.
_CALENDAR_SPAN = re.compile(
    r"\s*(?P<count>\d+\.?\d*)\s*(?:(?P<years>(?i:y|yrs?|years?))|M|(?i:mo|months?))\s*"
)


def suggestion(given: object, valid: Iterable[object]) -> str:
    """The end of a message about a wrong name: the closest valid name, then the list of all."""
    names = [str(name) for name in valid]
    close = difflib.get_close_matches(str(given).lower(), names, n=1)
    guess = f"did you mean {close[0]!r}? " if close else ""
    return f"{guess}Choose from {', '.join(map(repr, names)) or 'nothing'}"


def as_names(given: object) -> tuple[Hashable, ...]:
    """Turn one name or several into a tuple of Python objects, in order and without repeats."""
    names = [given] if isinstance(given, str) or not isinstance(given, Iterable) else given
    return tuple(dict.fromkeys(n.item() if isinstance(n, np.generic) else n for n in names))


def choice(name: str, given: T, valid: Iterable[object]) -> T:
    """Check that the argument called `name` is one of the `valid` strings, or None if listed."""
    valid = list(valid)
    if not (given is None or isinstance(given, str)) or given not in valid:
        raise ValueError(f"unknown {name} {given!r}: {suggestion(given, valid)}")
    return given


def _real_scalar(name: str, given: Any, kind: str) -> float:
    """Check for a real number: from Python, from NumPy, or in an array of no dimensions."""
    if getattr(given, "shape", None) == () and not isinstance(given, np.timedelta64):
        given = given.item()
    if not isinstance(given, numbers.Real) or isinstance(given, bool | np.timedelta64):
        raise TypeError(f"{name} must be {kind}, not {given!r}")
    return cast(float, given)


def integer(name: str, given: object, minimum: int) -> int:
    """Check for a whole number of at least `minimum`. A float such as 2.0 counts as one."""
    given = _real_scalar(name, given, "a whole number")
    if not (math.isfinite(given) and given == int(given) and given >= minimum):
        raise ValueError(f"{name} must be a whole number of at least {minimum}, not {given!r}")
    return int(given)


def number(name: str, given: object, minimum: float = -math.inf, *, above: bool = False) -> float:
    """Check for a finite number of at least `minimum`, or with `above`, strictly greater."""
    given = _real_scalar(name, given, "a number")
    if not math.isfinite(given):
        raise ValueError(f"{name} must be finite, not {given!r}")
    if given < minimum or (above and given == minimum):
        relation = "above" if above else "at least"
        raise ValueError(f"{name} must be {relation} {minimum:g}, not {given!r}")
    return float(given)


def is_duration(given: object) -> bool:
    """Whether a span is given as a length of time, and not as a number of samples."""
    return isinstance(given, str | datetime.timedelta | np.timedelta64)


def calendar_months(given: object) -> float | None:
    """The months in a duration such as "6M" or "1Y". None for one that is given in fixed units."""
    if isinstance(given, np.timedelta64) and np.datetime_data(given.dtype)[0] in ("Y", "M"):
        return float(given / np.timedelta64(1, "M"))
    if isinstance(given, str) and (match := _CALENDAR_SPAN.fullmatch(given)):
        return float(match["count"]) * (12 if match["years"] else 1)
    return None


def seconds(name: str, given: Any) -> float:
    """Check for a positive duration, and return it in seconds."""
    problem = f"{name} must be a number of samples or a positive duration such as '2s'"
    if (months := calendar_months(given)) and months > 0:
        return months * _MONTH_SECONDS
    try:
        # A string with no unit is refused, because pandas would read it as nanoseconds.
        has_unit = not isinstance(given, str) or any(c.isalpha() or c == ":" for c in given)
        value = pd.Timedelta(given) / pd.Timedelta(1, "s") if has_unit else math.nan
    except ValueError as error:
        raise ValueError(f"{problem}, not {given!r}") from error
    if not value > 0:
        raise ValueError(f"{problem}, not {given!r}")
    return float(value)


def span(name: str, given: object, minimum: int = 1) -> Span:
    """Check a span, and put it in a form that JSON can hold."""
    if not is_duration(given):
        return integer(name, given, minimum)
    value = seconds(name, given)
    if isinstance(given, str):
        return given
    return f"{months:g}M" if (months := calendar_months(given)) else f"{value:.9f}s"


def require_real(dtype: object, what: str) -> None:
    """Refuse any dtype but booleans, integers and floats. `what` names the array in the error."""
    if getattr(dtype, "kind", "O") not in "biuf":
        hint = "convert it to numbers"
        if getattr(dtype, "kind", "O") == "c":
            hint = "use its modulus, or its real and imaginary parts as two channels"
        raise TypeError(f"{what} has dtype {dtype}, but must hold real numbers; {hint}")
