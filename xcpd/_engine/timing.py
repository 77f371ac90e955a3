"""The times of the input: one clock that all series share, or a clock for each."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from xcpd._core import gaps
from xcpd._core.arguments import Span, seconds
from xcpd._core.clock import Clock, Dial, LostRows, MissingLabelsError
from xcpd._core.errors import SeriesError
from xcpd._core.recording import Recording
from xcpd._core.sampling import Sampling
from xcpd._core.ticks import LABELS_PER_SLICE, Ticks, elapsed, in_two_parts
from xcpd._core.types import Floats

OWN_CLOCK_COLUMNS = 2
"""A series' own times follow its channels in so many columns, as `in_two_parts` gives them."""
_ASSUMED_SAMPLES = 32
"""While the rate is unknown, memory is planned as if every duration were this round number."""


@dataclass(frozen=True)
class Timing:
    """Times that each series has for itself are read with its values, not at the call."""

    clock: Clock = field(default_factory=Clock)
    own: Dial | None = None
    """How to read each series' own clock. `clock` then only stands in for those, to plan the
    job."""

    @classmethod
    def of(cls, ticks: Ticks, dial: Dial, *, may_be_padded: bool) -> "Timing":
        """`ticks` are ``(samples,)``, or ``(*series, samples)``.

        With `may_be_padded`, a label may be missing wherever the values are.
        """
        if ticks.ndim == 1:
            try:
                return cls(Clock.of(ticks, dial))
            except MissingLabelsError:
                if not may_be_padded:
                    raise
        unread = _UnreadSampling() if dial.unit else dial.without_times()
        return cls(Clock(unread), dial)

    def columns(self, ticks: Ticks | None, *, timed: bool) -> list[Ticks]:
        """The columns that follow the channels. `timed` says whether the cost needs the times."""
        if ticks is not None and self.own is not None:
            return list(in_two_parts(ticks))
        return [elapsed(ticks) / self.clock.step] if ticks is not None and timed else []


class _UnreadSampling(Sampling):
    """It checks durations, and guesses their length."""

    def _intervals_in(self, name: str, span: Span, interval: float | None) -> float:
        seconds(name, span)
        return _ASSUMED_SAMPLES


def read_own_clock(recording: Recording, channels: int, dial: Dial) -> tuple[Recording, Clock]:
    """Measure the clock in the columns that follow so many channels.

    In the recording that is returned they have become one column, of times in nominal steps.
    """
    recording = recording.loaded()
    origin = _first_time(recording, channels, dial)
    columns = slice(channels, channels + OWN_CLOCK_COLUMNS)
    times = recording.mapped(lambda v: (v[:, columns] - origin).sum(axis=1, keepdims=True), 1)
    survey = gaps.take_survey(times, allow_missing=True)
    times = times if survey.complete else gaps.interpolate(times, survey)

    def steps() -> Iterator[Floats]:
        for start in range(survey.start, survey.stop - 1, LABELS_PER_SLICE):
            yield np.diff(times.read(start, min(start + LABELS_PER_SLICE + 1, survey.stop))[:, 0])

    try:
        clock = Clock.from_steps(steps, dial)
    except ValueError as error:
        raise SeriesError(str(error)) from None

    def with_one_column(values: Floats) -> Floats:
        time = (values[:, columns] - origin).sum(axis=1) / clock.step
        return np.column_stack([values[:, :channels], time, values[:, columns.stop :]])

    lost = LostRows(clock.lost.before + survey.start, clock.lost.counts)
    sampling = replace(clock.sampling, unit_unknown=False)  # the call has warned of that, once
    clock = replace(clock, lost=lost, sampling=sampling)
    return recording.mapped(with_one_column, recording.channels - 1), clock


def _first_time(recording: Recording, channels: int, dial: Dial) -> Floats:
    """The two parts of the first time. It raises if a sample has values but no time."""
    first = np.full(OWN_CLOCK_COLUMNS, np.nan)
    for start, values in recording.parts():
        untimed = np.flatnonzero(np.isnan(values[:, channels]))
        if (has_values := ~np.isnan(values[untimed, :channels]).all(axis=1)).any():
            raise SeriesError(
                f"sample {start + untimed[has_values.argmax()]} has values, but {dial.name} has "
                "missing labels there; drop those samples"
            )
        if np.isnan(first[0]) and len(untimed) < len(values):
            first = values[np.isnan(values[:, channels]).argmin(), channels:][:OWN_CLOCK_COLUMNS]
    return first
