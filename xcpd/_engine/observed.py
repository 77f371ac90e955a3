"""What ``missing="interpolate"`` searches under a named penalty: the values that were observed."""

import math
from dataclasses import replace

import numpy as np

from xcpd._core import gaps
from xcpd._core.recording import Recording
from xcpd._core.types import Floats
from xcpd._engine.absence import Absence, obstacle_to_partial
from xcpd._engine.settings import Settings

_LEAST_SHARE_COMPLETE = 0.25
"""If a cost needs all channels at once, and under this round share of the samples has them all,
filling the rest does less harm than losing them."""
# These are round numbers.
_ACCEPTED_CHANCE = 0.01  # that a segment of the least size has too few values on some channel
_LARGEST_MIN_SIZE = 16  # so that one slow channel does not hide the others' short segments


def observed_only(
    recording: Recording, survey: gaps.Survey, settings: Settings
) -> tuple[Recording, Settings, Absence | None]:
    """The recording, settings that omit what it still lacks, and any absence to warn of."""
    settings = replace(settings, missing="omit")
    if (attendance := survey.attendance) is None:  # a sample has all channels, or none
        return recording, settings, None
    absence, live = Absence.of(recording, survey, settings), survey.live[: recording.main]
    complete = sum(
        np.count_nonzero(~np.isnan(values[:, survey.live]).any(axis=1))
        for _, values in recording.parts()
    )
    may_be_partial = live.sum() > 1 and obstacle_to_partial(settings, int(live.sum())) is None
    if may_be_partial and complete < attendance.samples:
        losses = attendance.missing[: recording.main][live] / attendance.samples
        settings = _with_room_for(losses, min(_LARGEST_MIN_SIZE, attendance.samples), settings)
        return replace(recording, partial=True), settings, absence
    if complete >= _LEAST_SHARE_COMPLETE * attendance.samples:
        return recording, settings, absence
    filled = gaps.interpolate(recording, survey, settings.cost.traits(recording.main).periods)

    def read(start: int, stop: int) -> Floats:
        blank = survey.is_blank(np.arange(start, stop))
        return np.where(blank[:, None], np.nan, filled.read(start, stop))

    return replace(recording, read=read), settings, None


def _with_room_for(losses: Floats, largest: int, settings: Settings) -> Settings:
    """Raise the default `min_size` of a cost that fits a variance, as channels lose these shares.

    A channel with a single value in a segment has no variance there, which any penalty would take
    for a change.
    """
    traits = settings.cost.traits(1)
    if settings.min_size is not None or traits.min_size == 1 or traits.scale_power:
        return settings

    def chance_of_too_few(size: int) -> float:
        return sum(
            math.comb(size, kept) * float(((1 - losses) ** kept * losses ** (size - kept)).sum())
            for kept in range(traits.min_size)
        )

    size = traits.min_size
    while size < largest and chance_of_too_few(size) > _ACCEPTED_CHANCE:
        size += 1
    return replace(settings, min_size=size)
