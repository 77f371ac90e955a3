"""Warnings about input that can be searched, but is probably not what the user meant."""

from collections.abc import Hashable, Sequence

from xcpd._engine.caller import warn_caller
from xcpd._engine.containers import OneSeries

# These are round numbers. Spectra and embeddings can have a few times more channels than samples,
# so a long array must be much wider than that. A handful of rows is the usual count of sensors.
_WIDTH_OVER_LENGTH = 10
_FEW_ROWS, _WIDTH_OVER_FEW_ROWS = 16, 3
_FEWEST_SUSPECT_COLUMNS = 20

_CLOCK_NAMES = ("time", "times", "timestamp", "timestamps")


def warn_if_transposed(series: OneSeries) -> None:
    """An array that has times along its rows, or names along its columns, is the right way up."""
    rows, columns = series.values.shape
    ratio = _WIDTH_OVER_FEW_ROWS if rows <= _FEW_ROWS else _WIDTH_OVER_LENGTH
    if not rows or columns < max(ratio * rows, _FEWEST_SUSPECT_COLUMNS):
        return
    named = any(isinstance(name, str) for names in series.names for name in names)
    if not named and series.timestamps is None:
        warn_caller(
            f"the array is read as {rows} sample(s) of {columns} channels, so it looks transposed; "
            "if each row is a channel, pass array.T, or numpy.ma.column_stack(array) for a list. "
            "If it is right, say so with xarray.DataArray(array, dims=('time', 'channel'))"
        )


def warn_if_clock_is_searched(names: Sequence[Hashable]) -> None:
    """`names` are those of the channels. A name alone is too little to leave one out."""
    for name in names if len(names) > 1 else ():
        if isinstance(name, str) and name.lower() in _CLOCK_NAMES:
            warn_caller(
                f"{name!r} is searched as a channel, though it looks like the clock; pass "
                f"times={name!r} if it is, or rename it if it is not"
            )
