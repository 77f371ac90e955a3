"""Seeded synthetic signals, with their true breakpoints."""

from xcpd.datasets._archives import archive, gait_archive
from xcpd.datasets._series import (
    gait,
    piecewise_constant,
    piecewise_gaussian,
    piecewise_linear,
    piecewise_periodic,
)

__all__ = [
    "archive",
    "gait",
    "gait_archive",
    "piecewise_constant",
    "piecewise_gaussian",
    "piecewise_linear",
    "piecewise_periodic",
]
