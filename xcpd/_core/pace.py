"""Compiled loops ignore Ctrl-C, so a long one is split into calls that each return to Python."""

import time

# All of these are round numbers. They affect how soon Ctrl-C is noticed, and never the result.
_TARGET_SECONDS = 0.1  # for each call: short enough that Ctrl-C seems immediate
_DEFAULT_FIRST_EFFORT = 1 << 14
# An estimate of the time for a unit of work may be far too low, for example with a user's own cost.
# So the first call, before anything has been timed, is limited to this many units. That is enough
# to search the feature frames of a typical recording in one call.
_MOST_FIRST_EFFORT = 1 << 18
_MOST_GROWTH = 16.0  # from one call to the next, since the time of a very short call is unreliable
_LEAST_SECONDS = 1e-6  # avoids a division by zero if the clock has not advanced
_MOST_EFFORT = 1 << 40  # far from overflowing a kernel's 64-bit counters


class Pace:
    """Says how much work to give a kernel, so that each call takes about a tenth of a second."""

    def __init__(self, first: int = _DEFAULT_FIRST_EFFORT) -> None:
        self._effort, self._began = first, 0.0

    @classmethod
    def of(cls, seconds: float) -> "Pace":
        """Start from an estimate of the `seconds` that one unit of work takes."""
        return cls(max(1, min(int(_TARGET_SECONDS / seconds), _MOST_FIRST_EFFORT)))

    def resume(self) -> None:
        """Discard the timing of the last call, because it ended early or other work followed it."""
        self._began = 0.0

    def effort(self) -> int:
        """The units of work for the next call, adjusted by the time since the previous one."""
        now = time.perf_counter()
        if self._began:
            growth = min(_MOST_GROWTH, _TARGET_SECONDS / max(now - self._began, _LEAST_SECONDS))
            self._effort = max(1, min(int(self._effort * growth), _MOST_EFFORT))
        self._began = now
        return self._effort
