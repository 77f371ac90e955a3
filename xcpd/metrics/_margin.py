"""Whether two breakpoints are within a margin of each other."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xcpd._core import arguments
from xcpd._core.arguments import Span
from xcpd._core.sampling import Sampling
from xcpd._labelled.series_times import SeriesTimes, time_axis
from xcpd._labelled.times import sampling_without_times
from xcpd.metrics._pairs import Pair

# Jitter, bursts and the lengths of months move a stamp off its nominal time. This many steps around
# two breakpoints, a round number that is more than a usual packet, show how far.
_NEARBY_STEPS = 64
_ROUNDING = 1e-9  # a distance within this round share of the margin is taken to equal it

Near = Callable[[int, int], bool]
"""Takes the number of a true breakpoint in its list, and that of a found one."""


@dataclass(frozen=True)
class Margin:
    span: Span | float

    @classmethod
    def of(cls, given: Span, result: xr.Dataset | None) -> "Margin":
        """Check the argument. A duration needs a `result` with times."""
        if not arguments.is_duration(given):
            return cls(arguments.number("margin", given, 0, above=True))
        arguments.seconds("margin", given)
        if result is None:
            obstacle = "neither side is a result, which would have the times"
            Sampling(obstacle=obstacle).samples("margin", given)
        elif (axis := time_axis(result)).dial.unit is None:
            sampling_without_times(axis).samples("margin", given)
        return cls(given)

    def test_for(self, pair: Pair) -> Near:
        truth, found = (pair.slots(side).tolist() for side in (pair.truth, pair.found))
        span, times = self.span, pair.times
        if isinstance(span, int | float):
            return lambda i, j: abs(truth[i] - found[j]) < span
        assert times is not None
        assert times.dial.unit is not None
        limit = arguments.seconds("margin", span) / times.dial.unit * (1 - _ROUNDING)
        sampling, step = times.clock.sampling, times.clock.step
        samples = None if sampling.interval is None else sampling.samples("margin", span)
        true_times, found_times = (
            times.elapsed(side).tolist() for side in (pair.truth, pair.found)
        )

        def near(i: int, j: int) -> bool:
            """A count of samples is free of the stamps' noise, so it holds if they bear it out."""
            apart, count = abs(true_times[i] - found_times[j]), abs(truth[i] - found[j])
            if samples is None or (count < samples) == (apart < limit):
                return bool(apart < limit)
            explained = abs(apart - count * step) <= _stamp_noise(times, pair.found[j])
            return bool(count < samples if explained else apart < limit)

        return near


def _stamp_noise(times: SeriesTimes, position: int) -> float:
    """The longest step near a position, less the time of the samples that it lost."""
    nearby = np.arange(position - _NEARBY_STEPS, position + _NEARBY_STEPS)
    lost = np.diff(times.slots(nearby)) - 1
    return float((np.abs(np.diff(times.elapsed(nearby))) - lost * times.clock.step).max())
