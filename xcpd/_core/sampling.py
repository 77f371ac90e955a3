"""The sampling interval, which turns durations into samples."""

import contextlib
import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from xcpd._core.arguments import Span, is_duration, seconds
from xcpd._core.types import Floats

if TYPE_CHECKING:
    import dask.array

    _Ticks = np.ndarray | dask.array.Array
    """The labels of a time axis: dates, durations, numbers or Python objects."""

_LABELS_PER_SLICE = 1 << 20
"""A long axis is read in slices, to bound the memory. This round number makes 8 MB of labels."""
_MOST_JITTER = 0.25
"""Clocks jitter and timestamps are rounded, so an axis counts as evenly spaced if no step differs
from the mean step by more than this share of it. It is a round number, well below the doubled step
that a dropped sample leaves."""
_EQUAL_STEPS_TOLERANCE = 1e-9
"""Steps within this share of the mean step count as equal: a round allowance for float labels."""

# Rounded timestamps make the interval slightly wrong, and 2 s at 30 Hz must not become 61 samples.
# So a number of samples is lowered by these two small, round amounts before it is rounded up.
_RELATIVE_SLACK = 1e-6
_SLACK_IN_SAMPLES = 0.01

_SECONDS_BY_SYMBOL = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "h": 3600.0, "d": 86400.0}
_SECONDS_BY_WORD = {
    "nanosecond": 1e-9,
    "microsecond": 1e-6,
    "millisecond": 1e-3,
    "sec": 1.0,
    "second": 1.0,
    "min": 60.0,
    "minute": 60.0,
    "hour": 3600.0,
    "day": 86400.0,
}


@dataclass(frozen=True)
class Sampling:
    """The time between the samples of a series, as `Feature.in_samples` receives it.

    A feature uses it to turn a setting such as ``"2s"`` into a number of samples.

    Examples
    --------
    >>> sampling = xcpd.extending.Sampling(interval=0.1)
    >>> sampling.samples("window", "2s"), sampling.samples("window", 64)
    (20, 64)
    """

    interval: float | None = None
    """The seconds from one sample to the next. It is None if the input has no time axis, or if that
    is unevenly spaced."""
    obstacle: str = "a plain array has no time axis (see times=)"
    """Why `interval` is None, as a clause for an error message."""
    typical: float | None = None
    """The median interval of an uneven axis, in seconds. It is good enough to choose a default
    window, but not to convert a duration that the user gave."""
    irregular: bool = False
    """Whether the steps differ at all, so that positions cannot stand for times."""

    def samples(self, name: str, span: Span) -> int:
        """Convert a span to samples, rounding a duration up.

        Parameters
        ----------
        name : str
            The name of the setting, for error messages.
        span : int, str or timedelta
            A number of samples, which is returned as it is, or a duration such as ``"2s"``.

        Raises
        ------
        ValueError
            If `span` is a duration and `interval` is None, or if it is no positive duration.
        """
        if not is_duration(span):
            return int(span)  # type: ignore[arg-type]
        if self.interval is None:
            raise ValueError(
                f"{name}={span!r} is a duration, but {self.obstacle}; give it in samples"
            )
        count = seconds(name, span) / self.interval
        return max(1, math.ceil(count * (1 - _RELATIVE_SLACK) - _SLACK_IN_SAMPLES))


def sampling_of(ticks: "_Ticks", dim: Hashable, units: object) -> Sampling:
    """Refuse labels that are out of order, and find the sampling interval."""
    least, most, total, count = math.inf, -math.inf, 0.0, 0
    for steps in _steps_by_slice(ticks):
        if np.isnan(steps).any():
            raise ValueError(
                f"the coordinate {dim!r} has missing labels, so the samples' order is unknown; "
                "drop those samples, or the coordinate"
            )
        least, most = min(least, steps.min()), max(most, steps.max())
        if least < 0 < most:
            raise ValueError(f"the coordinate {dim!r} is not sorted; use .sortby({dim!r})")
        total, count = total + steps.sum(), count + len(steps)
    unit = 1.0 if ticks.dtype.kind in "mMO" else _seconds_per_unit(units)
    mean = total / max(count, 1)
    irregular = bool(count and most - least > _EQUAL_STEPS_TOLERANCE * abs(mean))
    if not count or unit is None:
        obstacle = f"{dim!r} is not a series of times, and has no units of time"
        return Sampling(obstacle=obstacle, irregular=irregular)
    if not mean or max(most - mean, mean - least) > _MOST_JITTER * abs(mean):
        low, high = sorted(abs(step * unit) for step in (least, most))
        return Sampling(
            obstacle=f"{dim!r} is unevenly spaced (steps from {low:g} s to {high:g} s)",
            typical=_median_step(ticks) * unit or None,
            irregular=irregular,
        )
    return Sampling(abs(mean) * unit, irregular=irregular)


def _seconds_per_unit(units: object) -> float | None:
    """Read a ``units`` attribute such as "ms" or "days since 2000-01-01". None if it is no time."""
    word = str(units).split(" since ")[0].strip().lower()
    return _SECONDS_BY_SYMBOL.get(word, _SECONDS_BY_WORD.get(word.removesuffix("s")))


def _median_step(ticks: "_Ticks") -> float:
    """The median distance between successive labels, in the first slice of the axis."""
    return float(np.median(np.abs(next(_steps_by_slice(ticks)))))


def _steps_by_slice(ticks: "_Ticks") -> Iterator[Floats]:
    """Yield the first differences of the labels, in seconds if the labels are times.

    Labels that cannot be subtracted, such as text, yield nothing.
    """
    for start in range(0, len(ticks) - 1, _LABELS_PER_SLICE):
        part = np.asarray(ticks[start : start + _LABELS_PER_SLICE + 1])
        if part.dtype.kind in "mM":
            yield np.diff(part) / np.timedelta64(1, "s")
        elif part.dtype.kind in "iu":
            # The larger minus the smaller, read as unsigned, is right even where it overflows.
            gaps = np.maximum(part[1:], part[:-1]) - np.minimum(part[1:], part[:-1])
            yield np.where(part[1:] < part[:-1], -1.0, 1.0) * gaps.view(f"u{gaps.itemsize}")
        elif part.dtype.kind == "f":
            yield np.diff(part.astype(np.float64))
        elif part.dtype.kind == "O":
            with contextlib.suppress(TypeError, AttributeError):  # text has no order
                yield np.array([step.total_seconds() for step in np.diff(part)])


def elapsed(ticks: "_Ticks") -> "_Ticks":
    """The time since the first label, as float64, in any unit."""
    if ticks.dtype.kind == "O":
        return np.array([step.total_seconds() for step in np.asarray(ticks) - np.asarray(ticks)[0]])
    ticks = ticks.astype(np.float64 if ticks.dtype.kind == "f" else np.int64)
    return (ticks - ticks[0]).astype(np.float64)
