"""Features: what is searched in place of the raw samples."""

from xcpd._core import method as _method
from xcpd.features._auto import choose_features as choose_features  # for the engine; not public
from xcpd.features._base import Feature
from xcpd.features._custom import Custom
from xcpd.features._motion import Motion
from xcpd.features._spectrogram import Spectrogram

__all__ = ["Custom", "Feature", "Motion", "Spectrogram"]

_REGISTRY = _method.register(Feature, {feature.name: feature for feature in (Motion, Spectrogram)})
