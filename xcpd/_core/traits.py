"""What a cost declares about itself."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Literal, Protocol

from xcpd._core.types import Floats


class Gauge(Protocol):
    """Finds the `Sums.factors` of a cost from the beginning of a signal, for a `Stream`."""

    def add(self, values: Floats) -> None:
        """Take in the next ``(rows, channels)`` values."""

    def is_settled(self) -> bool:
        """Whether no later value can change the cost of the values added so far."""

    def factors(self) -> Floats:
        """One for each channel."""


@dataclass(frozen=True, kw_only=True)
class Traits:
    """What the engine may assume of a cost. Every default is safe for any cost.

    A trait is a promise, and the engine cannot check it. A false `prunable` or `non_negative`, for
    instance, lets an exact search miss the optimum.

    Examples
    --------
    >>> xcpd.costs.Normal().traits(channels=3).min_size
    4
    """

    # The model.
    parameters: int
    """How many parameters one segment has. The named penalties grow with it."""
    min_size: int = 1
    """The fewest samples on which the cost is defined."""
    shift_invariant: bool = False
    """Whether adding a constant to a channel leaves the cost as it is."""
    scale_power: Literal[0, 1, 2] = 0
    """2 for a sum of squared errors and 1 for one of absolute errors, over the channels. A named
    penalty then divides each channel by its noise. 0 for any other cost."""
    squares: Literal["samples", "metric", "transformed"] | None = None
    """Set if the cost is the sum of squared deviations from the mean, with the `sums` of `L2`: of
    the samples themselves, of the samples under a given metric, or of another transform of them."""
    regression: bool = False
    """Whether it fits every channel to the same covariates, and to a constant too if it is
    `shift_invariant`. The default penalty then measures the noise in the residuals."""

    # For the exact searches.
    prunable: bool = False
    """Whether cutting a segment in two never raises its cost, however short the parts. That holds
    for any least loss over parameters, and makes an exact search nearly linear in time."""
    non_negative: bool = False
    """Whether no segment costs less than 0, which spares a search most of its bounds."""
    pruning_lag: int = 1
    """The shortest segment that a search evaluates to get a bound. It is at least `min_size`, and
    more where short segments fit so well that their bound is useless."""

    # For the named penalties.
    null_gain: float | None = None
    """Where there is no change, a breakpoint gains this times a χ²: 1 for a deviance, and 0.5 for
    a negative log-likelihood. With None the factor is measured on each series."""
    tail: float = 1.0
    """How many times heavier than a χ²'s the tail of those gains is, for the shortest segments."""
    outlier_sensitive: bool = False
    """Whether one outlier can gain more than any penalty. The default penalty then clips them."""

    # What it takes.
    takes_weights: bool = False
    """Whether it multiplies the loss of each row by `Piece.weights`, as running sums do."""
    takes_times: bool = False
    """Whether it wants the time of each sample as a covariate, when sampling is uneven."""
    takes_scale: bool = True
    """False if standardised values would make no sense to it, as for counts."""
    takes_any_channels: bool = False
    """Whether it treats all channels alike, so that one with no values can be dropped."""
    additive: bool = False
    """Whether it is the sum of its costs on each channel alone, and learns nothing from a channel
    but `Sums.factors`. Where one channel is absent, the others are then still searched."""
    periods: tuple[float, ...] = ()
    """If the channels are angles, one full turn of each. Gaps are then filled along the shorter
    arc, and features are refused. Any other arithmetic on the samples must wrap too."""
    covariates: tuple[Hashable, ...] = ()
    """The channels of the input that it reads from `Piece.covariates`, and that are not segmented.
    Before `Cost.bind` they may be names, or ``...`` for all but the first; after it, numbers."""

    # How it is evaluated.
    lags: int = 0
    """How many rows `Cost.transform` uses up at the start, as an autoregression does."""
    transformed_channels: int | None = None
    """How many channels `Cost.transform` gives, if their number changes."""
    running_sums: int = 0
    """How many sums `Cost.sums` keeps beside the count; 0 if the cost has none."""
    looks_ahead: bool = False
    """Whether `Cost.transform` or `Cost.sums` learns anything from the whole series, such as a
    bandwidth. A `Stream` cannot use such a cost."""
    gauge: Callable[[], Gauge] | None = None
    """Makes a `Gauge`, if the factors of the sums are learnt from the first rows alone."""
    separable: bool = True
    """False if some parameters are common to all segments; see `Cost.separated`."""


@dataclass(frozen=True, kw_only=True)
class Resources:
    """Rough needs of a cost on one series, to plan memory and to warn of a job that takes hours.

    Examples
    --------
    >>> xcpd.costs.L2().resources(length=1000, edges=1001, channels=1).table_bytes
    64064
    """

    table_bytes: int
    """The memory that building its table takes."""
    evaluation_seconds: float
    """The time for one segment."""
    pass_seconds: float = 0.0
    """The time for one pass over the series, beside its evaluations."""
    alternative: str = ""
    """What a message should suggest, if the job would be too slow."""
