"""Calibrating every series of a block."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xcpd._calibration.gains import NullGains, null_gains
from xcpd._calibration.noise_model import STRETCH, STRETCHES, Sampled
from xcpd._calibration.rule import assess
from xcpd._core.noise import HUGE
from xcpd._solvers.problems import Problems


class Calibrations(NamedTuple):
    problems: Problems
    """The problems to search. A series that must be calibrated on its own is left out."""
    gains: NullGains


@np.errstate(over="ignore", invalid="ignore")  # a series that is left out may hold anything
def calibrate_block(problems: Problems, *, robust: bool) -> Calibrations:
    """What `calibrate` gives for each series, bit for bit."""
    largest = np.fmax.reduce(np.abs(problems.values), axis=(1, 2), initial=0)
    problems = problems.only((problems.lengths <= STRETCH * STRETCHES) & (largest <= HUGE))
    source, cost = problems.source, problems.cost
    times = problems.lost.counted_in(np.arange(source.values.shape[1]))
    sampled = Sampled.of(times, source.lengths, source.lengths)
    found = assess(source, sampled, cost, lambda v: problems.with_values(v).signal, robust=robust)
    treated = found.treatment.apply(source, sampled.times)
    problems = replace(problems, source=treated)
    gains = null_gains(found, problems.signal, cost, problems.segment_costs, robust=robust)
    measured = np.isfinite(gains.unit * gains.scale) & (gains.scale > 0)
    return Calibrations(problems.only(measured), gains)
