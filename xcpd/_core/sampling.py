"""The sampling interval, which turns durations into samples."""

import contextlib
import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xcpd._core.arguments import Span, is_duration, seconds

_SLICE = 1 << 20
# Clocks jitter and stamps are rounded. An axis is even if no step is off by this share of the mean.
_JITTER = 0.25
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "d": 86400.0}
_SECONDS |= {
    "sec": 1.0, "second": 1.0, "millisecond": 1e-3, "microsecond": 1e-6, "nanosecond": 1e-9,
    "minute": 60.0, "hour": 3600.0, "day": 86400.0,
}  # fmt: skip


@dataclass(frozen=True)
class Sampling:
    """The seconds between samples, or why that is not known."""

    interval: float | None = None
    obstacle: str = "a plain array has no time axis (see times=)"
    typical: float | None = None
    """The median interval of an uneven axis: good enough for a default, not for a duration."""
    irregular: bool = False
    """Whether the steps differ at all, so that positions cannot stand for times."""

    def samples(self, name: str, span: Span) -> int:
        """The fewest samples that last as long as a span."""
        if not is_duration(span):
            return int(span)  # type: ignore[arg-type]
        if self.interval is None:
            raise ValueError(
                f"{name}={span!r} is a duration, but {self.obstacle}; give it in samples"
            )
        # Timestamps are rounded, so 2 s at 30 Hz must not become 61 samples.
        return max(1, math.ceil(seconds(name, span) / self.interval * (1 - 1e-6) - 0.01))


def sampling_of(ticks: Any, dim: Hashable, units: Any) -> Sampling:
    """Refuse labels that are out of order, and find the sampling interval."""
    least, most, total, count = math.inf, -math.inf, 0.0, 0
    for steps in _steps(ticks):
        if np.isnan(steps).any():
            raise ValueError(
                f"the coordinate {dim!r} has missing labels, so the samples' order is unknown; "
                "drop those samples, or the coordinate"
            )
        least, most = min(least, steps.min()), max(most, steps.max())
        if least < 0 < most:
            raise ValueError(f"the coordinate {dim!r} is not sorted; use .sortby({dim!r})")
        total, count = total + steps.sum(), count + len(steps)
    unit: float | None = 1.0
    if ticks.dtype.kind not in "mMO":
        word = str(units).split(" since ")[0].strip().lower()
        unit = _SECONDS.get(word, _SECONDS.get(word.removesuffix("s")) if len(word) > 3 else None)
    mean = total / max(count, 1)
    irregular = bool(count and most - least > 1e-9 * abs(mean))
    if not count or unit is None:
        obstacle = f"{dim!r} is not a series of times, and has no units of time"
        return Sampling(obstacle=obstacle, irregular=irregular)
    if not mean or max(most - mean, mean - least) > _JITTER * abs(mean):
        low, high = sorted(abs(step * unit) for step in (least, most))
        return Sampling(
            obstacle=f"{dim!r} is unevenly spaced (steps from {low:g} s to {high:g} s)",
            typical=_typical_step(ticks) * unit or None,
            irregular=irregular,
        )
    return Sampling(abs(mean) * unit, irregular=irregular)


def _typical_step(ticks: Any) -> float:
    return float(np.median(np.abs(next(_steps(ticks)))))


def _steps(ticks: Any) -> Iterator[NDArray[np.float64]]:
    """The differences, in seconds if they are times, a slice at a time. None if there are none."""
    for start in range(0, len(ticks) - 1, _SLICE):
        part = np.asarray(ticks[start : start + _SLICE + 1])
        if part.dtype.kind in "mM":
            yield np.diff(part) / np.timedelta64(1, "s")
        elif part.dtype.kind in "iu":
            gaps = np.maximum(part[1:], part[:-1]) - np.minimum(part[1:], part[:-1])
            yield np.where(part[1:] < part[:-1], -1.0, 1.0) * gaps.view(f"u{gaps.itemsize}")
        elif part.dtype.kind == "f":
            yield np.diff(part.astype(np.float64))
        elif part.dtype.kind == "O":
            with contextlib.suppress(TypeError, AttributeError):  # text has no order
                yield np.array([step.total_seconds() for step in np.diff(part)])


def elapsed(ticks: Any) -> Any:
    """The time since the first label, as float64, in any unit."""
    if ticks.dtype.kind == "O":
        return np.array([step.total_seconds() for step in np.asarray(ticks) - np.asarray(ticks)[0]])
    ticks = ticks.astype(np.float64 if ticks.dtype.kind == "f" else np.int64)
    return (ticks - ticks[0]).astype(np.float64)
