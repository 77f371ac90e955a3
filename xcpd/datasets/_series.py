"""Generators of a single series.

Each returns an array of ``(samples, channels)`` and the true breakpoints. The relative lengths of
the segments are drawn uniformly between 0.5 and 1.5, except in `gait`, whose phases have set
proportions that vary a little.
"""

from xcpd._core.types import Floats, Ints
from xcpd.datasets._models import GAIT_CHANGES, GAIT_CHANNELS, Model


def _signal_and_breakpoints(model: Model) -> tuple[Floats, Ints]:
    model = model.checked()
    return model.draw(0, model.n_samples), model.breakpoints


def piecewise_constant(
    n_samples: int = 1000,
    n_channels: int = 1,
    n_breakpoints: int = 3,
    *,
    noise: float = 1.0,
    seed: int = 0,
) -> tuple[Floats, Ints]:
    """Levels drawn from N(0, 1.5²), in white noise of standard deviation `noise`.

    Examples
    --------
    >>> signal, truth = xcpd.datasets.piecewise_constant(500, 3, 2)
    >>> signal.shape, len(truth)
    ((500, 3), 2)
    """
    return _signal_and_breakpoints(
        Model("constant", n_samples, n_channels, n_breakpoints, noise, seed)
    )


def piecewise_gaussian(
    n_samples: int = 1000,
    n_channels: int = 2,
    n_breakpoints: int = 3,
    *,
    noise: float = 1.0,
    seed: int = 0,
) -> tuple[Floats, Ints]:
    """Gaussian noise whose means, standard deviations and correlations all change.

    The standard deviations are between 0.5 and 2 times `noise`.

    Examples
    --------
    >>> xcpd.datasets.piecewise_gaussian()[0].shape
    (1000, 2)
    """
    return _signal_and_breakpoints(
        Model("gaussian", n_samples, n_channels, n_breakpoints, noise, seed)
    )


def piecewise_linear(
    n_samples: int = 1000,
    n_channels: int = 3,
    n_breakpoints: int = 3,
    *,
    noise: float = 1.0,
    seed: int = 0,
) -> tuple[Floats, Ints]:
    """Channel 0 is a linear function of the others, whose intercept and slopes change.

    Examples
    --------
    >>> xcpd.datasets.piecewise_linear()[0].shape
    (1000, 3)
    """
    return _signal_and_breakpoints(
        Model("linear", n_samples, n_channels, n_breakpoints, noise, seed)
    )


def piecewise_periodic(
    n_samples: int = 1000,
    n_channels: int = 1,
    n_breakpoints: int = 3,
    *,
    noise: float = 1.0,
    seed: int = 0,
) -> tuple[Floats, Ints]:
    """A wave of amplitude 3 and one harmonic, whose period changes between 8 and 28 samples.

    Examples
    --------
    >>> xcpd.datasets.piecewise_periodic()[0].shape
    (1000, 1)
    """
    return _signal_and_breakpoints(
        Model("periodic", n_samples, n_channels, n_breakpoints, noise, seed)
    )


def gait(n_samples: int = 3000, *, noise: float = 0.1, seed: int = 0) -> tuple[Floats, Ints]:
    """Stand, walk, turn, walk, stand: three accelerations and three angular rates, at 100 Hz.

    Examples
    --------
    >>> signal, truth = xcpd.datasets.gait()
    >>> signal.shape, len(truth)
    ((3000, 6), 4)
    """
    return _signal_and_breakpoints(
        Model("gait", n_samples, GAIT_CHANNELS, GAIT_CHANGES, noise, seed)
    )
