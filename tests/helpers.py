"""Inputs and probes that several test files use."""

import contextlib
from pathlib import Path

import dask
import numpy as np
import xarray as xr

import xcpd


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def steps(levels, length, channels=None, seed=0):
    """Unit noise around levels that each last `length` samples."""
    signal = np.repeat(np.asarray(levels, float), length)
    if channels is None:
        return signal + noise(len(signal), seed=seed)
    return signal[:, None] + noise(len(signal), channels, seed=seed)


def found(signal, **options):
    return xcpd.detect(signal, **options).breakpoints.tolist()


def listed(result):
    """The breakpoints of each series, without padding."""
    rows = result.breakpoint_index.values.reshape(result.status.size, -1)
    return [row[row >= 0].tolist() for row in rows]


def trials(n_trials=6, n_samples=240):
    """Two variables with padding, lost packets, a dead channel, and coordinates."""
    made = xcpd.datasets.archive("constant", n_trials, n_samples, 5, 3, noise=0.3)
    values = made.signal.values.copy()
    values[1, -30:] = values[2, :17] = values[2, 100:105] = np.nan
    values[3, :, 1] = values[0, 50:53, 4] = np.nan
    dims = ("trial", "time", "channel")
    return xr.Dataset(
        {"acc": (dims, values[..., :3]), "load": (dims[:2], values[..., 4])},
        coords={
            "trial": np.array([f"t{i}" for i in range(n_trials)], object),
            "time": np.datetime64("2024-05-01", "ns") + np.arange(n_samples) * 10**7,
            "age": ("trial", 20 + np.arange(n_trials)),
        },
        attrs={"site": "lab"},
    )


def assert_same(actual, expected):
    """Bit for bit, but for the padding of the breakpoint dimension."""

    def trimmed(result):
        result = result.compute()
        return result.isel(breakpoint=slice(int(result.n_breakpoints.values.max(initial=0))))

    xr.testing.assert_equal(trimmed(actual), trimmed(expected))


@contextlib.contextmanager
def nothing_computed():
    def refuse(*args, **kwargs):
        raise AssertionError("something was computed")

    with dask.config.set(scheduler=refuse):
        yield


def snapshot(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


class CountedSearch(xcpd.searches.Pelt):
    """Leaves a line in a file for each series that it searches, in whichever process."""

    def __init__(self, log):
        object.__setattr__(self, "log", Path(log))
        self.log.touch()

    def with_penalty(self, problem, penalty):
        with self.log.open("a") as log:
            log.write("searched\n")
        return super().with_penalty(problem, penalty)

    def count(self):
        return len(self.log.read_text().splitlines())
