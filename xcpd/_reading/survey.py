"""A first pass over the files, which checks them all and keeps only their shapes.

The length of a recording is known only once its file has been parsed, and a lazy array needs it.
"""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from xcpd._core.arguments import suggestion
from xcpd._reading.errors import ReadingError
from xcpd._reading.options import ReadingOptions
from xcpd._reading.recordings import LABELS, Channel, Contents, Key, read_group
from xcpd._reading.sources import Group
from xcpd._reading.table import distinct, safe_name

_MOST_WARNINGS = 10  # a round number that fits on a screen
_MOST_CLOCKS_NAMED = 3
# A result has variables and its table has columns with these names.
_NAMES_IN_RESULTS = frozenset(
    {"segment", "status", "state", "breakpoint", "penalty", "cost", "start", "stop", "duration"}
)


class Entry(NamedTuple):
    """One group of files, as the first pass found it."""

    group: Group
    digest: str
    keys: list[Key]
    length: int
    """Of its longest recording."""

    @property
    def labels(self) -> list[str]:
        return ["/".join([self.group.label, *key]) for key in self.keys]


class TimeAxis(NamedTuple):
    """What the recordings' clocks have in common."""

    dtype: str
    rate: float | None
    """The samples a second, if all lie on one grid. Otherwise each has its own times."""

    def __str__(self) -> str:
        if self.rate is not None:
            return f"samples at {self.rate:g} Hz"
        return "dates" if self.dtype.startswith("datetime") else "durations"


@dataclass
class Survey:
    options: ReadingOptions
    entries: list[Entry] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    columns: dict[str, Channel] = field(default_factory=dict)
    """All the columns of numbers. One that is a signal in any file counts as a signal."""
    _first_seen: dict[str, str] = field(default_factory=dict)
    _uses: dict[str, int] = field(default_factory=dict)
    _axes: dict[TimeAxis, str] = field(default_factory=dict)
    _clocks: dict[str, None] = field(default_factory=dict)
    _left_out: dict[str, str] = field(default_factory=dict)

    def add(self, group: Group) -> None:
        digest = group.digest(self.options)
        contents = read_group(group, self.options)
        self.warnings += contents.warnings
        if not contents.series:
            return
        length = max(map(len, contents.series.values()))
        self.entries.append(Entry(group, digest, list(contents.series), length))
        self._add_columns(contents, group)
        self._clocks |= dict.fromkeys(contents.clocks)
        self._left_out |= contents.left_out
        for samples in contents.series.values():
            self._axes.setdefault(TimeAxis(str(samples.times.dtype), samples.rate), group.name)

    def _add_columns(self, contents: Contents, group: Group) -> None:
        for name, channel in contents.channels.items():
            self._uses[name] = self._uses.get(name, 0) + 1
            known = self.columns.setdefault(name, channel)
            units = known.heading.units, channel.heading.units
            if name not in self._first_seen or (units[1] and not units[0]):
                self._first_seen[name] = group.name
            if all(units) and units[0] != units[1] and self._is_wanted(name):
                raise ReadingError(
                    f"{name!r} is in {units[0]} in {self._first_seen[name]}, but in {units[1]} in "
                    f"{group.name}; open them apart, or leave it out with `channels=`"
                )
            doubts = known.doubt, channel.doubt
            doubt = None if None in doubts else LABELS if LABELS in doubts else known.doubt
            self.columns[name] = Channel(known.heading._replace(units=units[0] or units[1]), doubt)

    def file_with(self, column: str) -> str:
        """A file that has the column, and that gives its units if any does."""
        return self._first_seen[column]

    def _is_wanted(self, name: str) -> bool:
        wanted = self.options.channels
        return wanted is None or any(name in self._called(each) for each in wanted)

    def _called(self, wanted: str) -> list[str]:
        """The variables that a name means: itself, or that column of every sensor."""
        if wanted in self.columns:
            return [wanted]
        return [name for name, column in self.columns.items() if column.heading.is_called(wanted)]

    def channels(self) -> list[str]:
        """The names of the data variables."""
        if self.options.channels is None:
            signals = [name for name, column in self.columns.items() if column.doubt is None]
            labels = [name for name, column in self.columns.items() if column.doubt == LABELS]
            return signals or labels or list(self.columns)
        for wanted in self.options.channels:
            if not self._called(wanted):
                raise ReadingError(
                    f"{self.entries[0].group.name}: there is no column of numbers {wanted!r} for "
                    f"`channels=`: {suggestion(wanted, self.columns)}"
                )
        names = [name for wanted in self.options.channels for name in self._called(wanted)]
        return list(dict.fromkeys(names))

    def axis(self) -> TimeAxis:
        files = {axis.dtype: name for axis, name in self._axes.items()}
        if len(files) > 1:
            raise ReadingError(
                f"{files['datetime64[ns]']} has dates, but {files['timedelta64[ns]']} has only "
                "durations; open them apart, or name a clock that they share with `time=`"
            )
        first = next(iter(self._axes))
        return first if len(self._axes) == 1 else first._replace(rate=None)

    def length(self) -> int:
        return max(entry.length for entry in self.entries)

    def labels(self) -> np.ndarray:
        labels = [label for entry in self.entries for label in entry.labels]
        if len(set(labels)) < len(labels):
            twice = next(a for a, b in zip(labels, distinct(labels), strict=True) if a != b)
            raise ReadingError(f"two series would both be the recording {twice!r}; rename one")
        return np.array(labels, object)

    def series_names(self) -> list[str]:
        """The names of the coordinates that hold the keys of a long table's series."""
        names = [safe_name(name) for name in self.options.series or ()]
        names = [f"{name}_" if name in _NAMES_IN_RESULTS else name for name in names]
        return distinct([*self.columns, *names])[len(self.columns) :]

    def variable_attrs(self, name: str) -> dict[str, str]:
        heading = self.columns[name].heading
        attrs = {"units": heading.units} if heading.units else {}
        return attrs if name.endswith(heading.name) else attrs | {"long_name": heading.name}

    def attrs(self) -> dict[str, str]:
        """What was taken for the clock and the channels, and what was not."""
        channels, clocks = self.channels(), list(self._clocks)
        if len(clocks) > _MOST_CLOCKS_NAMED:
            clocks[_MOST_CLOCKS_NAMED:] = [f"{len(clocks) - _MOST_CLOCKS_NAMED:,} more"]
        reasons = {name: column.doubt or "not chosen" for name, column in self.columns.items()}
        by_reason: dict[str, list[str]] = {}
        for name, reason in (self._left_out | reasons).items():
            if name not in channels:
                by_reason.setdefault(reason, []).append(name)
        attrs = {"clock": "; ".join(clocks), "channels": ", ".join(channels)}
        if by_reason:
            attrs["left_out"] = "; ".join(f"{', '.join(n)} ({r})" for r, n in by_reason.items())
        return attrs

    def finish(self) -> None:
        """Check what concerns the files together, and give the warnings."""
        if not self.entries:
            raise ReadingError(f"there is no recording to read: {self.warnings[-1]}")
        self.axis()
        self.labels()
        if rare := [name for name in self.channels() if self._uses[name] < len(self.entries)]:
            self.warnings.insert(
                0,
                f"some recordings lack {', '.join(map(repr, rare))}, and have NaN there; choose "
                "columns with `channels=`, or join each recording's files with `pattern=`",
            )
        give_warnings(self.warnings)


