"""The options that are settled on each recording, before its problem is posed."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xcpd._core import gaps
from xcpd._core.recording import Recording
from xcpd._engine.settings import Settings
from xcpd.features import choose_features


class Preparation(NamedTuple):
    """A recording, and settings with neither a season nor features that are still to be chosen."""

    recording: Recording
    settings: Settings
    choice: str | None = None
    """`Detection.features`."""


def prepare(recording: Recording, settings: Settings) -> Preparation:
    """Remove the cycles of ``season``, and then choose the features of ``features="auto"``."""
    if settings.season is None and not settings.chooses_features:
        return Preparation(recording, settings)
    if settings.missing != "raise":
        recording = recording.unpadded()
    options, choice = replace(settings.given, season=None), None
    if settings.season is not None:
        from xcpd._engine.season.removal import without_cycles  # it imports SciPy's sparse arrays

        recording = without_cycles(recording, settings)
    recording = recording.loaded()
    if settings.chooses_features:
        channels = recording.mapped(lambda v: v[:, : settings.channels], settings.channels)
        survey = gaps.take_survey(channels, allow_missing=settings.missing != "raise")
        feature = choose_features(gaps.trim(channels, survey), settings.clock.sampling)
        options, choice = replace(options, features=feature), feature.name if feature else "none"
    settled = Settings.of(options, settings.inputs)
    if settings.timed and not settled.timed:
        kept = np.delete(np.arange(recording.channels), settings.channels)
        recording = recording.mapped(lambda values: values[:, kept], len(kept))
    return Preparation(recording, settled, choice)
