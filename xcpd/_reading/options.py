"""The keyword arguments of `open_recordings`, each with its check and its flag.

The command's parser imports this module, so it must not import Dask or zarr.
"""

import codecs
from collections.abc import Iterable
from dataclasses import dataclass

from xcpd._core import arguments
from xcpd._engine.options import Flag
from xcpd._reading.units import TimeUnit

DATE_ORDERS = ("dmy", "mdy", "ymd")

ColumnNames = str | Iterable[str] | None


@dataclass(frozen=True, kw_only=True)
class ReadingOptions:
    """What the user said about the files. None means that it is to be found from each file."""

    time: str | None = None
    time_unit: str | None = None
    rate: float | None = None
    channels: tuple[str, ...] | None = None
    series: tuple[str, ...] | None = None
    pattern: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None

    def __post_init__(self) -> None:
        for name in ("time", "time_unit", "pattern", "encoding"):
            if not isinstance(given := getattr(self, name), str | None):
                raise TypeError(f"{name} must be a string, not {given!r}")
        if self.time_unit is not None and TimeUnit.parse(self.time_unit) is None:
            raise ValueError(
                f"unknown time_unit {self.time_unit!r}: choose from 'ns', 'us', 'ms', 's', 'min', "
                "'h' and 'd', or add an origin, as in 's since 2000-01-01'"
            )
        if self.rate is not None:
            object.__setattr__(self, "rate", arguments.number("rate", self.rate, 0, above=True))
        if self.channels == ():
            raise ValueError("channels must name at least one column")
        if self.encoding is not None:
            try:
                codecs.lookup(self.encoding)
            except LookupError:
                raise ValueError(
                    f"unknown encoding {self.encoding!r}; give one such as 'cp1252' or 'gbk'"
                ) from None
        arguments.choice("decimal", self.decimal, (None, ".", ","))
        arguments.choice("date_order", self.date_order, (None, *DATE_ORDERS))


def column_names(given: ColumnNames) -> tuple[str, ...] | None:
    """Turn one name or several into a tuple of strings."""
    return None if given is None else tuple(map(str, arguments.as_names(given)))


def _comma_separated(text: str) -> tuple[str, ...]:
    return tuple(name.strip() for name in text.split(",") if name.strip())


FLAGS = {
    "time": Flag("the column of the clock or the counter"),
    "time_unit": Flag("its unit, such as ms, or 's since 2000-01-01'"),
    "rate": Flag("samples a second, for files with a counter or no clock", float),
    "channels": Flag("the columns to read, comma-separated (all signals)", _comma_separated),
    "series": Flag("the columns that tell a long table's series apart", _comma_separated),
    "pattern": Flag("joins a recording's files, such as '{recording}_{sensor}.txt'"),
    "encoding": Flag("of text that is not Unicode, such as cp1251"),
    "decimal": Flag("the decimal mark, . or ,"),
    "date_order": Flag("dmy, mdy or ymd, for dates such as 01/02/03"),
}
