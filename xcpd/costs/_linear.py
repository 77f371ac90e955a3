"""Changes in a regression on other channels."""

import itertools
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from xcpd._core.arguments import as_names, suggestion
from xcpd._core.floats import TINY
from xcpd._core.method import set_fields
from xcpd._core.signal import Piece, Signal
from xcpd._core.traits import Traits
from xcpd._core.types import Floats, Ints
from xcpd.costs._base import Cost
from xcpd.costs._regression import COLLINEARITY_TOLERANCE, Regression


def _channel_numbers(
    wanted: tuple[Hashable, ...], names: Sequence[tuple[Hashable, ...]]
) -> tuple[int, ...]:
    """Turn names and numbers of channels into numbers from 0, given the `names` of each channel."""
    numbers: list[int] = []
    for name in wanted:
        if isinstance(name, int) and -len(names) <= name < len(names):
            numbers.append(name % len(names))
        elif matches := [j for j, aliases in enumerate(names) if name in aliases]:
            numbers += matches
        else:
            valid = dict.fromkeys([*(a for aliases in names for a in aliases), *range(len(names))])
            raise ValueError(
                f"there is no channel {name!r} to be a covariate: {suggestion(name, valid)}"
            )
    return tuple(dict.fromkeys(numbers))


@dataclass(frozen=True)
class WithCovariates(Cost):
    """A regression on other channels of the input."""

    covariates: Hashable | Iterable[Hashable] | None = None
    intercept: bool = False

    def __post_init__(self) -> None:
        set_fields(self, intercept=bool(self.intercept))
        if self.covariates is not None:
            set_fields(self, covariates=as_names(self.covariates))

    def _has_intercept(self) -> bool:
        return self.intercept

    def _own_covariates(self) -> tuple[Hashable, ...]:
        """The covariates whose coefficients differ by segment, as in `Traits.covariates`."""
        return (...,) if self.covariates is None else as_names(self.covariates)

    def bind(self, names: Sequence[tuple[Hashable, ...]]) -> Self:
        return self._bind_own_covariates(names, ())

    def _bind_own_covariates(
        self, names: Sequence[tuple[Hashable, ...]], shared: tuple[int, ...]
    ) -> Self:
        """Turn `covariates` into channel numbers, none of which may be among the `shared` ones."""
        if self.covariates is None:
            numbers = tuple(j for j in range(len(names)) if j not in shared)[1:]
        else:
            numbers = _channel_numbers(as_names(self.covariates), names)
        if len({*numbers, *shared}) == len(names) or set(numbers) & set(shared):
            raise ValueError(
                f"the cost {self.name!r} needs a channel that is not a covariate, and each "
                "covariate once"
            )
        if not numbers and not self.intercept:
            raise ValueError(
                f"the cost {self.name!r} has no covariate: add channels after the response, or "
                "name them with covariates=; for a line in time, use 'trend'"
            )
        return replace(self, covariates=numbers)


@dataclass(frozen=True)
class Linear(WithCovariates, Regression):
    """The sum of squared residuals of a regression, for each channel that is not a covariate.

    Parameters
    ----------
    covariates : name, number or list of them, optional
        Variables, coordinates, channel labels or channel numbers. By default every channel but the
        first.
    intercept : bool, default False
        Add a constant covariate.
    shared : name, number or list of them, optional
        Further covariates, whose coefficients are the same in all segments. The search then
        alternates between the breakpoints and these coefficients, which finds a local optimum.

    Examples
    --------
    >>> signal, truth = xcpd.datasets.piecewise_linear(300, 3, 1, noise=0.01)
    >>> cost = xcpd.costs.Linear([1, 2], intercept=True)
    >>> xcpd.detect(signal, cost=cost).breakpoints == truth
    array([ True])
    """

    name = "linear"
    shared: Hashable | Iterable[Hashable] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        set_fields(self, shared=as_names(self.shared))

    def traits(self, channels: int) -> Traits:
        return replace(
            super().traits(channels),
            covariates=self._own_covariates() + as_names(self.shared),
            looks_ahead=bool(self.shared),
            separable=not self.shared,
            additive=not self.shared,
        )

    def bind(self, names: Sequence[tuple[Hashable, ...]]) -> Self:
        shared = _channel_numbers(as_names(self.shared), names)
        return replace(self._bind_own_covariates(names, shared), shared=shared)

    def separated(self, signal: Signal, breakpoints: Ints | None) -> tuple[Cost, Signal]:
        own = self._own_covariates()
        if breakpoints is None:
            return replace(self, covariates=own + as_names(self.shared), shared=()), signal
        piece, count = signal.whole(), len(own)
        coefficients = _shared_coefficients(piece, count, self.intercept, breakpoints)
        rest = piece._replace(
            values=piece.values - piece.covariates[:, count:] @ coefficients,
            covariates=piece.covariates[:, :count].copy(),
        )
        return replace(self, shared=()), signal.holding([rest])

    def _regressors(self, channel: int) -> range:
        return range(len(self._own_covariates()))


def _shared_coefficients(piece: Piece, own: int, intercept: bool, rows: Ints) -> Floats:
    """The least-squares coefficients of the shared covariates, given breakpoints at `rows`.

    The first `own` covariates have coefficients for each segment. They are regressed out of both
    the responses and the shared covariates, segment by segment. Regressing the one set of residuals
    on the other then gives the answer (the Frisch-Waugh-Lovell theorem). The regressors are scaled
    to unit norm, so that their units do not decide which of them count as collinear.
    """
    root_weights = np.sqrt(piece.weights.prod(axis=1, keepdims=True))
    regressors = (
        np.column_stack([piece.covariates[:, :own], np.ones((len(root_weights), int(intercept)))])
        * root_weights
    )
    residuals = np.column_stack([piece.covariates[:, own:], piece.values]) * root_weights
    scales = np.linalg.norm(residuals, axis=0) + TINY
    for start, stop in itertools.pairwise([0, *rows, len(residuals)]):
        inputs = regressors[start:stop] / (np.linalg.norm(regressors[start:stop], axis=0) + TINY)
        residuals[start:stop] -= inputs @ np.linalg.lstsq(inputs, residuals[start:stop])[0]
    shared = piece.covariates.shape[1] - own
    inputs = residuals[:, :shared] / scales[:shared]
    # A shared covariate that the segments' own explain entirely gets a coefficient of 0.
    inputs[:, np.linalg.norm(inputs, axis=0) < COLLINEARITY_TOLERANCE] = 0
    return np.linalg.lstsq(inputs, residuals[:, shared:])[0] / scales[:shared, None]
