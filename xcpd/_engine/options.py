"""The keyword arguments of `segment`, each declared once, with its default and its flag.

The command's parser imports this module, so it must not import Numba or Dask.
"""

import os
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypedDict

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xcpd._core import arguments
from xcpd._core.arguments import Span, suggestion
from xcpd._core.sampling import Sampling
from xcpd._engine.min_change import MinChange, parse_min_change

if TYPE_CHECKING:
    from xcpd.costs import Cost
    from xcpd.features import Feature
    from xcpd.penalties import Penalty
    from xcpd.searches import Search

Names = Hashable | Iterable[Hashable] | None
Scale = Literal["std", "noise"] | None
Missing = Literal["omit", "interpolate", "raise"]
Errors = Literal["flag", "raise"]
Season = Span | float | Sequence[Span | float] | None

USUAL_CONFIDENCE = 0.95
"""Of the intervals that ``evidence=True`` gives."""

Check = Callable[[str, object, Sampling], object]
"""From an argument's name and value to its checked value, with any duration in samples."""


class Flag(NamedTuple):
    """How the command takes an argument."""

    help: str
    parse: Callable[[str], object] = str
    bare: object = None
    """The value of the flag when it is given alone, if it may be."""


def _option(default: object, flag: Flag, check: Check | None = None) -> Any:
    return field(default=default, metadata={"flag": flag, "check": check})


def _number_or_text(text: str) -> float | str | None:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return None if text.lower() == "none" else text


def _comma_separated(text: str) -> list[str]:
    return [name for name in text.split(",") if name]


def _numbers_or_texts(text: str) -> list[float | str]:
    return [each for each in map(_number_or_text, _comma_separated(text)) if each is not None]


def _method_help(example: str) -> str:
    return f"a name, or one with settings such as '{example}'"


def _one_of(*valid: str | None) -> Check:
    return lambda name, given, sampling: arguments.choice(name, given, valid)


def _positive_integer(name: str, given: object, sampling: Sampling) -> int:
    return arguments.integer(name, given, 1)


def _optional_span(name: str, given: object, sampling: Sampling) -> int | None:
    return None if given is None else sampling.samples(name, arguments.span(name, given))


def _optional_limit(name: str, given: object, sampling: Sampling) -> int | None:
    return None if given is None else sampling.samples_within(name, arguments.span(name, given, 0))


def _one_or_several(given: object) -> Iterable[object]:
    is_scalar = isinstance(given, str) or getattr(given, "ndim", None) == 0
    return given if isinstance(given, Iterable) and not is_scalar else [given]


def _periods(name: str, given: object, sampling: Sampling) -> tuple[Span | float, ...] | None:
    """Durations stay durations, since a period is seldom a whole number of samples."""
    periods: list[Span | float] = []
    for period in () if given is None else _one_or_several(given):
        if arguments.is_duration(period):
            periods.append(arguments.span(name, period))
        else:
            samples = arguments.number(name, period, 0, above=True)
            periods.append(int(samples) if samples.is_integer() else samples)
    return tuple(dict.fromkeys(periods)) or None


def _confidence(name: str, given: object, sampling: Sampling) -> float | None:
    if isinstance(given, bool | np.bool_):
        return USUAL_CONFIDENCE if given else None
    if not 0 < (level := arguments.number(name, given)) < 1:
        raise ValueError(f"{name} must be True, False or a confidence below 1, not {given!r}")
    return level


