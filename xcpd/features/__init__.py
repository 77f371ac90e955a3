"""Features: what is searched in place of the raw samples."""

from xcpd.features._base import Feature
from xcpd.features._motion import Motion

__all__ = ["Feature", "Motion"]

_REGISTRY: dict[str, type[Feature]] = {feature.name: feature for feature in (Motion,)}
