"""What a user gets for one series, and the one table of a result's variables."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum, auto
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from xcpd._core.types import Floats, Ints

FEATURE_CHOICES = ("none", "motion", "spectrogram")
"""What ``features="auto"`` may choose. A result stores the index, so add only at the end."""


@dataclass(frozen=True, eq=False)
class Detection:
    """The segmentation of one series.

    Attributes
    ----------
    breakpoints : ndarray of int64
        The first sample of each segment but the first.
    cost : float
        The sum of the segments' costs.
    penalty : float
        The penalty used; NaN with a count or a budget.
    gain : ndarray of float64
        How much the cost would rise without each breakpoint. It is not a p-value.
    gain_share : ndarray or None
        With ``evidence=True``: each channel's share of each gain, ``(breakpoints, channels)``.
    earliest, latest : ndarray of int64 or None
        With ``evidence=True``: the ends of an interval for each position, both included.
    n_samples : int
        How many samples entered the cost.
    features : str or None
        With ``features="auto"``: what was chosen, ``"none"``, ``"motion"`` or ``"spectrogram"``.

    Examples
    --------
    >>> xcpd.detect([0, 0, 5, 5], penalty=1)
    Detection(breakpoints=array([2]), cost=0.0, penalty=1.0, gain=array([25.]))
    """

    breakpoints: Ints
    cost: float
    penalty: float
    gain: Floats
    gain_share: Floats | None = field(default=None, repr=False)
    earliest: Ints | None = field(default=None, repr=False)
    latest: Ints | None = field(default=None, repr=False)
    n_samples: int = field(default=0, repr=False)
    features: str | None = field(default=None, repr=False)


class Per(Enum):
    """What an output has one value for, in each series."""

    SERIES = auto()
    SAMPLE = auto()
    BREAKPOINT = auto()
    BREAKPOINT_AND_CHANNEL = auto()


class Output(NamedTuple):
    """One variable of a result."""

    long_name: str
    dtype: type[np.generic]
    per: Per
    fill: float
    """Its value for a series that failed, and after the last breakpoint."""
    read: Callable[[Detection], ArrayLike] | None
    """None for the two that a `Detection` does not hold, and that the block makes itself."""
    needs_evidence: bool = False
    needs_choice: bool = False
    """Whether it exists only with ``features="auto"``."""


OUTPUTS = {
    "segment": Output("segment number", np.int32, Per.SAMPLE, -1, None),
    "n_breakpoints": Output(
        "number of breakpoints", np.int64, Per.SERIES, -1, lambda one: len(one.breakpoints)
    ),
    "gain": Output(
        "rise in cost without the breakpoint",
        np.float64,
        Per.BREAKPOINT,
        math.nan,
        attrgetter("gain"),
    ),
    "cost": Output("sum of segment costs", np.float64, Per.SERIES, math.nan, attrgetter("cost")),
    "penalty": Output(
        "penalty for each breakpoint", np.float64, Per.SERIES, math.nan, attrgetter("penalty")
    ),
    "n_samples": Output(
        "number of samples that entered the cost", np.int64, Per.SERIES, 0, attrgetter("n_samples")
    ),
    "status": Output("outcome of the segmentation", np.int8, Per.SERIES, 0, None),
    "features": Output(
        "features that were chosen",
        np.int8,
        Per.SERIES,
        -1,
        lambda one: FEATURE_CHOICES.index(str(one.features)),
        needs_choice=True,
    ),
    "breakpoint_index": Output(
        "first sample of the new segment", np.int64, Per.BREAKPOINT, -1, attrgetter("breakpoints")
    ),
    "gain_share": Output(
        "the channel's share of the gain",
        np.float64,
        Per.BREAKPOINT_AND_CHANNEL,
        math.nan,
        attrgetter("gain_share"),
        needs_evidence=True,
    ),
    "earliest": Output(
        "first sample of the interval for the breakpoint",
        np.int64,
        Per.BREAKPOINT,
        -1,
        attrgetter("earliest"),
        needs_evidence=True,
    ),
    "latest": Output(
        "last sample of the interval for the breakpoint",
        np.int64,
        Per.BREAKPOINT,
        -1,
        attrgetter("latest"),
        needs_evidence=True,
    ),
}
"""In the order in which a result lists them."""


def outputs_of(*, evidence: bool, choice: bool = False) -> dict[str, Output]:
    return {
        name: each
        for name, each in OUTPUTS.items()
        if (evidence or not each.needs_evidence) and (choice or not each.needs_choice)
    }
