"""The samples of one series: putting them in order, on a grid, and on one clock with others."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from xcpd._core.time_units import SECOND
from xcpd._reading.counters import on_grid
from xcpd._reading.errors import ReadingError
from xcpd._reading.roles import go_one_way

# A counter that leaps would fill the memory with lost samples. Beyond this round number of rows for
# each sample, the lost rows stay absent.
_MOST_ROWS_PER_SAMPLE = 100
# A clock that is put back repeats some times. Up to this share of the rows, as in a year with an
# hour of daylight saving, they are sorted with a warning. More suggests a restart.
_MOST_OVERLAP = 0.05
_LATE_ROWS = 16  # packets that overtake each other are out of order by fewer rows than this


@dataclass(frozen=True)
class Samples:
    times: np.ndarray
    """Dates or durations, in nanoseconds."""
    values: dict[str, np.ndarray]
    rate: float | None = None
    """The samples a second, if every time is a multiple of the interval."""

    def __len__(self) -> int:
        return len(self.times)

    def take(self, rows: np.ndarray | slice) -> "Samples":
        values = {name: column[rows] for name, column in self.values.items()}
        return replace(self, times=self.times[rows], values=values)

    @property
    def ticks(self) -> np.ndarray:
        return self.times.view(np.int64)


def in_order(samples: Samples, warnings: list[str]) -> Samples:
    """Sort by time. Samples with one stamp keep their order, reversed if the newest come first."""
    steps = np.diff(samples.ticks)
    if np.count_nonzero(steps < 0) > np.count_nonzero(steps > 0):
        samples = samples.take(slice(None, None, -1))
    if (np.diff(samples.ticks) >= 0).all():
        return samples
    if go_one_way(steps):
        _check_overlap(samples, warnings)
    return samples.take(np.argsort(samples.ticks, kind="stable"))


def _check_overlap(samples: Samples, warnings: list[str]) -> None:
    """Sorting would shuffle together two runs that cover the same times."""
    rows = np.flatnonzero(~pd.DataFrame({"": samples.ticks, **samples.values}).duplicated())
    ticks = samples.ticks[rows]
    runs = np.cumsum(np.r_[0, np.diff(ticks) < 0])
    switches = np.count_nonzero(np.diff(runs[np.argsort(ticks, kind="stable")]))
    if switches <= _LATE_ROWS * runs[-1]:
        return
    row = int(np.diff(ticks).argmin())
    before, after = pd.Series(samples.times[rows[row : row + 2]])
    problem = f"its clock goes back from {before} to {after}, and covers those times again"
    if switches > 2 * _MOST_OVERLAP * len(ticks):
        raise ReadingError(
            f"{problem}; name the column that tells the runs apart with `series=`, "
            "or split the file there"
        )
    warnings.append(f"{problem}; the rows were sorted")


def filled(samples: Samples) -> Samples:
    """Start counted samples at zero, drop the repeats, and give each lost one a row of NaN."""
    if samples.rate is None:
        return samples
    counts = np.round((samples.ticks - samples.ticks[0]) * (samples.rate / SECOND)).astype(np.int64)
    if counts[-1] >= _MOST_ROWS_PER_SAMPLE * len(counts):
        return Samples(samples.times - samples.times[0], samples.values)
    counts, firsts = np.unique(counts, return_index=True)
    times = on_grid(np.arange(counts[-1] + 1), samples.rate)
    return Samples(times, _scattered(samples.take(firsts), counts, len(times)), samples.rate)


def _scattered(samples: Samples, rows: np.ndarray, length: int) -> dict[str, np.ndarray]:
    values = {name: np.full(length, np.nan) for name in samples.values}
    for name, column in samples.values.items():
        values[name][rows] = column
    return values


def without_repeats(samples: Samples) -> Samples:
    """Keep the first of each counted sample."""
    if samples.rate is None:
        return samples
    return samples.take(np.unique(samples.ticks, return_index=True)[1])


def joined(sensors: list[Samples]) -> Samples:
    """Put sensors on the clock of the fastest, each sample of the others at its nearest row.

    Where the fastest has no rows, as before it starts, the next fastest supplies them.
    """
    if len(sensors) == 1:
        return sensors[0]
    rates = {sensor.rate for sensor in sensors}
    rate = rates.pop() if len(rates) == 1 else None
    ticks = [_spread(sensor.ticks) for sensor in sensors]
    clock = _common_clock(ticks) if rate is None else np.unique(np.concatenate(ticks))
    values: dict[str, np.ndarray] = {}
    for sensor, own in zip(sensors, ticks, strict=True):
        values |= _placed(sensor, _rows_for(own, clock), len(clock))
    return Samples(clock.view(sensors[0].times.dtype), values, rate)


def _interval(ticks: np.ndarray) -> float:
    return float(np.median(np.diff(ticks))) if len(ticks) > 1 else np.inf


def _spread(ticks: np.ndarray) -> np.ndarray:
    """Space out the samples that share a stamp, so that each can have a row of its own."""
    stamps, firsts, counts = np.unique(ticks, return_index=True, return_counts=True)
    if len(stamps) in (1, len(ticks)):
        return ticks
    usual = _interval(stamps)
    room = np.minimum(np.append(np.diff(stamps), usual), usual)
    places = np.arange(len(ticks)) - np.repeat(firsts, counts)
    return ticks + (places * np.repeat(room / counts, counts)).astype(np.int64)


def _common_clock(ticks: list[np.ndarray]) -> np.ndarray:
    fastest, *others = sorted(ticks, key=lambda own: (_interval(own), -len(own)))
    clock = fastest
    for own in others:
        is_far = np.abs(clock[_nearest(own, clock)] - own) >= _interval(fastest)
        clock = np.sort(np.concatenate([clock, own[is_far]]))
    return clock


def _nearest(ticks: np.ndarray, clock: np.ndarray) -> np.ndarray:
    after = np.minimum(np.searchsorted(clock, ticks), len(clock) - 1)
    before = np.maximum(after - 1, 0)
    return np.where(np.abs(ticks - clock[before]) <= np.abs(clock[after] - ticks), before, after)


def _rows_for(ticks: np.ndarray, clock: np.ndarray) -> np.ndarray:
    """The nearest rows. With jitter two samples may want the same, and the later then moves on."""
    nearest, places = _nearest(ticks, clock), np.arange(len(ticks))
    free = np.maximum.accumulate(nearest - places) + places
    following = np.minimum(nearest + 1, len(clock) - 1)
    is_close = clock[following] - ticks <= 2 * _interval(clock)
    return np.where((free > nearest) & is_close, following, nearest)


def _placed(samples: Samples, rows: np.ndarray, length: int) -> dict[str, np.ndarray]:
    """Scatter samples to their rows, and average any that still share one."""
    if (np.diff(rows) > 0).all():
        return _scattered(samples, rows, length)
    means = pd.DataFrame(samples.values, index=rows).groupby(level=0).mean().reindex(range(length))
    return {name: means[name].to_numpy() for name in samples.values}


def interleaved_sensors(samples: Samples) -> list[Samples]:
    """Split a table in which each row holds one sensor's values, and leaves the others' empty."""
    groups: dict[bytes, list[str]] = {}
    for name, column in samples.values.items():
        groups.setdefault(np.packbits(np.isnan(column)).tobytes(), []).append(name)
    present = [~np.isnan(samples.values[names[0]]) for names in groups.values()]
    if samples.rate or len(groups) < 2 or np.sum(present, axis=0).max() > 1:
        return [samples]
    return [
        Samples(samples.times[rows], {name: samples.values[name][rows] for name in names})
        for names, rows in zip(groups.values(), present, strict=True)
        if rows.any()
    ]
