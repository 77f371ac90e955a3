"""The nominal step of an imperfect clock, and the rows that it shows to be lost.

Everything here works on the steps between successive labels, which are not negative. The constants
are round numbers, chosen for the purposes that their comments give.
"""

import math
from typing import NamedTuple

import numpy as np

from xcpd._core.types import Floats, Ints

# Steps from half the median to 1.75 times it are single ones: neither repeats nor doubled by a
# loss.
_SINGLE_STEPS = 0.5, 1.75
# A clock keeps to a rate if 60% of its steps are within 40% of the nominal one. Of the steps
# between events at random times, about 30% are.
_LEAST_REGULAR_SHARE, _REGULAR_WITHIN = 0.6, 0.4
_GRID_TOLERANCE = 0.01  # in steps: how far from a whole multiple a step on an exact grid may be
# Fewer equal labels than this share are repeated samples, which take no time. More mean that the
# labels are rounded, so that each stands for a sample of its own.
_MOST_REPEATS = 0.05
# A late sample is followed by samples that catch up, and a lost one is not. So a loss counts only
# if the clock is still ahead after so many packets.
_PACKETS_TO_CATCH_UP = 16
_LONGEST_COUNTED_LOSS = 8  # packets; after a longer gap the clock may have been set anew

# Samples that are stamped on arrival come in packets: short steps, then a long one.
_LONG_OVER_SHORT = 2.5  # a step this many times the lower quartile may end a packet
_FEWEST_PACKETS = 4
_PACKETS_PER_ESTIMATE = (
    8  # the rate is measured over runs of so many packets, to average out delays
)
_LONGEST_PACKET_SECONDS = 2.0  # a longer cycle is a sensor that pauses, or a working week
# Random losses lengthen the mean step too. So it must be 4 times the short steps, or 1.75 times if
# three packets in four have the same size.
_BURST_RATIO, _RATIO_OF_EQUAL_PACKETS, _EQUAL_PACKETS = 4.0, 1.75, 0.75
_LEAST_LOST_SHARE_OF_PACKET = 0.75  # less is a delay, since packets are lost whole


class Rate(NamedTuple):
    step: float
    """The nominal step between samples, in the labels' unit; 0 if all labels are equal."""
    steady: bool = True
    """False if the clock keeps to no rate. `step` is then the median."""
    packet: int = 1
    """How many samples are stamped together."""

    def lost(self, steps: Floats) -> Ints:
        """How many samples are absent in each step."""
        if not self.step:
            return np.zeros(len(steps), np.int64)
        lost = np.rint(steps / self.step) - 1
        if self.steady and lost.max() > 0:
            lost = np.minimum(lost, np.rint(self._lasting_lead(steps)))
        if self.packet > 1:
            lost[lost < _LEAST_LOST_SHARE_OF_PACKET * self.packet] = 0
            last = lost[-self.packet :]  # the last packet may be cut short, and cannot catch up
            last[last <= self.packet] = 0
        return lost.clip(0, 2.0**62).astype(np.int64)

    def _lasting_lead(self, steps: Floats) -> Floats:
        """By how many samples each step puts the clock ahead of the row count, and keeps it so."""
        # Imported here because an even clock, the usual case, should not wait for it.
        from scipy.ndimage import minimum_filter1d

        lead = np.concatenate([[0], np.cumsum(steps / self.step - 1)])
        size = _PACKETS_TO_CATCH_UP * self.packet
        least_ahead = minimum_filter1d(lead, size, origin=-(size // 2), mode="nearest")
        return least_ahead[1:] - lead[:-1]


def measure_rate(steps: Floats, unit: float | None) -> Rate:
    """`unit` is the seconds in the labels' unit, if that is known."""
    if not steps.any():
        return Rate(0.0, steady=False)
    longest_packet = math.inf if unit is None else _LONGEST_PACKET_SECONDS / unit
    rate = _rate_of_packets(steps, longest_packet) or _rate_of_samples(steps[steps > 0])
    return _refined(rate, steps) if rate.steady else rate


def _rate_of_samples(steps: Floats) -> Rate:
    """A first estimate, for samples that are stamped one by one. No step is 0."""
    multiples = steps / steps.min()
    if np.abs(multiples - np.rint(multiples)).max() < _GRID_TOLERANCE:
        counts = np.unique(np.rint(multiples), return_counts=True)[1]
        if counts[0] > counts[1:].max(initial=0):  # an exact grid, however much of it is lost
            return Rate(float(steps.min()))
    median = float(np.quantile(steps, 0.5, method="lower"))
    low, high = _SINGLE_STEPS
    step = median
    for _ in range(2):  # the median is off centre if the jitter is not symmetric
        step = float(steps[(steps > low * step) & (steps < high * step)].mean())
    if np.mean(np.abs(steps / step - 1) <= _REGULAR_WITHIN) >= _LEAST_REGULAR_SHARE:
        return Rate(step)
    return Rate(median, steady=False)


def _rate_of_packets(steps: Floats, longest_packet: float) -> Rate | None:
    """A first estimate, for samples that are stamped in bursts or by a coarse clock; else None."""
    short = float(np.quantile(steps, 0.25, method="lower"))
    step = _LONG_OVER_SHORT * short
    for _ in range(2):  # the second round finds the packets' ends with the step from the first
        ends = np.flatnonzero(steps > step)
        if len(ends) < _FEWEST_PACKETS:
            return None
        step = _median_mean_step(steps, ends)
    sizes = np.diff(ends)
    packet = int(np.median(sizes))
    equal = np.mean(sizes == packet) >= _EQUAL_PACKETS
    bunched = step >= short * (_RATIO_OF_EQUAL_PACKETS if equal else _BURST_RATIO)
    if short == 0 or (bunched and step * packet <= longest_packet):
        return Rate(step, packet=max(2, packet))
    return None


def _median_mean_step(steps: Floats, ends: Ints) -> float:
    """The mean step in each run of packets; and the median of those, which ignores gaps."""
    limits = ends[:: max(1, min(_PACKETS_PER_ESTIMATE, len(ends) // _PACKETS_PER_ESTIMATE))]
    return float(np.median(np.add.reduceat(steps, limits)[:-1] / np.diff(limits)))


def _refined(rate: Rate, steps: Floats) -> Rate:
    """The time that has passed, over the number of samples that were due in it."""
    lost = rate.lost(steps)
    counted = lost <= _LONGEST_COUNTED_LOSS * rate.packet
    if rate.packet > 1:  # count whole packets only
        ends = np.flatnonzero(steps > rate.step)
        if len(ends) < _FEWEST_PACKETS:
            return rate
        counted[: ends[0]] = counted[ends[-1] :] = False
        # A lost packet had the usual size, which its step shows only to within the delays.
        lost = np.rint(lost / rate.packet).astype(np.int64) * rate.packet
    elif np.mean(steps == 0) < _MOST_REPEATS:
        counted &= steps > 0
    return rate._replace(step=float(steps[counted].sum() / (1 + lost[counted]).sum()))
