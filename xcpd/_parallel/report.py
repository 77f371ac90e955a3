"""The status of each series of a block, and the one warning about those that need one."""

from collections import Counter

import numpy as np

from xcpd._core.errors import MissingValueError, SeriesError, SeriesWarning, Status
from xcpd._core.notices import notify
from xcpd._parallel.archive import Region, SeriesLabels, shape_of

_MOST_NAMED = 3  # series in one warning, so that it stays a few lines long


class Report:
    """Series are given by their flat index in the block."""

    def __init__(self, labels: SeriesLabels, region: Region, *, raises: bool) -> None:
        self.status = np.zeros(shape_of(region), np.int8)
        self._labels, self._region, self._raises = labels, region, raises
        self._causes: dict[int, str] = {}

    def fail(self, number: int, error: SeriesError) -> None:
        """Flag a series, or raise its error again with its name."""
        if self._raises or isinstance(error, MissingValueError):
            raise type(error)(f"{self._name(number)}: {error}", error.status) from None
        self.status.flat[number], self._causes[number] = error.status, str(error)

    def caution(self, number: int, message: str) -> None:
        """Warn of a series whose status stays ok."""
        self._causes[number] = message

    def truncate(self, number: int, loss: str) -> None:
        self.status.flat[number] = Status.TRUNCATED
        earlier = f"{self._causes[number]}; and " if number in self._causes else ""
        self._causes[number] = f"{earlier}{loss}; raise max_breakpoints"

    def warn(self) -> None:
        if not self._causes:
            return
        tally = Counter(Status(flag).name.lower() for flag in self.status[self.status != Status.OK])
        counts = ", ".join(f"{count} {name}" for name, count in tally.items())
        named = [f"{self._name(n)}: {self._causes[n]}" for n in sorted(self._causes)[:_MOST_NAMED]]
        more = f"; and {rest} more" if (rest := len(self._causes) - len(named)) else ""
        opening = f"see the result's status ({counts}): " if counts else ""
        notify(f"{opening}{'; '.join(named)}{more}", SeriesWarning)

    def _name(self, number: int) -> str:
        parts, index = [], np.unravel_index(number, self.status.shape)
        for (dim, labels), part, i in zip(self._labels, self._region, index, strict=True):
            label = part.start + i if labels is None else labels[part.start + i]
            parts.append(f"{dim}={str(label)!r}" if isinstance(label, str) else f"{dim}={label}")
        return ", ".join(parts) or "the series"
