"""Calibrating every series of a block."""

from typing import NamedTuple

import numpy as np

from xcpd._calibration.independent import calibrate
from xcpd._calibration.robust import calibrate_robustly
from xcpd._core.errors import SeriesError
from xcpd._core.types import Bools, Floats, Ints
from xcpd._solvers.problems import Problems


class Calibrations(NamedTuple):
    """The fields of `Calibration`, with a line for each series."""

    problems: Problems
    scale: Floats
    """What `Problem.unit` is."""
    unit: Floats
    parameters: Ints
    overlap: Floats
    copies: Ints
    taken: Bools
    """The series that could be calibrated. For the others, the rest is undefined."""


def calibrate_block(problems: Problems, robust: bool) -> Calibrations:
    """`calibrate`, or `calibrate_robustly`, of each series."""
    values, taken = problems.values.copy(), np.zeros(len(problems), bool)
    scale, unit, overlap = np.ones((3, len(problems)))
    parameters, copies = np.ones((2, len(problems)), np.int64)
    for i in np.flatnonzero(problems.lengths).tolist():
        try:
            one = (calibrate_robustly if robust else calibrate)(problems.problem(i))
        except SeriesError:
            continue
        values[i, : problems.lengths[i]] = one.problem.source.whole().values
        scale[i], unit[i], parameters[i] = one.problem.unit, one.unit, one.parameters
        overlap[i], copies[i], taken[i] = one.noise.overlap, one.noise.copies, True
    return Calibrations(
        problems.with_values(values), scale, unit, parameters, overlap, copies, taken
    )
