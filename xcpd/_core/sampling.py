"""The sampling interval, which turns durations into samples."""

import math
from dataclasses import dataclass

from xcpd._core.arguments import Span, calendar_months, is_duration, seconds

# Rounded timestamps make the interval slightly wrong, and 2 s at 30 Hz must not become 61 samples.
# So a number of samples is lowered by these two small, round amounts before it is rounded up.
_RELATIVE_SLACK = 1e-6
_SLACK_IN_SAMPLES = 0.01
_CALENDAR_SLACK = 0.03
"""Months and years have no fixed length, so one that is this close to a whole number of samples is
that number. The round share covers a calendar of 360 days, whose year is 1.4% short."""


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
    """The nominal seconds from one sample to the next, which jitter, bursts and lost samples do not
    change. It is None if the input has no time axis, or if that keeps to no rate."""
    obstacle: str = "the input has no time axis (detect takes one as times=)"
    """Why `interval` is None, as a clause for an error message."""
    typical: float | None = None
    """The median interval of an axis that keeps to no rate, in seconds. It is good enough to choose
    a default window, but not to convert a duration that the user gave."""
    irregular: bool = False
    """Whether the steps differ at all, so that positions cannot stand for times."""
    unit_unknown: bool = False
    """Whether there is a clock, but nothing says what its numbers count."""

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
        count = self._intervals_in(name, span, self.interval)
        return max(1, math.ceil(count * (1 - _RELATIVE_SLACK) - _SLACK_IN_SAMPLES))

    def samples_within(self, name: str, span: Span) -> int:
        """Like `samples`, for an upper limit: it rounds down, and `typical` is good enough."""
        if not is_duration(span):
            return int(span)  # type: ignore[arg-type]
        count = self._intervals_in(name, span, self.interval or self.typical)
        return math.floor(count * (1 + _RELATIVE_SLACK) + _SLACK_IN_SAMPLES)

    def _intervals_in(self, name: str, span: Span, interval: float | None) -> float:
        if interval is None:
            raise ValueError(
                f"{name}={span!r} is a duration, but {self.obstacle}; give it in samples"
            )
        count = seconds(name, span) / interval
        if calendar_months(span) and abs(count - round(count)) <= _CALENDAR_SLACK * count:
            return round(count)
        return count
