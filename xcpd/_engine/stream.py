"""The exact search for data that arrive in pieces."""

from typing import Literal, cast

import numpy as np
from numpy.typing import ArrayLike

from xcpd._core import arguments, gaps
from xcpd._core.errors import SeriesError, Status
from xcpd._core.recording import Recording
from xcpd._core.sampling import Sampling
from xcpd._core.signal import Piece, Signal
from xcpd._core.types import Floats, Ints
from xcpd._engine.detect import as_series
from xcpd._engine.pipeline import TOO_MANY_DIGITS
from xcpd._engine.settings import Settings
from xcpd.costs import Cost
from xcpd.costs._base import RunningCost
from xcpd.searches._base import Problem
from xcpd.searches._sweep import Sweep

_ENDLESS = 1 << 62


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
    >>> [stream.push([level] * 50).tolist() for level in (0, 9, 1, 8)]
    [[], [], [50], [100]]
    >>> stream.finish()
    array([150])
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
        if isinstance(penalty, str) or hasattr(penalty, "_solve"):
            raise ValueError(
                f"penalty={penalty!r} is measured on the whole series, which a stream never has; "
                "give a number, such as xcpd.detect(an_earlier_recording).penalty"
            )
        self._penalty = arguments.number("penalty", penalty, 0)
        arguments.choice("missing", missing, ("omit", "raise"))
        fixed = {"search": "pelt", "scale": None, "features": None}
        self._settings = Settings.of(locals() | fixed).checked(1, Sampling())
        if not isinstance(self._settings.cost, RunningCost):
            raise ValueError(
                f"the cost {self._settings.cost.name!r} needs the whole series at once; use "
                "xcpd.detect, or a cost built on running sums, such as 'l2' or 'meanvar'"
            )
        self._position = 0
        self._live = np.zeros(0, bool)
        self._search: _Search | None = None
        self._ended: str | None = None

    def push(self, block: ArrayLike) -> Ints:
        """Add samples, ``(n,)`` or ``(n, channels)``, and return the newly final breakpoints.

        A block that is refused for its shape or its values leaves the stream as it was.
        """
        self._require_open()
        recording = Recording.of(as_series(block))
        if not recording.stop:
            return np.empty(0, np.int64)
        if self._position and recording.channels != len(self._live):
            raise ValueError(
                f"the block has {recording.channels} channel(s), but the stream has "
                f"{len(self._live)}; give (samples, channels), also for a single sample"
            )
        self._settings.checked(recording.channels, Sampling())
        for start, values in recording.windows():
            gaps.refuse(values, self._position + start, self._settings.missing != "raise")
        if not self._position:
            self._live = np.zeros(recording.channels, bool)
        self._ended = "was interrupted within a block"
        for _, values in recording.windows():
            self._add(values)
        self._ended = None
        if self._search is None or not self._live.all():
            return np.empty(0, np.int64)
        return self._search.take_final()

    def finish(self) -> Ints:
        """End the series, and return the breakpoints that `push` has not."""
        self._require_open()
        if self._search is None:
            raise SeriesError("the series has no values", Status.EMPTY)
        breakpoints = self._search.finish()
        self._ended, self._search = "is finished", None
        return breakpoints

    def _require_open(self) -> None:
        if self._ended:
            raise ValueError(f"this stream {self._ended}; start another, or unpickle a saved one")

    def _add(self, values: Floats) -> None:
        present = ~np.isnan(values)
        if (present.any(axis=0) & ~self._live).any():
            self._live |= present.any(axis=0)
            self._search = _Search(self._settings, self._penalty, int(self._live.sum()))
        complete = np.flatnonzero(present[:, self._live].all(axis=1))
        if self._search is not None and len(complete):
            rows = np.ascontiguousarray(values[complete][:, self._live])
            self._search.add(rows, self._position + complete)
        self._position += len(values)


class _Search:
    """A sweep over complete rows, which waits where the cost has yet to gauge a channel."""

    def __init__(self, settings: Settings, penalty: float, channels: int) -> None:
        self._cost, self._penalty = cast(RunningCost, settings.cost), penalty
        self._channels, self._jump = channels, settings.jump
        self._min_size = settings.min_rows(channels, 1)
        self._gauge = self._cost._gauge(channels)
        self._waiting: list[Piece] = []
        self._sweep: Sweep | None = None
        self._latest, self._length = -1, 0

    def add(self, values: Floats, positions: Ints) -> None:
        self._waiting.append(Piece(values, gaps.starts_of(positions, self._latest, self._jump)))
        self._latest, self._length = int(positions[-1]), self._length + len(values)
        if self._gauge is not None:
            self._gauge.add(values)
        if self._gauge is None or self._gauge.is_settled():
            self._catch_up()

    def take_final(self) -> Ints:
        return np.empty(0, np.int64) if self._sweep is None else self._sweep.take_final()

    def finish(self) -> Ints:
        if self._length < self._min_size:
            raise SeriesError(
                f"the series has {self._length} complete samples, but one segment needs "
                f"{self._min_size}; push more, or lower min_size",
                Status.TOO_SHORT,
            )
        return self._catch_up().finish().positions

    def _catch_up(self) -> Sweep:
        if self._sweep is None:
            signal = Signal(lambda: self._waiting, _ENDLESS, self._channels)
            self._sweep = Sweep(Problem(signal, self._cost, self._min_size), self._penalty)
        if self._gauge is not None:
            self._sweep.sums.layout.factors[:] = self._gauge.factors()
        for piece in self._waiting:
            self._sweep.extend(piece)
        self._waiting = []
        if self._sweep.sums.rounding() >= self._penalty / 8 > 0:
            raise SeriesError(TOO_MANY_DIGITS)
        return self._sweep
