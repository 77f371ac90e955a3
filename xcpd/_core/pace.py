"""Compiled loops ignore Ctrl-C, so long ones return to Python now and then."""

import time

_SECONDS = 0.1
# An estimate may be far too low, as for a user's own cost. So before anything has been timed, a
# call gets no more than it takes to search the frames of a usual recording.
_MOST_ON_TRUST = 1 << 18


class Pace:
    """Says how much work to give a kernel, so that each call takes about a tenth of a second."""

    def __init__(self, first: int = 1 << 14) -> None:
        self._effort, self._began = first, 0.0

    @classmethod
    def of(cls, seconds: float) -> "Pace":
        """For work of which one unit takes about so long."""
        return cls(max(1, min(int(_SECONDS / seconds), _MOST_ON_TRUST)))

    def resume(self) -> None:
        """The last call was cut short, or other work followed it, so its time says nothing."""
        self._began = 0.0

    def effort(self) -> int:
        now = time.perf_counter()
        if self._began:
            growth = min(16.0, _SECONDS / max(now - self._began, 1e-6))
            self._effort = max(1, min(int(self._effort * growth), 1 << 40))
        self._began = now
        return self._effort
