"""The checked arguments of one job."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from xcpd import costs, features, penalties, searches
from xcpd._core import arguments
from xcpd._core.method import as_method, describe
from xcpd._core.sampling import Sampling
from xcpd._core.signal import Signal

Scale = Literal["std", "noise"] | None
Missing = Literal["omit", "interpolate", "raise"]

ChannelNames = Sequence[tuple[Hashable, ...]]
"""For each channel of the input, the names that it answers to."""


class Constraint(NamedTuple):
    """What fixes the number of breakpoints."""

    kind: str
    """The name of the argument: penalty, n_breakpoints or budget."""
    value: Any

    @classmethod
    def choose(cls, penalty: Any, n_breakpoints: Any, budget: Any) -> "Constraint":
        offered = {"penalty": penalty, "n_breakpoints": n_breakpoints, "budget": budget}
        given = [cls(kind, value) for kind, value in offered.items() if value is not None]
        if len(given) > 1:
            raise ValueError(
                "give at most one of penalty, n_breakpoints and budget, not "
                + " and ".join(constraint.kind for constraint in given)
            )
        return given[0] if given else cls("penalty", "auto")

    def checked(self) -> "Constraint":
        kind, value = self
        if kind == "n_breakpoints":
            value = arguments.integer(kind, value, 0)
        elif kind == "budget":
            value = arguments.number(kind, value)
        elif isinstance(value, str | type | penalties.Penalty):
            value = as_method(kind, value, penalties.Penalty)
        else:
            value = arguments.number(kind, value, 0)
        return Constraint(kind, value)


class Inputs(NamedTuple):
    """The columns of a recording: its channels, then perhaps the times, then perhaps weights."""

    names: ChannelNames
    sampling: Sampling = Sampling()
    weighted: bool = False


def as_cost(given: Any) -> costs.Cost:
    if callable(given) and not isinstance(given, type | costs.Cost):
        return costs.Custom(given)
    return as_method("cost", given, costs.Cost)


def needs_times(given: Mapping[str, Any], sampling: Sampling) -> bool:
    """Whether the recording must have a column of times."""
    takes_times = as_cost(given["cost"]).traits(1).takes_times
    return takes_times and sampling.irregular and given["features"] is None


@dataclass(frozen=True)
class Settings:
    """Everything but the constraint, which may differ between series. Spans are in samples."""

    cost: costs.Cost
    search: searches.Search
    min_size: int | None
    jump: int
    scale: Scale
    features: features.Feature | None
    missing: Missing
    order: tuple[int, ...]
    """The recording's columns, with those that are segmented first."""
    extras: int
    weighted: bool
    evidence: float | None
    """The confidence of the intervals, if evidence is asked for."""

    @classmethod
    def of(cls, given: Mapping[str, Any], inputs: Inputs) -> "Settings":
        """Pick its fields out of a call's arguments, and check them."""
        names, sampling, weighted = inputs
        feature, min_size = given["features"], given["min_size"]
        cost = as_cost(given["cost"]).in_samples(sampling)
        jump = arguments.integer("jump", given["jump"], 1)
        if feature is not None:
            feature = as_feature(feature).in_samples(sampling)
            if weighted or cost.traits(len(names)).covariates:
                raise ValueError("features cannot be combined with weights or covariates")
            cost = cost.bind([()] * feature.layout(len(names), jump).channels)
        else:
            cost = cost.bind(names)
        if min_size is not None:
            min_size = sampling.samples("min_size", arguments.span("min_size", min_size))
        covariates = _numbers_of_covariates(cost, len(names))
        main = [j for j in range(len(names)) if j not in covariates]
        columns = len(names) + needs_times(given, sampling) + weighted
        search = as_method("search", given["search"], searches.Search)
        settings = cls(
            cost=cost,
            search=search.in_samples(sampling),
            min_size=min_size,
            jump=jump,
            scale=arguments.choice("scale", given["scale"], (None, "std", "noise")),
            features=feature,
            missing=arguments.choice("missing", given["missing"], ("omit", "interpolate", "raise")),
            order=(*main, *covariates, *range(len(names), columns)),
            extras=columns - len(main),
            weighted=weighted,
            evidence=_level(given.get("evidence", False)),
        )
        settings._check_together(len(main))
        return settings

    @property
    def channels(self) -> int:
        """Of the input, with its covariates."""
        segmented = len(self.order) - self.extras
        return segmented + len(self.cost.traits(segmented).covariates)

    def _check_together(self, channels: int) -> None:
        cost = self.cost
        searched = self.features.layout(channels, self.jump).channels if self.features else channels
        self.search.check(cost, searched)
        traits = cost.traits(searched)
        least = traits.min_size
        if self.features is None and self.min_size is not None and self.min_size < least:
            raise ValueError(
                f"min_size={self.min_size} is too small: the cost {cost.name!r} needs at least "
                f"{least} samples in a segment of {channels} channel(s)"
            )
        if self.weighted and not traits.takes_weights:
            raise ValueError(
                f"the cost {cost.name!r} cannot take weights; 'l2' and 'linear_l1' can"
            )
        if self.scale is not None and not traits.takes_scale:
            raise ValueError(f"the cost {cost.name!r} needs the values as they are; drop scale=")

    def min_rows(self, signal: Signal) -> int:
        wanted = max(2, signal.frame_penalty.min_size if signal.frame_penalty else 0)
        if self.min_size is not None:
            wanted = -(-self.min_size // signal.step)
        return max(wanted, self.cost.traits(signal.channels).min_size)

    def describe(self) -> dict[str, Any]:
        names = (
            "cost",
            "search",
            "min_size",
            "jump",
            "scale",
            "features",
            "missing",
            "evidence",
        )
        return {name: describe(getattr(self, name)) for name in names}


def _level(given: Any) -> float | None:
    if isinstance(given, bool | np.bool_):
        return 0.95 if given else None
    if not 0 < (level := arguments.number("evidence", given)) < 1:
        raise ValueError(f"evidence must be True, False or a confidence below 1, not {given!r}")
    return level


def as_feature(given: Any) -> features.Feature:
    if callable(given) and not isinstance(given, type | features.Feature):
        raise TypeError("a function needs its window: use xcpd.features.Custom(function, window)")
    return as_method("features", given, features.Feature)


def _numbers_of_covariates(cost: costs.Cost, channels: int) -> list[int]:
    listed = cost.traits(channels).covariates
    numbers = [j for j in listed if isinstance(j, int) and 0 <= j < channels]
    if len(numbers) < len(listed) or 0 < len(set(numbers)) == channels:
        raise ValueError(
            f"the cost {cost.name!r} has the covariates {listed}, but after bind they must be "
            f"numbers of some of the {channels} channels"
        )
    return numbers
