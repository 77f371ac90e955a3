"""The checked arguments of one job, fitted to the channels of its input."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, fields
from typing import NamedTuple

import numpy as np

from xcpd._core import arguments
from xcpd._core.arguments import Span
from xcpd._core.clock import Clock
from xcpd._core.errors import SeriesError
from xcpd._core.method import as_method, describe
from xcpd._core.recording import Recording
from xcpd._core.signal import Signal
from xcpd._core.traits import Traits
from xcpd._engine.feature_choice import ChosenFeatures, is_auto
from xcpd._engine.min_change import Size, size_by_channel
from xcpd._engine.options import SeriesOptions
from xcpd._engine.outputs import FEATURE_CHOICES, Output, outputs_of
from xcpd._engine.season.periods import needs_times
from xcpd._engine.timing import OWN_CLOCK_COLUMNS, Timing, read_own_clock
from xcpd.costs import Cost, Custom
from xcpd.features import Feature
from xcpd.searches import Search

DEFAULT_MIN_SIZE = 2
"""In samples. With 1, every outlier could be a segment that fits perfectly."""

ChannelNames = Sequence[tuple[Hashable, ...]]
"""For each channel of the input, the names that it answers to."""


class Inputs(NamedTuple):
    """What is known of the recordings before any value is read."""

    names: ChannelNames
    timing: Timing = Timing()
    weighted: bool = False
    units: tuple[str | None, ...] = ()
    """Those of each channel, or none if the input cannot state any."""


@dataclass(frozen=True, kw_only=True)
class Settings(SeriesOptions):
    """How each series is searched, apart from the constraint, which may differ between series.

    The columns of a recording are its channels, then perhaps the times, then perhaps the weights.
    """

    cost: Cost
    search: Search
    min_size: int | None
    """In samples. None leaves it to the cost and the features."""
    features: Feature | None
    max_gap: int | None
    """In samples."""
    evidence: float | None
    """The confidence of the intervals, if evidence is asked for."""
    season: tuple[Span | float, ...] | None
    min_change: tuple[Size | None, ...] | None  # type: ignore[assignment]
    """For each channel of the input; None for one that does not count."""

    channels: int
    """Of the input, with its covariates."""
    order: tuple[int, ...]
    """The recording's columns, with those that are segmented first."""
    extras: int
    """How many columns are not segmented."""
    timed: bool
    """Whether there is a column of times."""
    weighted: bool
    given: SeriesOptions = field(compare=False)
    inputs: Inputs = field(compare=False)
    """With `given`, what these settings were made from."""

    @classmethod
    def of(cls, options: SeriesOptions, inputs: Inputs) -> "Settings":
        names, timing, weighted, units = inputs
        sampling = timing.clock.sampling
        cost, feature = as_cost(options.cost).in_samples(sampling), None
        if options.features is not None:
            feature = _as_feature(options.features).in_samples(sampling)
            if weighted or cost.traits(len(names)).covariates:
                raise ValueError("features cannot be combined with weights or covariates")
            if cost.traits(len(names)).periods:
                raise ValueError(f"the cost {cost.name!r} needs angles, which features are not")
        else:
            cost = cost.in_units(units)
        values = options.checked_values(sampling)
        if timing.own is not None and arguments.is_duration(options.min_size):
            values["min_size"] = None  # the plan must allow for the shortest that it can be
        searched = len(names)
        if feature is not None:
            searched = feature.layout(searched, values["jump"]).channels
        cost = cost.bind(names if feature is None else [()] * searched)
        covariates = _numbers_of_covariates(cost, len(names))
        main = [j for j in range(len(names)) if j not in covariates]
        on_samples = feature is None or isinstance(feature, ChosenFeatures)
        timed = cost.traits(searched).takes_times and sampling.irregular and on_samples
        if values["season"] is not None:
            timed |= needs_times(values["season"], timing)
        if options.min_change is not None:
            values["min_change"] = size_by_channel(options.min_change, names)
        columns = len(names) + (OWN_CLOCK_COLUMNS if timing.own else timed) + weighted
        search = as_method("search", options.search, Search).in_samples(sampling)
        values |= {"cost": cost, "search": search, "features": feature}
        settings = cls(
            **values,
            channels=len(names),
            order=(*main, *covariates, *range(len(names), columns)),
            extras=columns - len(main),
            timed=timed,
            weighted=weighted,
            given=SeriesOptions(
                **{each.name: getattr(options, each.name) for each in fields(SeriesOptions)}
            ),
            inputs=inputs,
        )
        settings._check_together(searched - len(covariates))
        return settings

    def fitted_to(self, recording: Recording) -> tuple[Recording, "Settings"]:
        """If each series has its own clock, read this one's, and convert the durations with it."""
        if (dial := self.inputs.timing.own) is None:
            return recording, self
        if self.missing != "raise":
            recording = recording.unpadded()
        recording, clock = read_own_clock(recording, self.channels, dial)
        try:
            settings = Settings.of(self.given, self.inputs._replace(timing=Timing(clock)))
        except ValueError as error:  # the settings may suit the other series' rates
            raise SeriesError(str(error)) from None
        if not settings.timed:
            without_time = np.delete(np.arange(recording.channels), self.channels)
            recording = recording.mapped(lambda values: values[:, without_time], len(without_time))
        return recording, settings

    @property
    def clock(self) -> Clock:
        return self.inputs.timing.clock

    @property
    def chooses_features(self) -> bool:
        return isinstance(self.features, ChosenFeatures)

    @property
    def outputs(self) -> dict[str, Output]:
        """The variables of a result."""
        return outputs_of(evidence=self.evidence is not None, choice=self.chooses_features)

    @property
    def segmented(self) -> tuple[int, ...]:
        """The columns that are segmented."""
        return self.order[: len(self.order) - self.extras]

    @property
    def min_samples(self) -> int:
        """The fewest samples between two breakpoints, whatever the cost and the features."""
        return self.min_size or DEFAULT_MIN_SIZE

    def name_of(self, column: int) -> str:
        """For a message: the channel in this column of the arranged recording."""
        names = self.inputs.names[self.order[column]]
        return repr("/".join(map(str, names))) if names else str(self.order[column])

    def min_rows(self, signal: Signal) -> int:
        """The fewest rows in a segment of this signal, whose rows may be frames."""
        if self.min_size is not None:
            wanted = -(-self.min_size // signal.step)
        elif signal.frame_penalty is not None:
            wanted = max(DEFAULT_MIN_SIZE, signal.frame_penalty.min_size)
        else:
            wanted = DEFAULT_MIN_SIZE
        return max(wanted, self.cost.traits(signal.channels).min_size)

    def describe(self) -> dict[str, object]:
        """As a result stores them. Durations stay durations if each series has its own clock."""
        values = {each.name: getattr(self, each.name) for each in fields(SeriesOptions)}
        if self.inputs.timing.own is not None:
            values |= _before_conversion(self.given)
        return {name: describe(value) for name, value in values.items()}

    def _check_together(self, channels: int) -> None:
        """`channels` is how many the cost sees: features, or else channels that are segmented."""
        name, traits = self.cost.name, self.cost.traits(channels)
        self.search.check(self.cost, channels)
        if self.features is None and self.min_size is not None and self.min_size < traits.min_size:
            raise ValueError(
                f"min_size={self.min_size} is too small: the cost {name!r} needs at least "
                f"{traits.min_size} samples in a segment of {channels} channel(s)"
            )
        if self.weighted and not traits.takes_weights:
            raise ValueError(f"the cost {name!r} cannot take weights; 'l2' and 'linear_l1' can")
        if self.scale is not None and not traits.takes_scale:
            raise ValueError(f"the cost {name!r} needs the values as they are; drop scale=")
        if self.chooses_features and not traits.takes_scale:
            raise ValueError(f"the cost {name!r} needs the values as they are; drop features=")
        if self.season is not None:
            _check_season(name, traits)
        if self.min_change is not None:
            _check_min_change(name, traits, self.min_change)


def _check_season(cost: str, traits: Traits) -> None:
    if traits.covariates:
        raise ValueError(
            f"season cannot be combined with the covariates of the cost {cost!r}, which may carry "
            "the cycle themselves; add its sine and cosine to those that are shared="
        )
    if traits.periods or not traits.takes_scale:
        counts = "" if traits.periods else "; use 'l2' on their square roots or their logarithms"
        raise ValueError(
            f"season subtracts a cycle, but the cost {cost!r} needs the values as they are{counts}"
        )


def _check_min_change(cost: str, traits: Traits, sizes: Sequence[Size | None]) -> None:
    if traits.covariates:
        raise ValueError(
            f"min_change compares levels, but with the cost {cost!r} the level follows the "
            "covariates; raise the penalty instead"
        )
    if traits.periods and any(isinstance(size, str) for size in sizes):
        raise ValueError("an angle has no percentage; give min_change in the angles' own unit")


def _before_conversion(given: SeriesOptions) -> dict[str, object]:
    """The options that may hold durations, with those as they were given."""
    values: dict[str, object] = {
        "cost": as_cost(given.cost),
        "search": as_method("search", given.search, Search),
        "features": None if given.features is None else _as_feature(given.features),
    }
    for name in ("min_size", "max_gap"):
        if (span := getattr(given, name)) is not None:
            values[name] = arguments.span(name, span, 0)
    return values


def as_cost(given: object) -> Cost:
    if callable(given) and not isinstance(given, type | Cost):
        return Custom(given)
    return as_method("cost", given, Cost)


def _as_feature(given: object) -> Feature:
    if is_auto(given):
        return ChosenFeatures()
    if isinstance(given, str):
        arguments.choice("features", given, (ChosenFeatures.name, *FEATURE_CHOICES[1:]))
    if callable(given) and not isinstance(given, type | Feature):
        raise TypeError("a function needs its window: use xcpd.features.Custom(function, window)")
    return as_method("features", given, Feature)


def _numbers_of_covariates(cost: Cost, channels: int) -> list[int]:
    listed = cost.traits(channels).covariates
    numbers = [j for j in listed if isinstance(j, int) and 0 <= j < channels]
    if len(numbers) < len(listed) or 0 < len(set(numbers)) == channels:
        raise ValueError(
            f"the cost {cost.name!r} has the covariates {listed}, but after bind they must be "
            f"numbers of some of the {channels} channels"
        )
    return numbers
