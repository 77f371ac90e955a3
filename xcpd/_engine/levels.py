"""The level of each channel in each segment, from sums that can be merged."""

import math
from dataclasses import dataclass

import numpy as np

from xcpd._core.recording import Recording
from xcpd._core.types import Floats, Ints
from xcpd._engine.settings import Settings

_BLOCK_VALUES = 1 << 14
"""Sums are taken over blocks of this round size, whatever the workspace, so they round alike."""
_FIELDS = range(8)
COUNT, WEIGHT, TIME, VALUE, TIME_SQUARES, PRODUCTS, SQUARES, ROUGHNESS = _FIELDS
"""The first axis of an array of moments. `TIME` and `VALUE` are weighted means, and the next three
are sums about those. `ROUGHNESS` is the sum of the squared first differences."""


@dataclass(frozen=True)
class Levels:
    moments: Floats
    """``(segments, fields, columns)``. An angle has two columns: its cosine, and later its sine."""
    boundaries: Floats
    """The time of each breakpoint."""

    @classmethod
    def of(cls, recording: Recording, settings: Settings, breakpoints: Ints) -> "Levels":
        """Measure the values that are present, in a recording with the input's columns."""
        channels, lost = settings.channels, settings.clock.lost
        periods = np.array(settings.cost.traits(channels).periods)
        columns = channels * (2 if len(periods) else 1)
        moments = np.zeros((len(breakpoints) + 1, len(_FIELDS), columns))
        boundaries, length = np.zeros(len(breakpoints)), max(1, _BLOCK_VALUES // columns)
        for block in range(recording.start // length * length, recording.stop, length):
            start, stop = max(block, recording.start), min(block + length, recording.stop)
            table, positions = recording.read(start, stop), np.arange(start, stop)
            values = table[:, :channels]
            if len(periods):
                radians = values * (math.tau / periods)
                values = np.hstack([np.cos(radians), np.sin(radians)])
            times = table[:, channels] if settings.timed else lost.counted_in(positions)
            weights = table[:, -1] if settings.weighted else np.ones(len(table))
            inside = (breakpoints >= start) & (breakpoints < stop)
            boundaries[inside] = times[breakpoints[inside] - start]
            segments = np.searchsorted(breakpoints, positions, "right")
            met = slice(segments[0], segments[-1] + 1)
            moments[met] = merged(
                moments[met], _moments(values, times, weights, segments - segments[0])
            )
        return cls(moments, boundaries)


def _moments(values: Floats, times: Floats, weights: Floats, segments: Ints) -> Floats:
    """Those of one block, for its segments, which are numbered from 0."""
    count = segments[-1] + 1
    moments = np.zeros((count, len(_FIELDS), values.shape[1]))
    for column, fields in zip(values.T, moments.T, strict=True):
        present = ~np.isnan(column) & (weights > 0)
        value, time, weight, segment = (x[present] for x in (column, times, weights, segments))
        fields[COUNT] = np.bincount(segment, minlength=count)
        fields[WEIGHT] = np.bincount(segment, weight, count)
        for field, terms in ((TIME, time), (VALUE, value)):
            fields[field] = ratio(np.bincount(segment, weight * terms, count), fields[WEIGHT])
            terms -= fields[field, segment]
        steps = np.diff(value, prepend=0) * (np.diff(segment, prepend=-1) == 0)
        for field, terms in (
            (TIME_SQUARES, time**2),
            (PRODUCTS, time * value),
            (SQUARES, value**2),
            (ROUGHNESS, steps**2),
        ):
            fields[field] = np.bincount(segment, weight * terms, count)
    return moments


def merged(left: Floats, right: Floats) -> Floats:
    """The moments of two sets of samples together."""
    pairs = np.moveaxis(np.stack([left, right]), -2, 1)
    return np.moveaxis(grouped(pairs, np.zeros(1, np.int64))[0], 0, -2)


def grouped(moments: Floats, starts: Ints) -> Floats:
    """The moments of each run of consecutive segments. The runs begin at `starts`."""
    groups = np.add.reduceat(moments, starts)
    member_of = np.searchsorted(starts, np.arange(len(moments)), "right") - 1
    weights, offsets = moments[:, WEIGHT], []
    for field in (TIME, VALUE):
        sums = np.add.reduceat(weights * moments[:, field], starts)
        groups[:, field] = ratio(sums, groups[:, WEIGHT])
        offsets.append(moments[:, field] - groups[member_of, field])
    later, higher = offsets
    groups[:, TIME_SQUARES] += np.add.reduceat(weights * later * later, starts)
    groups[:, PRODUCTS] += np.add.reduceat(weights * later * higher, starts)
    groups[:, SQUARES] += np.add.reduceat(weights * higher * higher, starts)
    return groups


def ratio(above: np.ndarray, below: Floats) -> Floats:
    """It is 0 where there is nothing to divide by."""
    return np.divide(above, below, out=np.zeros(np.shape(above)), where=below > 0)