def take_survey(groups: Iterable[Group], options: ReadingOptions, notes: list[str]) -> Survey:
    survey = Survey(options, warnings=notes)
    for group in groups:
        survey.add(group)
    survey.finish()
    return survey


def give_warnings(messages: list[str]) -> None:
    shown = messages[:_MOST_WARNINGS]
    if len(messages) > len(shown):
        shown.append(f"there are {len(messages) - len(shown):,} more warnings about these files")
    for message in shown:
        warnings.warn(message, stacklevel=5)  # the caller of open_recordings


def load(entry: Entry, options: ReadingOptions, channels: list[str]) -> dict[str, np.ndarray]:
    """Read a group again: the channels and "time", each with a row for each recording."""
    series = read_group(entry.group, options).series
    if entry.group.digest(options) != entry.digest:
        raise ReadingError(f"{entry.group.name} has changed since it was opened; open it again")
    shape = (len(series), entry.length)
    block = {name: np.full(shape, np.nan) for name in channels}
    block["time"] = np.full(shape, "NaT", series[entry.keys[0]].times.dtype)
    for row, samples in enumerate(series.values()):
        block["time"][row, : len(samples)] = samples.times
        for name in samples.values.keys() & set(channels):
            block[name][row, : len(samples)] = samples.values[name]
    return block


def padded(rows: np.ndarray, length: int) -> np.ndarray:
    """Lengthen rows with NaN, or with NaT if they are times."""
    result = np.full((len(rows), length), np.nan if rows.dtype.kind == "f" else "NaT", rows.dtype)
    result[:, : rows.shape[1]] = rows
    return result
