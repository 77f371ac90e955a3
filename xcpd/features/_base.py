"""What a feature must supply."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from xcpd._core.method import Method
from xcpd._core.recording import Recording
from xcpd._core.signal import Signal
from xcpd._core.types import Bools


@dataclass(frozen=True)
class Feature(Method, ABC):
    """The base class of features, for annotations and ``isinstance``.

    Examples
    --------
    >>> isinstance(xcpd.features.Motion(), xcpd.features.Feature)
    True
    """

    @abstractmethod
    def _channels(self, channels: int) -> int:
        """How many features an input of so many channels has."""

    def _live(self, live: Bools) -> Bools:
        """Which features there are, when only these channels have values."""
        return np.tile(live, self._channels(1))

    @abstractmethod
    def _step(self, jump: int) -> int:
        """The samples from one frame to the next."""

    @abstractmethod
    def _frames(self, recording: Recording, jump: int) -> Signal:
        """The signal that is searched in place of the recording."""


def fit_step(step: int, jump: int) -> int:
    """The longest step, no longer than asked, whose frames start on every multiple of `jump`
    that they can."""
    if jump <= step:
        return step - step % jump
    return next(shorter for shorter in range(step, 0, -1) if jump % shorter == 0)
