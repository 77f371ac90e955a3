"""The exact search on rows that arrive in pieces."""

from dataclasses import replace
from typing import ClassVar, cast

import numpy as np

from xcpd._core import gaps
from xcpd._core.channel_sums import ChannelSums
from xcpd._core.errors import SeriesError, Status
from xcpd._core.recording import Recording
from xcpd._core.signal import Piece, Signal
from xcpd._core.traits import Gauge
from xcpd._core.types import Bools, Floats, Ints
from xcpd._engine.pipeline import PENALTY_OVER_ROUNDING, TOO_MANY_DIGITS
from xcpd._engine.posing import problem_of
from xcpd._engine.settings import Settings
from xcpd._solvers.by_channel import sums_by_channel, transform
from xcpd._solvers.frontier import Frontier
from xcpd._solvers.sweep import Sweep

_ENDLESS = 1 << 62  # the length of a signal that may go on for ever


class StreamSearch:
    """The search over the complete rows of a stream.

    Rows wait until there are enough for one segment, and until the cost's gauge has settled.
    """

    partial: ClassVar[bool] = False

    def __init__(self, settings: Settings, penalty: float, live: Bools) -> None:
        self._settings, self._penalty, self.live = settings, penalty, live
        self._cost, self._channels = settings.cost.select(live), int(live.sum())
        traits = self._cost.traits(self._channels)
        self._lags, self._gauge = traits.lags, traits.gauge() if traits.gauge else None
        self._origin: Floats | None = None
        self._past: list[Piece] = []  # the rows that the cost looks back on
        self._waiting: list[Piece] = []
        self._sweep: Sweep | None = None
        self._latest = -1

    def add(self, values: Floats, positions: Ints) -> None:
        like = replace(Recording.of(values), extras=self._settings.extras, partial=self.partial)
        piece = gaps.complete_piece(values, positions, like, self._latest, self._settings.jump)
        if not len(piece.starts):
            return
        self._waiting.append(piece)
        self._latest = int(piece.positions[-1])
        if self._settles_gauge(piece.values):
            # The first attempts fail while there is less than one segment.
            try:
                self._catch_up()
            except SeriesError as error:
                if error.status != Status.TOO_SHORT:
                    raise

    def take_final(self) -> Ints:
        return np.empty(0, np.int64) if self._sweep is None else self._sweep.take_final()

    def finish(self) -> Ints:
        return self._catch_up().close()

    def _settles_gauge(self, values: Floats) -> bool:
        """Show the gauge these values, and say whether the rows so far may now be summed."""
        if self._gauge is not None:
            self._gauge.add(values)
        return self._gauge is None or self._gauge.is_settled()

    def _adjust_sums(self, sweep: Sweep, waiting: Signal) -> None:
        if self._gauge is not None:
            sweep.sums.terms.factors[:] = self._gauge.factors()

    def _catch_up(self) -> Sweep:
        """Search the rows that are waiting."""
        signal = Signal(list, 0, self._channels, partial=self.partial)
        signal = signal.holding(self._past + self._waiting)
        if self._sweep is None:
            problem = problem_of(signal, self._cost, self._settings)
            problem = replace(problem, signal=replace(problem.signal, length=_ENDLESS))
            self._sweep = Sweep(problem, Frontier(problem, self._penalty))
            self._origin = None if self.partial else signal.first_row()
        if self._waiting:
            transformed = transform(self._cost, replace(signal, origin=self._origin))
            self._adjust_sums(self._sweep, transformed)
            for piece in transformed:
                self._sweep.extend(piece)
            self._past = [signal.whole().take(slice(-self._lags, None))] if self._lags else []
            self._waiting = []
        if self._sweep.sums.rounding() >= self._penalty / PENALTY_OVER_ROUNDING > 0:
            raise SeriesError(TOO_MANY_DIGITS)
        return self._sweep


class PartialSearch(StreamSearch):
    """The search over every value of a stream, for an additive cost with no lags."""

    partial = True

    def __init__(self, settings: Settings, penalty: float, live: Bools) -> None:
        super().__init__(settings, penalty, live)
        self._new_gauge = self._cost.traits(1).gauge
        self._gauges: dict[int, Gauge] = {}  # of the channels that have given a value
        self._summed = np.zeros(self._channels, bool)

    def _settles_gauge(self, values: Floats) -> bool:
        for j, channel in enumerate(values.T):
            if self._new_gauge is not None and len(present := channel[~np.isnan(channel)]):
                if j not in self._gauges:
                    self._gauges[j] = self._new_gauge()
                self._gauges[j].add(present[:, None])
        return all(gauge.is_settled() for gauge in self._gauges.values())

    def _adjust_sums(self, sweep: Sweep, waiting: Signal) -> None:
        """A channel's sums are centred on its first value, so they start when that arrives."""
        parts = cast(ChannelSums, sweep.sums).parts
        values = waiting.whole().values.reshape(waiting.length, self._channels, -1)
        if (new := ~np.isnan(values).all(axis=(0, 2)) & ~self._summed).any():
            started = sums_by_channel(self._cost, waiting, self._channels).parts
            for j in np.flatnonzero(new).tolist():
                parts[j], self._summed[j] = started[j], True
        for j, gauge in self._gauges.items():
            parts[j].terms.factors[:] = gauge.factors()
