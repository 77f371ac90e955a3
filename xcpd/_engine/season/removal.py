"""From a recording to the same without its cycles."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from xcpd._core import gaps
from xcpd._core.errors import SeriesError, Status
from xcpd._core.floats import TINY
from xcpd._core.recording import Recording
from xcpd._core.signal import Piece, Signal
from xcpd._core.types import Floats, Ints
from xcpd._engine.season.estimation import estimate_cycles
from xcpd._engine.season.periods import Period, periods_of
from xcpd._engine.season.regression import Channel
from xcpd._engine.season.tables import Table, design, tables_for
from xcpd._engine.settings import Settings

_PIECE_ROWS = 1 << 14  # a round number: the fit takes a few megabytes for so many
_NEARLY = 0.95  # of a number of cycles; so two years of 365 days, or with a week lost, count as two
_HARMONICS_IF_UNREPEATED = 2
"""Only its smoothness tells a cycle that has not been repeated from a change. Two harmonics are
the usual description of a yearly cycle in climatology."""
_KEPT_BITS = 30
"""What is left is rounded to a billionth of the cycle's size. In data with no noise, the rounding
errors of the fit would otherwise be all that a named penalty sees, and be taken for changes."""
_MANTISSA_BITS = 53
_FURTHEST = 1e8
"""In interquartile ranges from the median. A value beyond, such as a fill value, is left out of the
fit: its square would leave no digit of a float64 for the others."""
_SAMPLE = 128, 32  # the length and the number of the stretches that give the quartiles


def without_cycles(recording: Recording, settings: Settings) -> Recording:
    """The recording has the input's columns. Each channel keeps its mean level and any drift."""
    assert settings.season is not None
    recording = recording.loaded()
    gaps.take_survey(recording, allow_missing=settings.missing != "raise")  # for its errors
    periods = periods_of(settings.season, settings.clock)
    tables = tables_for(periods)
    nodes, cycles = np.zeros((tables[-1].nodes.stop, settings.channels)), {}
    for column in range(settings.channels):
        if (signal := _channel_signal(recording, column, periods, settings)).length:
            counts = _cycles_spanned(signal, periods)
            nodes[:, column], cycles[column] = _fitted(signal, tables, counts), float(counts[-1])
    _require_repeats(cycles, periods[-1], recording, settings)
    cyclic = np.flatnonzero(nodes.any(axis=0))
    nodes = nodes[:, cyclic]
    quanta = np.ldexp(1.0, np.frexp(np.abs(nodes).max(axis=0))[1] - _KEPT_BITS).clip(TINY)

    def read(start: int, stop: int) -> Floats:
        values = recording.read(start, stop).copy()
        times = np.nan_to_num(_elapsed(values, start, periods, settings))  # padding may have none
        values[:, cyclic] = _rounded(values[:, cyclic] - design(tables, times) @ nodes, quanta)
        return values

    return replace(recording, read=read, extent=None)


def _elapsed(values: Floats, start: int, periods: Sequence[Period], settings: Settings) -> Floats:
    """`Period.elapsed` for each period, of the samples that were read from `start` on."""
    positions = np.arange(start, start + len(values))
    times = values[:, settings.channels] if settings.timed else np.empty(0)
    return np.column_stack([period.elapsed(positions, times) for period in periods])


def _channel_signal(
    recording: Recording, column: int, periods: Sequence[Period], settings: Settings
) -> Signal:
    """The samples in which this channel has a value, as `Channel` takes them."""

    def rows() -> Iterator[tuple[Floats, Ints]]:
        for start, values in recording.parts():
            weights = values[:, recording.channels - settings.weighted :]
            columns = values[:, [column]], _elapsed(values, start, periods, settings), weights
            yield np.hstack(columns), np.arange(start, start + len(values))

    extras = len(periods) + settings.weighted
    like = replace(recording, channels=1 + extras, extras=extras, weighted=settings.weighted)
    signal = gaps.omit(rows, like, 1)
    return replace(signal, pieces=lambda: _of_equal_length(signal)).kept()


def _cycles_spanned(signal: Signal, periods: Sequence[Period]) -> Floats:
    first, last = signal.head().covariates[0], deque(signal, maxlen=1)[0].covariates[-1]
    return np.asarray((np.abs(last - first) + 1) / [period.steps for period in periods])


def _fitted(signal: Signal, tables: Sequence[Table], cycles: Floats) -> Floats:
    """One channel's values at the nodes. It spans so many `cycles` of each period."""
    low, centre, high = np.quantile(signal.sample(*_SAMPLE).whole().values, [0.25, 0.5, 0.75])
    reach = _FURTHEST * float(high - low) or np.inf
    usual = signal.edited(lambda piece, _: piece.take(np.abs(piece.values[:, 0] - centre) <= reach))
    usual = usual.counted()
    if not (unit := max(float(np.abs(piece.values - centre).max()) for piece in usual)):
        return np.zeros(tables[-1].nodes.stop)
    tables = [
        table if count >= 2 * _NEARLY else table.smooth(_HARMONICS_IF_UNREPEATED)
        for table, count in zip(tables, cycles, strict=True)
    ]
    scaled = usual.mapped(lambda values: (values - centre) / unit).kept()
    return unit * estimate_cycles(Channel(scaled, tables))


def _rounded(values: Floats, quanta: Floats) -> Floats:
    """To multiples of each column's quantum, which is a power of two. Large values already are."""
    small = np.abs(values) / 2.0**_MANTISSA_BITS < quanta
    return np.where(small, np.rint(np.where(small, values, 0) / quanta) * quanta, values)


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
