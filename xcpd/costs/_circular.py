"""Changes in the mean direction of angles."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from xcpd._core import angles, arguments
from xcpd._core.errors import SeriesWarning
from xcpd._core.method import set_fields
from xcpd._core.notices import notify
from xcpd._core.signal import Signal
from xcpd._core.traits import Traits
from xcpd._core.types import Bools, Floats
from xcpd.costs._l2 import MeanShift

_MOST_RADIANS = 2 * math.tau
"""Radians are recorded within one turn of 0. A second turn leaves room for noise and offsets."""


@dataclass(frozen=True)
class Circular(MeanShift):
    """Changes in the mean direction of angles, for which 359° is next to 1°.

    Each channel is an angle, and stands for a point on the unit circle. The cost is the sum of the
    squared distances of those points from their mean, which is ``m·(1 - R²)`` for m samples of
    mean resultant length R. For angles that lie close together it is the `L2` cost in radians,
    whatever their units. A large change of spread alters R, and so counts as a change too,
    except under the default penalty.

    Parameters
    ----------
    period : float, optional
        One full turn: 360 for degrees, 24 for the hour of the day, or 180 for axes in degrees. By
        default it follows each variable's ``units``, and is 2π where there are none.

    Examples
    --------
    >>> wind = [358, 3, 359, 1, 88, 93, 90]
    >>> xcpd.detect(wind, cost=xcpd.costs.Circular(period=360), penalty=0.1).breakpoints
    array([4])
    """

    name = "circular"
    period: float | None = None
    unit_periods: tuple[float | None, ...] = field(default=(), init=False, repr=False)
    """From the channels' units, with None where there are none. A single one serves them all."""

    def __post_init__(self) -> None:
        if self.period is not None:
            set_fields(self, period=arguments.number("period", self.period, 0, above=True))

    def in_units(self, units: Sequence[str | None]) -> Self:
        if self.period is not None:
            return self
        for each in units:
            if angles.are_stated(each) and angles.period_of(each) is None:
                raise ValueError(
                    f"the cost {self.name!r} needs angles, but a channel is in {each!r}; select "
                    "the variables that are angles, or give one full turn in those units, as in "
                    "cost=xcpd.costs.Circular(period=360)"
                )
        return self._with_periods([angles.period_of(each) for each in units])

    def select(self, live: Bools) -> Self:
        if len(self.unit_periods) < 2:
            return self
        return self._with_periods([self.unit_periods[j] for j in np.flatnonzero(live)])

    def traits(self, channels: int) -> Traits:
        return replace(
            super().traits(2 * channels),
            parameters=channels,
            transformed_channels=2 * channels,
            periods=tuple(period or math.tau for period in self._known_periods(channels)),
            shift_invariant=False,  # a large offset is taken for a mistake in the units
            location_only=True,
            takes_scale=False,
            additive=True,
        )

    def transform(self, signal: Signal) -> Signal:
        """Replace each channel by two: its cosine, and then its sine."""
        if len(self.unit_periods) not in (0, 1, signal.channels):
            raise ValueError(
                f"this cost has the units of {len(self.unit_periods)} channels, but is given "
                f"{signal.channels}; use Cost.select to say which they are"
            )
        periods = np.array(self.traits(signal.channels).periods)
        assumed = np.array([period is None for period in self._known_periods(signal.channels)])

        def points(values: Floats) -> Floats:
            if np.abs(values[:, assumed]).max(initial=0) > _MOST_RADIANS:
                assumed[:] = False  # one warning is enough, however often the signal is read
                _warn_of_degrees()
            return np.stack(angles.on_unit_circle(values, periods), -1).reshape(len(values), -1)

        return signal.mapped(points, 2 * signal.channels)

    def _known_periods(self, channels: int) -> tuple[float | None, ...]:
        known = self.unit_periods or (self.period,)
        return known * channels if len(known) == 1 else known[:channels]

    def _with_periods(self, periods: list[float | None]) -> Self:
        cost = copy.copy(self)
        set_fields(cost, unit_periods=tuple(periods if len(set(periods)) > 1 else periods[:1]))
        return cost


def _warn_of_degrees() -> None:
    notify(
        "the cost 'circular' reads angles with no units as radians, but these go beyond two turns, "
        "and may be degrees; set the attribute units to 'degrees' or 'radians', or give "
        "cost=xcpd.costs.Circular(period=360), or period=2 * math.pi if they are radians",
        SeriesWarning,
    )
