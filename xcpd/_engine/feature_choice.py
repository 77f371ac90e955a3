"""What stands for ``features="auto"`` until a recording has been read."""

from dataclasses import dataclass

from xcpd._core.frames import FrameLayout
from xcpd._core.sampling import Sampling
from xcpd.features import Feature, Motion, Spectrogram

_SLOWEST_MOTION = 0.1  # seconds between samples; beyond it, the window of 1 s is never chosen
_SHORTEST_CYCLES = 40  # samples; a window that is made of whole cycles has at least so many


@dataclass(frozen=True)
class ChosenFeatures(Feature):
    """`preparation.prepare` replaces it by the choice for each recording."""

    name = "auto"

    def layout(self, channels: int, jump: int) -> FrameLayout:
        return FrameLayout(channels=channels, step=1, by_channel=True)


def is_auto(features: object) -> bool:
    return isinstance(features, str) and features == ChosenFeatures.name


def candidates(sampling: Sampling) -> list[Feature | None]:
    """What may be chosen, with the shortest windows, and so the most frames. It is for planning."""
    interval = sampling.interval or sampling.typical
    inertial = [Motion()] if interval and round(interval / _SLOWEST_MOTION) <= 1 else []
    return [None, Spectrogram(), Motion(_SHORTEST_CYCLES), *inertial]
