"""The exact search for data that arrive in pieces."""

from dataclasses import replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from xcpd._core import arguments, gaps
from xcpd._core.errors import SeriesError, Status
from xcpd._core.failure import call_reraising
from xcpd._core.recording import Recording
from xcpd._core.signal import Piece, Signal
from xcpd._core.types import Bools, Floats, Ints
from xcpd._engine.detect import as_series
from xcpd._engine.options import SeriesOptions
from xcpd._engine.pipeline import PENALTY_OVER_ROUNDING, TOO_MANY_DIGITS, arranged, problem_of
from xcpd._engine.settings import Inputs, Settings, as_cost
from xcpd._solvers.frontier import Frontier
from xcpd._solvers.sweep import Sweep
from xcpd.costs import Cost
from xcpd.penalties import Penalty

_ENDLESS = 1 << 62  # the length of a signal that may go on for ever


class Stream:
    """Segment one series as it arrives, with the answer that `detect` gives on the whole.

    Memory follows the length of the regimes, not of the series. A stream can be pickled between
    two calls, and taken up again by the same version of xcpd.

    Parameters
    ----------
    cost : str or xcpd.costs.Cost, default "l2"
        Any cost that is built on running sums.
    penalty : float
        In the cost's units. A named penalty would need the whole series.
    min_size, jump : int, optional
        As for `detect`.
    missing : {"omit", "raise"}, default "omit"
        As for `detect`. Nothing is final while a channel has yet to give a value, since that
        value would make all earlier samples incomplete.

    Examples
    --------
    >>> stream = xcpd.Stream(penalty=10)
    >>> [stream.push([level] * 100).tolist() for level in (0, 9, 1, 8)]
    [[], [], [100], [200]]
    >>> stream.finish()
    array([300])
    """

    def __init__(
        self,
        *,
        cost: str | Cost = "l2",
        penalty: float,
        min_size: int | None = None,
        jump: int = 1,
        missing: Literal["omit", "raise"] = "omit",
    ) -> None:
        if isinstance(penalty, str | Penalty):
            raise ValueError(
                f"penalty={penalty!r} is measured on the whole series, which a stream never has; "
                "give a number, such as xcpd.detect(an_earlier_recording).penalty"
            )
        self._penalty = arguments.number("penalty", penalty, 0)
        arguments.choice("missing", missing, ("omit", "raise"))
        cost = as_cost(cost)
        _require_streamable(cost)
        self._options = SeriesOptions(cost=cost, min_size=min_size, jump=jump, missing=missing)
        self._settings: Settings | None = None
        self._position = 0
        self._live = np.zeros(0, bool)
        self._search: _StreamSearch | None = None
        self._ended: str | None = None

    def push(self, block: ArrayLike) -> Ints:
        """Add samples, ``(n,)`` or ``(n, channels)``, and return the newly final breakpoints.

        A block that is refused for its shape or its values leaves the stream as it was.
        """
        self._require_open()
        values, names, _ = as_series(block)
        if not len(values):
            return np.empty(0, np.int64)
        if self._settings is not None and len(names) != len(self._live):
            raise ValueError(
                f"the block has {len(names)} channel(s), but the stream has {len(self._live)}; "
                "give (samples, channels), also for a single sample"
            )
        settings = self._settings or Settings.of(self._options, Inputs(names))
        recording = arranged(Recording.of(values), settings)
        for start, values in recording.parts():
            gaps.refuse(values, self._position + start, settings.missing != "raise")
        if self._settings is None:
            self._settings, self._live = settings, np.zeros(len(names), bool)
        self._ended = "was interrupted within a block"
        for _, values in recording.parts():
            call_reraising(self._add, values, settings)
        self._ended = None
        if self._search is None or not self._live.all():
            return np.empty(0, np.int64)
        return self._search.take_final()

    def finish(self) -> Ints:
        """End the series, and return the breakpoints that `push` has not."""
        self._require_open()
        if self._search is None:
            raise SeriesError("the series has no values", Status.EMPTY)
        breakpoints = call_reraising(self._search.finish)
        self._ended, self._search = "is finished", None
        return breakpoints

    def _require_open(self) -> None:
        if self._ended:
            raise ValueError(f"this stream {self._ended}; start another, or unpickle a saved one")

    def _add(self, values: Floats, settings: Settings) -> None:
        """When a channel gives its first value, all earlier samples are incomplete: start anew."""
        live = self._live | ~np.isnan(values).all(axis=0)
        main = len(live) - settings.extras
        if (live != self._live).any() and live[:main].any():
            self._search = _StreamSearch(settings, self._penalty, live[:main])
        self._live = live
        if self._search is not None:
            kept = live | (np.arange(len(live)) >= main)
            positions = self._position + np.arange(len(values))
            self._search.add(np.where(live, values, 0)[:, kept], positions)
        self._position += len(values)


def _require_streamable(cost: Cost) -> None:
    traits = cost.traits(1)
    if not traits.running_sums or traits.looks_ahead or not traits.separable:
        raise ValueError(
            f"the cost {cost.name!r}, with these settings, must see the whole series first; use "
            "xcpd.detect, or a cost such as 'l2', 'meanvar', 'normal' or 'ar'"
        )


class _StreamSearch:
    """The search over the complete rows of a stream.

    Rows wait until there are enough for one segment, and until the cost's gauge has settled.
    """

    def __init__(self, settings: Settings, penalty: float, live: Bools) -> None:
        self._settings, self._penalty, self._channels = settings, penalty, int(live.sum())
        self._cost = settings.cost.select(live)
        traits = self._cost.traits(self._channels)
        self._lags, self._gauge = traits.lags, traits.gauge() if traits.gauge else None
        self._origin: Floats | None = None
        self._past: list[Piece] = []  # the rows that the cost looks back on
        self._waiting: list[Piece] = []
        self._sweep: Sweep | None = None
        self._latest = -1

    def add(self, values: Floats, positions: Ints) -> None:
        like = replace(Recording.of(values), extras=self._settings.extras)
        piece = gaps.complete_piece(values, positions, like, self._latest, self._settings.jump)
        if not len(piece.starts):
            return
        self._waiting.append(piece)
        self._latest = int(piece.positions[-1])
        if self._gauge is not None:
            self._gauge.add(piece.values)
        if self._gauge is None or self._gauge.is_settled():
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

    def _catch_up(self) -> Sweep:
        """Search the rows that are waiting."""
        signal = Signal(list, 0, self._channels).holding(self._past + self._waiting)
        if self._sweep is None:
            problem = problem_of(signal, self._cost, self._settings)
            problem = replace(problem, signal=replace(problem.signal, length=_ENDLESS))
            self._sweep = Sweep(problem, Frontier(problem, self._penalty))
            self._origin = signal.first_row()
        if self._gauge is not None:
            self._sweep.sums.terms.factors[:] = self._gauge.factors()
        if self._waiting:
            for piece in self._cost.transform(replace(signal, origin=self._origin)):
                self._sweep.extend(piece)
            self._past = [signal.whole().take(slice(-self._lags, None))] if self._lags else []
            self._waiting = []
        if self._sweep.sums.rounding() >= self._penalty / PENALTY_OVER_ROUNDING > 0:
            raise SeriesError(TOO_MANY_DIGITS)
        return self._sweep
