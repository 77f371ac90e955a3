"""The argument ``min_change``: its forms, and the limit that it sets for each channel.

The command's parser imports this module, so it must not import Numba or Dask.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from xcpd._core import arguments
from xcpd._core.types import Bools, Floats

Size = float | str
"""A difference in the data's units, or a percentage such as ``"5%"``."""
MinChange = Size | Sequence[Size] | Mapping[Hashable, Size] | Mapping[str, Size]


class Limits(NamedTuple):
    """The least change of each channel. It is infinite for one that does not count."""

    sizes: Floats
    relative: Bools
    """Whether a size is a share of the level before the change."""

    @classmethod
    def of(cls, sizes: Sequence[Size | None]) -> "Limits":
        numbers = [
            np.inf if size is None else float(size[:-1]) / 100 if isinstance(size, str) else size
            for size in sizes
        ]
        return cls(np.array(numbers), np.array([isinstance(size, str) for size in sizes]))


def size_by_channel(
    given: object, names: Sequence[tuple[Hashable, ...]]
) -> tuple[Size | None, ...]:
    """Check the argument. `names` are those that each channel answers to."""
    if isinstance(given, Mapping | pd.Series):
        return _by_name({key: _checked(size) for key, size in given.items()}, names)
    if isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.ndim):
        if len(given) != len(names):
            raise ValueError(
                f"min_change has {len(given)} values, but there are {len(names)} channel(s)"
            )
        return tuple(map(_checked, given))
    return (_checked(given),) * len(names)


def _checked(given: object) -> Size:
    forms = "a number, a percentage such as '5%', or a list or a dict of those for the channels"
    if not isinstance(given, str):
        if np.ndim(given):  # type: ignore[arg-type]
            raise TypeError(f"min_change must be {forms}, not a {type(given).__name__}")
        return arguments.number("min_change", given, 0)
    digits, sign, rest = given.partition("%")
    try:
        percentage = float(digits if sign and not rest.strip() else "")
    except ValueError:
        raise ValueError(f"min_change must be {forms}, not {given!r}") from None
    return f"{arguments.number('min_change', percentage, 0):.15g}%"


def _by_name(
    sizes: dict[Hashable, Size], names: Sequence[tuple[Hashable, ...]]
) -> tuple[Size | None, ...]:
    """A channel takes the size of its full name, such as "acc/x", or else of a part of that."""
    answers_to: list[tuple[Hashable, ...]] = [
        ("/".join(map(str, parts)), parts, *parts) if parts else () for parts in names
    ]
    known = dict.fromkeys(name for each in answers_to for name in each)
    for number, each in enumerate(answers_to):
        answers_to[number] = each if number in known else (number, *each)
    if not sizes:
        raise ValueError("min_change names no channel")
    for key in sizes:
        if not any(key in each for each in answers_to):
            valid = [name for name in known if not isinstance(name, tuple)] or range(len(names))
            raise ValueError(
                f"min_change names {key!r}, which is no channel: {arguments.suggestion(key, valid)}"
            )
    return tuple(next((sizes[name] for name in each if name in sizes), None) for each in answers_to)


def parse_min_change(text: str) -> Size | dict[str, Size]:
    """As the command takes it: ``0.5``, ``5%`` or ``temperature=0.5,flow=5%``."""
    if "=" not in text:
        return text if "%" in text else float(text)
    pairs = (pair.rpartition("=") for pair in text.split(","))
    return {name: size if "%" in size else float(size) for name, _, size in pairs}
