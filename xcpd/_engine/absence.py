"""What is done about channels that die, start late or run slower."""

from typing import NamedTuple

import numpy as np

from xcpd._core.attendance import Attendance
from xcpd._core.gaps import Survey
from xcpd._core.recording import Recording
from xcpd._core.signal import Piece, Signal
from xcpd._core.types import Bools, Ints
from xcpd._engine.settings import Settings

_MOST_NAMED = 3  # channels in one message
_REACH_OVER_DISTANCE = 4
"""For features, a slow channel is interpolated between values up to so many times its usual
distance apart. That distance is rounded down by up to a half, so this allows for one lost value."""
_FURTHEST_INTERPOLATED = 1 << 13
"""In samples; a round number, which bounds how far beyond a piece its features must read."""


class Absence(NamedTuple):
    """The channels of one series that are absent for a part of it."""

    attendance: Attendance
    channels: Bools
    """For each column of the recording."""
    obstacle: str | None
    """Why the other channels cannot be searched meanwhile. None if they can."""

    @classmethod
    def of(cls, recording: Recording, survey: Survey, settings: Settings) -> "Absence | None":
        """None if there are only scattered losses, or if all gaps are filled anyway."""
        if (attendance := survey.attendance) is None or settings.missing == "interpolate":
            return None
        channels = attendance.absent()
        channels[settings.channels :] = False  # a missing weight is a way to leave samples out
        if not channels.any():
            return None
        if channels[recording.main :].any():
            return cls(attendance, channels, "a regression needs its covariates")
        return cls(
            attendance,
            channels,
            obstacle_to_partial(settings, int(survey.live[: recording.main].sum())),
        )

    def reach(self) -> Ints | None:
        """`Recording.reach`."""
        distances = self.attendance.usual_distances()
        slow = self.channels & (distances > 1) & ~self.too_slow()
        return np.where(slow, _REACH_OVER_DISTANCE * distances, 0) if slow.any() else None

    def damped(self, frames: Signal, live: Bools) -> Signal:
        """Shrink the features of each channel that gives less than one new value for every frame.

        Interpolation repeats such a channel's noise over many frames, where it would pass for
        change.
        """
        distances = np.where(self.channels, self.attendance.usual_distances(), 1)[live]
        factors = np.sqrt(np.minimum(1, frames.step / distances))
        if (factors == 1).all():
            return frames
        factors = np.tile(factors, frames.channels // len(factors))
        return frames.mapped(lambda features: features * factors)

    def too_slow(self) -> Bools:
        """Which channels have too few values for any features."""
        return self.channels & (self.attendance.usual_distances() > _FURTHEST_INTERPOLATED)

    def message(self, settings: Settings) -> str:
        """What was left out, if there is an obstacle."""
        missing, columns = self.attendance.missing, np.flatnonzero(self.channels)
        columns = columns[np.argsort(-missing[columns], kind="stable")]
        names = [settings.name_of(column) for column in columns[:_MOST_NAMED].tolist()]
        names += [f"{rest} more"] if (rest := len(columns) - len(names)) else []
        advice = "fill it with missing='interpolate'"
        if settings.given.missing == "interpolate":
            advice = "give a numeric penalty, under which filled values count"
        return (
            f"up to {missing[columns[0]]:,} of {self.attendance.samples:,} samples have no value "
            f"on channel {', '.join(names)}, and are not searched, since {self.obstacle}; leave "
            f"out what is absent, or {advice}"
        )


def obstacle_to_partial(settings: Settings, live: int) -> str | None:
    """Why a sample cannot be searched if it lacks one of so many channels. None if it can."""
    feature, cost, search = settings.features, settings.cost, settings.search
    if feature is not None and not feature.layout(live, settings.jump).by_channel:
        return f"the features {feature.name!r} need all channels at once, unlike 'motion'"
    if not cost.traits(live).additive:
        return f"the cost {cost.name!r} needs all channels at once, unlike 'l2' or 'meanvar'"
    if not search.takes_partial:
        return f"the search {search.name!r} needs all channels at once, unlike 'pelt'"
    return None


def weighted_by_presence(frames: Signal) -> Signal:
    """Weigh each frame by all its features over those that it has.

    The default penalty on features is set for a change that all of them show. Without the weights,
    a change would gain less while a sensor is absent than it does if that sensor was never there.
    """

    def edit(piece: Piece, row: int) -> Piece:
        present = np.count_nonzero(~np.isnan(piece.values), axis=1, keepdims=True)
        return piece._replace(weights=frames.channels / present)

    return frames.edited(edit).held()
