"""The sampling interval, which turns durations into samples."""

import math
from dataclasses import dataclass

from xcpd._core.arguments import Span, is_duration, seconds


@dataclass(frozen=True)
class Sampling:
    """The seconds between samples, or why that is not known."""

    interval: float | None = None
    obstacle: str = "a plain array has no time axis"
    typical: float | None = None
    """The median interval of an uneven axis: good enough for a default, not for a duration."""

    def samples(self, name: str, span: Span) -> int:
        """The fewest samples that last as long as a span."""
        if not is_duration(span):
            return int(span)  # type: ignore[arg-type]
        if self.interval is None:
            raise ValueError(
                f"{name}={span!r} is a duration, but {self.obstacle}; give it in samples"
            )
        # Timestamps are rounded, so 2 s at 30 Hz must not become 61 samples.
        return max(1, math.ceil(seconds(name, span) / self.interval * (1 - 1e-6) - 0.01))
