"""A user's own features."""

from collections.abc import Callable
from dataclasses import dataclass

from numpy.typing import ArrayLike

from xcpd._core.arguments import Span
from xcpd._core.types import Floats
from xcpd.features._base import Feature


@dataclass(frozen=True)
class Custom(Feature):
    """Your own features of a sliding window. Each is standardised over the series.

    Parameters
    ----------
    function : callable
        From a ``(window, channels)`` array, which has no gaps, to a number or an array of them. A
        window for which it returns NaN is left out. It is first tried on noise, to count them.
    window : int or duration
    step : int or duration, optional
        The distance between windows, by default a quarter of one.

    Examples
    --------
    >>> crossings = xcpd.features.Custom(lambda y: np.mean(y[1:] * y[:-1] < 0), window=60)
    >>> tones = np.sin(np.cumsum(np.repeat([0.4, 0.9], 1000)))
    >>> xcpd.detect(tones, features=crossings).breakpoints.round(-1)
    array([1000])
    """

    name = "custom"
    function: Callable[[Floats], ArrayLike]
    window: Span
    step: Span | None = None

    def __post_init__(self) -> None:
        if not callable(self.function) or self.window is None:
            raise TypeError("Custom needs a function, and the window to apply it to")
        self._check_spans()

    def evaluate(self, window: Floats) -> ArrayLike:
        return self.function(window)
