"""A missing value for cftime's dates, which have none of their own.

xarray's ``.dt`` refuses an array unless every element is a date of one type, while ``isnull`` and
``dropna`` know only NaN. So a list of dates is padded with a NaN that also passes for a date.
"""

import math
from decimal import Decimal
from typing import Self

_MISSING_FIELD = -1  # xarray gives the fields as integers, and -1 pads ``breakpoint_index`` too


class _AdmitsDates(type):
    """xarray compares each element with the type of the first, which may be a missing one."""

    def __instancecheck__(cls, instance: object) -> bool:
        return hasattr(instance, "calendar")


class MissingDate(Decimal, metaclass=_AdmitsDates):
    """NaN, in place of a date like `example`.

    It is a Decimal's NaN, which pandas knows too, because NumPy strips a float of its subclass.
    """

    year = month = day = hour = minute = second = microsecond = _MISSING_FIELD
    dayofyr = dayofwk = daysinmonth = _MISSING_FIELD
    _example: object

    def __new__(cls, example: object) -> Self:
        missing = super().__new__(cls, "NaN")
        missing._example = example
        return missing

    def __repr__(self) -> str:
        return "nan"

    def __str__(self) -> str:
        return "nan"

    def __reduce__(self) -> tuple[type[Self], tuple[object]]:  # type: ignore[override]
        return type(self), (self._example,)

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, memo: object) -> Self:
        return self

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """`isinstance` consults this."""
        return type(self._example)

    @property
    def calendar(self) -> str:
        return self._example.calendar  # type: ignore[attr-defined]

    def strftime(self, pattern: str) -> float:
        return math.nan
