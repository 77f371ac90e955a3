"""From a recording to the same without its cycles."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xcpd._core import gaps
from xcpd._core.errors import SeriesError, Status
from xcpd._core.recording import Recording
from xcpd._core.signal import Piece, Signal
from xcpd._core.types import Floats, Ints
from xcpd._engine.season.estimation import estimate_cycles
from xcpd._engine.season.periods import Period, periods_of
from xcpd._engine.season.regression import Channel
from xcpd._engine.season.tables import design, tables_for
from xcpd._engine.settings import Settings

_PIECE_ROWS = 1 << 14  # a round number: the fit takes a few megabytes for so many
_NEARLY = 0.95  # of a number of cycles; so two years of 365 days, or with a week lost, count as two
_HARMONICS_IF_UNREPEATED = 2
"""Only its smoothness tells a cycle that has not been repeated from a change. Two harmonics are
the usual description of a yearly cycle in climatology."""
_KEPT_BITS = 30
"""What is left is rounded to a billionth of the cycle's size. In data with no noise, the rounding
errors of the fit would otherwise be all that a named penalty sees, and be taken for changes."""


class _Extent(NamedTuple):
    """What one pass over a channel tells."""

    origin: float
    """Its first value."""
    unit: float
    """The furthest that any value is from that."""
    cycles: Floats
    """How many of each period it spans."""

    @classmethod
    def of(cls, signal: Signal, periods: Sequence[Period]) -> "_Extent":
        head, unit, span = signal.head(), 0.0, np.zeros(len(periods))
        for piece in signal:
            unit = max(unit, float(np.abs(piece.values - head.values[0]).max()))
            span = np.abs(piece.covariates[-1] - head.covariates[0]) + 1
        return cls(float(head.values[0, 0]), unit, span / [period.steps for period in periods])


def without_cycles(recording: Recording, settings: Settings) -> Recording:
    """The recording has the input's columns. Each channel keeps its mean level and any drift."""
    assert settings.season is not None
    allow_missing, channels = settings.missing != "raise", settings.channels
    recording = (recording.unpadded() if allow_missing else recording).loaded()
    gaps.take_survey(recording, allow_missing=allow_missing)  # for its errors
    periods = periods_of(settings.season, settings.clock)
    tables = tables_for(periods)

    def elapsed(positions: Ints, values: Floats) -> Floats:
        times = values[:, channels if settings.timed else 0]
        return np.column_stack([period.elapsed(positions, times) for period in periods])

    def channel_signal(column: int) -> Signal:
        def rows() -> Iterator[tuple[Floats, Ints]]:
            for start, values in recording.parts():
                positions = np.arange(start, start + len(values))
                weights = values[:, recording.channels - settings.weighted :]
                yield (
                    np.hstack([values[:, [column]], elapsed(positions, values), weights]),
                    positions,
                )

        extras = len(periods) + settings.weighted
        like = replace(recording, channels=1 + extras, extras=extras, weighted=settings.weighted)
        signal = gaps.omit(rows, like, 1)
        return replace(signal, pieces=lambda: _of_equal_length(signal)).kept()

    nodes, cycles = np.zeros((tables[-1].nodes.stop, channels)), {}
    for column in range(channels):
        if (signal := channel_signal(column)).length:
            origin, unit, cycles[column] = _Extent.of(signal, periods)
            limited = [
                table if count >= 2 * _NEARLY else table.smooth(_HARMONICS_IF_UNREPEATED)
                for table, count in zip(tables, cycles[column], strict=True)
            ]
            if unit:
                scaled = signal.mapped(lambda v, origin=origin, unit=unit: (v - origin) / unit)  # type: ignore[misc]
                nodes[:, column] = unit * estimate_cycles(Channel(scaled.held(), limited))
    _require_repeats(
        {j: float(each[-1]) for j, each in cycles.items()}, periods[-1], recording, settings
    )
    sizes = np.abs(nodes).max(axis=0)
    cyclic, quanta = np.flatnonzero(sizes), np.ldexp(1.0, np.frexp(sizes)[1] - _KEPT_BITS)

    def read(start: int, stop: int) -> Floats:
        values = recording.read(start, stop).copy()
        times = np.nan_to_num(elapsed(np.arange(start, stop), values))  # padding may have no time
        left = values[:, cyclic] - design(tables, times) @ nodes[:, cyclic]
        values[:, cyclic] = np.rint(left / quanta[cyclic]) * quanta[cyclic]
        return values

    return replace(recording, read=read, extent=None)


def _of_equal_length(pieces: Iterable[Piece]) -> Iterator[Piece]:
    """The same rows, in pieces that do not depend on the workspace."""
    waiting: list[Piece] = []
    for piece in pieces:
        waiting.append(piece)
        if (rows := sum(len(each.starts) for each in waiting)) >= _PIECE_ROWS:
            joined, rest = Piece.joined(waiting), rows % _PIECE_ROWS
            for start in range(0, rows - rest, _PIECE_ROWS):
                yield joined.take(slice(start, start + _PIECE_ROWS))
            waiting = [joined.take(slice(rows - rest, None))] if rest else []
    if waiting:
        yield Piece.joined(waiting)


def _require_repeats(
    cycles: dict[int, float], period: Period, recording: Recording, settings: Settings
) -> None:
    """`cycles` says how many of the longest period each channel with values spans."""
    if not cycles:
        return
    if (most := max(cycles.values())) < _NEARLY:
        raise SeriesError(
            f"the series spans only {most:.2f} cycles of season={period.given!r}, so a cycle "
            "cannot be told from a change; drop that period",
            Status.TOO_SHORT,
        )
    shortest = min(cycles, key=cycles.__getitem__)
    if cycles[shortest] < 2 * _NEARLY:
        what = "the series" if most < 2 * _NEARLY else f"channel {settings.name_of(shortest)}"
        recording.warn(
            f"{what} spans only {cycles[shortest]:.2f} cycles of season={period.given!r}. With "
            "fewer than two, only a smooth cycle is removed, and it may hide a small change"
        )