@dataclass(frozen=True, kw_only=True)
class SeriesOptions:
    """The arguments that say how any one series is searched, apart from the constraint.

    `Settings` inherits these fields and holds their checked values. A result stores those in this
    order, and a resumed write compares them.
    """

    cost: "str | Cost | Callable[..., float]" = _option("l2", Flag(_method_help("ar(order=2)")))
    search: "str | Search" = _option("auto", Flag(_method_help("wbs(seed=1)")))
    min_size: Span | None = _option(
        None, Flag("samples, or a duration such as 2s", _number_or_text), _optional_span
    )
    jump: int = _option(1, Flag("put breakpoints only on multiples of it", int), _positive_integer)
    scale: Scale = _option(None, Flag("std or noise"), _one_of(None, "std", "noise"))
    features: "str | Feature | None" = _option(
        None, Flag("auto, " + _method_help('motion(window="2s")'))
    )
    missing: Missing = _option(
        "omit", Flag("omit, interpolate or raise"), _one_of("omit", "interpolate", "raise")
    )
    max_gap: Span | None = _option(
        None,
        Flag("a longer gap ends a segment: samples, or a duration", _number_or_text),
        _optional_limit,
    )
    evidence: bool | float | None = _option(
        False, Flag("add shares and intervals", float, bare=USUAL_CONFIDENCE), _confidence
    )
    season: Season = _option(
        None, Flag("periods of cycles to ignore, such as 24 or 1D,1Y", _numbers_or_texts), _periods
    )
    min_change: MinChange | None = _option(
        None,
        Flag("the least change of level: a number, a percentage, or a=1,b=2", parse_min_change),
    )

    def checked_values(self, sampling: Sampling) -> dict[str, Any]:
        """The fields above, by name. `Settings` checks those that depend on the channels."""
        values = {}
        for option in fields(SeriesOptions):
            given, check = getattr(self, option.name), option.metadata["check"]
            values[option.name] = given if check is None else check(option.name, given, sampling)
        return values


@dataclass(frozen=True, kw_only=True)
class Options(SeriesOptions):
    """All the arguments of one call, as they were given."""

    channel_dims: Names = _option(
        None, Flag("comma-separated, or '' for none (channel)", _comma_separated)
    )
    variables: Names = _option(None, Flag("comma-separated (all numeric ones)", _comma_separated))
    times: Hashable | None = _option(None, Flag("the coordinate that gives each sample its time"))
    penalty: "float | str | Penalty | xr.DataArray | None" = _option(
        None, Flag("a number, or " + _method_help("auto(sensitivity=2)"), _number_or_text)
    )
    n_breakpoints: int | xr.DataArray | None = _option(None, Flag("find exactly so many", int))
    budget: float | xr.DataArray | None = _option(
        None, Flag("find the fewest whose cost is within it", float)
    )
    weights: str | xr.DataArray | ArrayLike | None = _option(None, Flag("the name of a variable"))
    errors: Errors = _option("flag", Flag("flag or raise"))
    max_breakpoints: int | None = _option(None, Flag("how many are listed for each series", int))
    memory: int | str | None = _option(None, Flag("for one task, such as 256MB", _number_or_text))
    staging: bool | str | os.PathLike[str] = _option(
        True, Flag("a shared folder or URL, or none", _number_or_text)
    )
    time_limit: Span | None = _option(
        "30min", Flag("for one series, such as 2h, or none", _number_or_text)
    )

    @classmethod
    def of(
        cls, keywords: Mapping[str, Any], caller: str = "", refused: Iterable[str] = ()
    ) -> "Options":
        """From the ``**options`` of the function `caller`, which has no use for those `refused`."""
        known = [option.name for option in fields(cls)]
        for name in keywords:
            if name in refused:
                raise TypeError(f"{caller} does not take {name}=")
            if name not in known:
                raise TypeError(f"unknown argument {name!r}: {suggestion(name, known)}")
        return cls(**keywords)


def flags() -> dict[str, Flag]:
    return {option.name: option.metadata["flag"] for option in fields(Options)}


CONSTRAINTS = ("penalty", "n_breakpoints", "budget")


class Keywords(TypedDict, total=False):
    """The fields of `Options`, as type checkers need them for ``**options``."""

    channel_dims: Names
    variables: Names
    times: Hashable | None
    cost: "str | Cost | Callable[..., float]"
    search: "str | Search"
    penalty: "float | str | Penalty | xr.DataArray | None"
    n_breakpoints: int | xr.DataArray | None
    budget: float | xr.DataArray | None
    min_size: Span | None
    jump: int
    scale: Scale
    features: "str | Feature | None"
    missing: Missing
    max_gap: Span | None
    season: Season
    min_change: MinChange | None
    weights: str | xr.DataArray | ArrayLike | None
    evidence: bool | float
    errors: Errors
    max_breakpoints: int | None
    memory: int | str | None
    staging: bool | str | os.PathLike[str]
    time_limit: Span | None
