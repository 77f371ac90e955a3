"""The checked arguments of one job."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Literal, NamedTuple

from xcpd import costs, features, penalties, searches
from xcpd._core import arguments
from xcpd._core.method import describe
from xcpd._core.sampling import Sampling

Scale = Literal["std", "noise"] | None
Missing = Literal["omit", "interpolate", "raise"]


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
            value = arguments.method(kind, value, penalties.Penalty, penalties._REGISTRY)
        else:
            value = arguments.number(kind, value, 0)
        return Constraint(kind, value)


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

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Settings":
        """Pick its fields out of a call's arguments. They are not checked yet."""
        return cls(**{field.name: given[field.name] for field in fields(cls)})

    def checked(self, channels: int, sampling: Sampling) -> "Settings":
        """Turn the arguments as a user gave them into what the fields' types say."""
        feature, min_size = self.features, self.min_size
        if feature is not None:
            feature = arguments.method("features", feature, features.Feature, features._REGISTRY)
            feature = feature._in_samples(sampling)
        if min_size is not None:
            min_size = sampling.samples("min_size", arguments.span("min_size", min_size))
        settings = replace(
            self,
            cost=arguments.method("cost", self.cost, costs.Cost, costs._REGISTRY),
            search=arguments.method("search", self.search, searches.Search, searches._REGISTRY),
            min_size=min_size,
            jump=arguments.integer("jump", self.jump, 1),
            scale=arguments.choice("scale", self.scale, (None, "std", "noise")),
            features=feature,
            missing=arguments.choice("missing", self.missing, ("omit", "interpolate", "raise")),
        )
        least = settings.cost._min_size(channels)
        if feature is None and min_size is not None and min_size < least:
            raise ValueError(
                f"min_size={min_size} is too small: the cost {settings.cost.name!r} needs at "
                f"least {least} samples in a segment of {channels} channel(s)"
            )
        return settings

    def min_rows(self, channels: int, step: int) -> int:
        """The shortest segment of a signal whose rows are `step` samples apart."""
        wanted = 2 if self.min_size is None else -(-self.min_size // step)
        return max(wanted, self.cost._min_size(channels))

    def describe(self) -> dict[str, Any]:
        return {field.name: describe(getattr(self, field.name)) for field in fields(self)}
