"""What ``missing="interpolate"`` searches under a named penalty: the values that were observed."""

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


def observed_only(
    recording: Recording, survey: gaps.Survey, settings: Settings
) -> tuple[Recording, Absence | None]:
    """The recording, to be searched as with ``missing="omit"``; and the absence to warn of."""
    if (attendance := survey.attendance) is None:  # a sample has all channels, or none
        return recording, None
    absence = Absence.of(recording, survey, replace(settings, missing="omit"))
    complete = sum(
        np.count_nonzero(~np.isnan(values[:, survey.live]).any(axis=1))
        for _, values in recording.parts()
    )
    live = int(survey.live[: recording.main].sum())
    if complete < attendance.samples and live > 1 and obstacle_to_partial(settings, live) is None:
        return replace(recording, partial=True), absence
    if complete >= _LEAST_SHARE_COMPLETE * attendance.samples:
        return recording, absence
    filled = gaps.interpolate(recording, survey, settings.cost.traits(recording.main).periods)

    def read(start: int, stop: int) -> Floats:
        blank = survey.is_blank(np.arange(start, stop))
        return np.where(blank[:, None], np.nan, filled.read(start, stop))

    return replace(recording, read=read), None
