"""Why a series could not be segmented."""

from enum import IntEnum

TOO_LARGE = "the values are too large to square; rescale them, and replace any fill value with NaN"


class Status(IntEnum):
    """The values of a result's ``status``. They are stored, so they never change."""

    OK = 0
    EMPTY = 1
    TOO_SHORT = 2
    INVALID = 3
    TRUNCATED = 4


class SeriesError(ValueError):
    """One series cannot be segmented, although the settings are valid.

    Examples
    --------
    >>> xcpd.detect([1.0, np.inf, 3.0])
    Traceback (most recent call last):
    xcpd.SeriesError: sample 1 is infinite; replace infinite values with NaN to leave them out
    """

    __module__ = "xcpd"

    def __init__(self, message: str, status: Status = Status.INVALID) -> None:
        super().__init__(message)
        self.status = status


class MissingValueError(SeriesError):
    """A value is missing under ``missing="raise"``. It is never turned into a status."""


class SeriesWarning(UserWarning):
    """Some series got a ``status`` other than ``ok``, or had stretches that could not be searched.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore", category=xcpd.SeriesWarning):
    ...     result = xr.DataArray([np.nan, np.nan], dims="time").cpd.segment()
    >>> int(result.status)
    1
    """

    __module__ = "xcpd"
