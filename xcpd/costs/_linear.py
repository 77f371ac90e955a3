"""Changes in a regression on other channels."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from typing import Self

from xcpd._core.arguments import as_names, nearest
from xcpd._core.method import set_fields
from xcpd.costs._base import Cost, Names
from xcpd.costs._regression import Regression


def _numbers(wanted: tuple[Hashable, ...], names: Names) -> tuple[int, ...]:
    numbers: list[int] = []
    for name in wanted:
        if isinstance(name, int) and -len(names) <= name < len(names):
            numbers.append(name % len(names))
        elif matches := [j for j, aliases in enumerate(names) if name in aliases]:
            numbers += matches
        else:
            known = dict.fromkeys([*(a for aliases in names for a in aliases), *range(len(names))])
            raise ValueError(
                f"there is no channel {name!r} to be a covariate: {nearest(name, known)}"
            )
    return tuple(dict.fromkeys(numbers))


@dataclass(frozen=True)
class WithCovariates(Cost):
    covariates: Hashable | Iterable[Hashable] | None = None
    intercept: bool = False

    def __post_init__(self) -> None:
        set_fields(self, intercept=bool(self.intercept))
        if self.covariates is not None:
            set_fields(self, covariates=as_names(self.covariates))

    @property
    def _ignores_offsets(self) -> bool:
        return self.intercept

    def _covariate_names(self) -> tuple[Hashable, ...]:
        return () if self.covariates is None else as_names(self.covariates)

    def _bound(self, names: Names, taken: tuple[int, ...] = ()) -> Self:
        if self.covariates is None:
            numbers = tuple(j for j in range(len(names)) if j not in taken)[1:]
        else:
            numbers = _numbers(as_names(self.covariates), names)
        if len({*numbers, *taken}) == len(names) or set(numbers) & set(taken):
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

    @property
    def _looks_ahead(self) -> bool:
        return bool(self.shared)

    def _covariate_names(self) -> tuple[Hashable, ...]:
        return super()._covariate_names() + as_names(self.shared)

    def _bound(self, names: Names, taken: tuple[int, ...] = ()) -> Self:
        shared = _numbers(as_names(self.shared), names)
        return replace(super()._bound(names, shared), shared=shared)

    def _regressors(self, channel: int) -> range:
        return range(len(super()._covariate_names()))
