"""The engine's entry point for one array."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from xcpd._core.arguments import Span, require_real
from xcpd._core.recording import Recording
from xcpd._core.sampling import Sampling
from xcpd._engine.pipeline import Detection, segment_recording
from xcpd._engine.settings import Constraint, Missing, Scale, Settings
from xcpd.costs import Cost
from xcpd.features import Feature
from xcpd.penalties import Penalty
from xcpd.searches import Search


def detect(
    array: ArrayLike,
    *,
    cost: str | Cost = "l2",
    search: str | Search = "auto",
    penalty: float | str | Penalty | None = None,
    n_breakpoints: int | None = None,
    budget: float | None = None,
    min_size: Span | None = None,
    jump: int = 1,
    scale: Scale = None,
    features: str | Feature | None = None,
    missing: Missing = "omit",
) -> Detection:
    """Find the breakpoints of one series.

    Parameters
    ----------
    array : array_like
        ``(samples,)`` or ``(samples, channels)``, of any real dtype. NaN and masked values are
        missing. It is never changed.
    cost : str or xcpd.costs.Cost, default "l2"
        What stays the same within a segment.
    search : str or xcpd.searches.Search, default "auto"
        ``"auto"`` is the fastest exact search.
    penalty : float, str or xcpd.penalties.Penalty, optional
        The price of a breakpoint. A number is in the cost's units; a named penalty measures the
        noise itself. ``"auto"`` unless a count or a budget is given.
    n_breakpoints : int, optional
        Find exactly so many.
    budget : float, optional
        Find the fewest breakpoints whose cost is within it.
    min_size : int, optional
        The fewest samples in a segment. By default the cost's own minimum, and at least 2.
    jump : int, default 1
        Breakpoints fall only on multiples of it.
    scale : {"std", "noise"}, optional
        Standardise each channel first, by its deviation or by that of its noise.
    features : str or xcpd.features.Feature, optional
        Search these in place of the samples. Breakpoints still refer to the samples.
    missing : {"omit", "interpolate", "raise"}, default "omit"
        Padding and dead channels are ignored, and other incomplete samples are left out or filled
        in. ``"raise"`` refuses any NaN.

    Returns
    -------
    Detection

    Raises
    ------
    SeriesError
        If the series is empty, too short or invalid.

    Examples
    --------
    >>> noise = np.random.default_rng(0).normal(size=(300, 2))
    >>> xcpd.detect(noise + np.repeat([0, 5, 1], 100)[:, None]).breakpoints
    array([100, 200])
    """
    constraint = Constraint.choose(penalty, n_breakpoints, budget).checked()
    recording = Recording.of(as_series(array))
    settings = Settings.of(locals()).checked(recording.channels, Sampling())
    return segment_recording(recording, settings, constraint).detection


def as_series(array: ArrayLike) -> NDArray[Any]:
    values = np.asanyarray(array)
    require_real(values.dtype, "the array")
    if values.ndim not in (1, 2):
        raise ValueError(
            f"the array has shape {values.shape}, but one series is (samples,) or "
            "(samples, channels); use xcpd.segment for many series"
        )
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(np.float64), np.nan)
    return np.asarray(values if values.ndim == 2 else values[:, None])
