"""The exact search for data that arrive in pieces."""

import warnings
from typing import Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xcpd._core import arguments, gaps
from xcpd._core.arguments import Span
from xcpd._core.errors import SeriesError, SeriesWarning, Status
from xcpd._core.failure import call_reraising
from xcpd._core.recording import Recording
from xcpd._core.ticks import steps_by_slice
from xcpd._core.types import Ints
from xcpd._engine.containers import as_series
from xcpd._engine.options import SeriesOptions
from xcpd._engine.posing import arranged
from xcpd._engine.settings import ChannelNames, Inputs, Settings, as_cost
from xcpd._engine.stream_gaps import GapWatch
from xcpd._engine.streamed_series import StreamedSeries
from xcpd._engine.timestamps import Timestamps
from xcpd.costs import Cost
from xcpd.penalties import Penalty

_LOST_ROW_STEPS = 1.5  # halfway between a usual step and the doubled one that a lost row leaves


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
        As for `detect`. Nothing is final while it waits for a channel's first value. Once one is
        seen to be absent, the search goes back to the last breakpoint that it returned, and from
        there on it counts every value; with `ar` or a cost that joins the channels, it warns.
    max_gap : int or duration, optional
        A longer stretch with no data ends a segment, and all breakpoints up to there are final. A
        count is of rows of NaN. A duration sees absent rows too, and needs blocks that carry their
        times, such as DataFrames. The search then starts afresh, so `ar` has no lags from before
        the gap, and a default ridge is measured again.
    season, min_change : None
        Both need the whole series, so a stream refuses them.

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
        max_gap: Span | None = None,
        season: None = None,
        min_change: None = None,
    ) -> None:
        if season is not None:
            raise ValueError(
                "season is fitted to the whole series, which a stream never has; subtract a known "
                "cycle from each block, or use xcpd.detect"
            )
        if min_change is not None:
            raise ValueError(
                "min_change compares whole segments, which later data may still merge, so a stream "
                "could return no breakpoint as final; raise the penalty, or use xcpd.detect"
            )
        if isinstance(penalty, str | Penalty):
            raise ValueError(
                f"penalty={penalty!r} is measured on the whole series, which a stream never has; "
                "give a number, such as xcpd.detect(an_earlier_recording).penalty"
            )
        self._penalty = arguments.number("penalty", penalty, 0)
        arguments.choice("missing", missing, ("omit", "raise"))
        cost = as_cost(cost)
        _require_streamable(cost)
        self._gap_watch: GapWatch | None = None
        if arguments.is_duration(max_gap):
            self._gap_watch = GapWatch(arguments.seconds("max_gap", max_gap), timed=True)
        elif max_gap is not None:
            self._gap_watch = GapWatch(arguments.integer("max_gap", max_gap, 0), timed=False)
        self._options = SeriesOptions(cost=cost, min_size=min_size, jump=jump, missing=missing)
        self._series: StreamedSeries | None = None
        self._ended: str | None = None
        self._warned_of_times = False

    def push(self, block: ArrayLike) -> Ints:
        """Add samples, ``(n,)`` or ``(n, channels)``, and return the newly final breakpoints.

        A block that is refused for its shape or its values leaves the stream as it was.
        """
        self._require_open()
        values, names, timestamps, units = as_series(block)
        if not len(values):
            return np.empty(0, np.int64)
        _require_known_response(block, names, as_cost(self._options.cost))
        series = self._series or StreamedSeries(
            Settings.of(self._options, Inputs(names, units=units)), self._penalty
        )
        if len(names) != series.settings.channels:
            raise ValueError(
                f"the block has {len(names)} channel(s), but the stream has "
                f"{series.settings.channels}; give (samples, channels), also for a single sample"
            )
        values = _in_order(values, names, series.settings.inputs.names)
        recording = arranged(Recording.of(values), series.settings)
        for start, values in recording.parts():
            gaps.refuse(values, series.position + start, series.settings.missing != "raise")
        watch = self._gap_watch
        times = (
            None if watch is None else watch.times_of(timestamps, series.position, recording.stop)
        )
        self._warn_of_uneven_times(timestamps, series)
        self._series, self._ended = series, "was interrupted within a block"
        for start, values in recording.parts():
            after_gaps: list[int] = []
            if watch is not None and times is not None:
                occupied = np.flatnonzero(~np.isnan(values[:, : recording.main]).all(axis=1))
                after_gaps = watch.after_gaps(times[start : start + len(values)], occupied).tolist()
            call_reraising(series.add, values, after_gaps)
        self._ended = None
        series.warn_once(so_far=True)
        return series.take_final()

    def finish(self) -> Ints:
        """End the series, and return the breakpoints that `push` has not."""
        self._require_open()
        if self._series is None:
            raise SeriesError("the series has no values", Status.EMPTY)
        self._series.warn_once(so_far=False)
        breakpoints = call_reraising(self._series.finish)
        self._ended, self._series = "is finished", None
        return breakpoints

    def _warn_of_uneven_times(self, timestamps: Timestamps | None, series: StreamedSeries) -> None:
        cost = series.settings.cost
        if timestamps is None or self._warned_of_times or not cost.traits(1).takes_times:
            return
        steps = next(steps_by_slice(timestamps.ticks), np.empty(0))
        if len(steps) and np.abs(steps).max() > _LOST_ROW_STEPS * np.median(np.abs(steps)):
            self._warned_of_times = True
            warnings.warn(
                f"the block's times skip rows, but in a stream the cost {cost.name!r} takes the "
                "rows to be evenly spaced; push a row of NaN for each that is lost",
                SeriesWarning,
                stacklevel=3,
            )

    def _require_open(self) -> None:
        if self._ended:
            raise ValueError(f"this stream {self._ended}; start another, or unpickle a saved one")


def _require_known_response(block: object, names: ChannelNames, cost: Cost) -> None:
    """The variables of a Dataset have no order, so covariates cannot be told by their place."""
    if not isinstance(block, xr.Dataset) or len({each[:1] for each in names}) < 2:
        return
    if not all(isinstance(name, str) for name in cost.traits(len(names)).covariates):
        raise ValueError(
            f"the cost {cost.name!r} cannot tell which variable of a Dataset is the response; name "
            "the others with the cost's covariates="
        )


def _in_order(values: np.ndarray, names: ChannelNames, first: ChannelNames) -> np.ndarray:
    """If a block has the channels of the first one in another order, put them back in that."""
    if names == first or len(set(names)) < len(names) or set(names) != set(first):
        return values
    return values[:, [names.index(name) for name in first]]


def _require_streamable(cost: Cost) -> None:
    traits = cost.traits(1)
    if not traits.running_sums or traits.looks_ahead or not traits.separable:
        raise ValueError(
            f"the cost {cost.name!r}, with these settings, must see the whole series first; use "
            "xcpd.detect, or a cost such as 'l2', 'meanvar', 'normal' or 'ar'"
        )
