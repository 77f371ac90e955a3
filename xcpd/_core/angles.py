"""Angles: the units that they come in, and arithmetic that wraps."""

import math
import re

import numpy as np

from xcpd._core.types import Floats

_PERIODS = {
    **dict.fromkeys(("rad", "radian"), math.tau),
    **dict.fromkeys(("mrad", "milliradian"), 1000 * math.tau),
    **dict.fromkeys(("°", "º", "deg", "degree", "arcdeg", "arcdegree"), 360.0),
    **dict.fromkeys(("arcmin", "arcminute"), 360.0 * 60),
    **dict.fromkeys(("arcsec", "arcsecond"), 360.0 * 3600),
    **dict.fromkeys(("gon", "grad", "grade", "gradian"), 400.0),
    **dict.fromkeys(("turn", "revolution", "cycle", "circle"), 1.0),
}
"""One full turn, in each of the units of angle that UDUNITS and pint have in common use."""
_BEARING = (
    "north|east|south|west|true|magnetic|mag|azimuth|(?:anti|counter)?clockwise|c?cw|"
    "from|to|of|relative|[neswtm]"
)
"""Words that only say where an angle is measured from, as in "degrees_true" or "degreeN"."""
_ANGLE = re.compile(
    rf"(?:(?:decimal|angular|arc) ?)?({'|'.join(_PERIODS)})s?(?:{_BEARING})?(?: (?:{_BEARING}))*"
)
_NO_UNITS = ("", "1", "-", "none", "dimensionless", "unitless", "unknown")


def period_of(units: str | None) -> float | None:
    """One full turn in these units. None if they are not those of an angle."""
    match = _ANGLE.fullmatch(re.sub(r"[\s_,.()\[\]]+", " ", str(units).lower()).strip())
    return _PERIODS[match[1]] if match else None


def are_stated(units: str | None) -> bool:
    """Whether a ``units`` attribute says anything."""
    return str(units).strip().lower() not in _NO_UNITS


def on_unit_circle(angles: Floats, period: Floats | float) -> tuple[Floats, Floats]:
    """The cosines and the sines. Whole turns are removed first, so that 360° is exactly 0°."""
    radians = np.remainder(angles, period) * (math.tau / period)
    return np.cos(radians), np.sin(radians)


def shorter_arc(differences: Floats, period: float) -> Floats:
    """The same differences of angles, within half a turn of 0."""
    return differences - period * np.rint(differences / period)
