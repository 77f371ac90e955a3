"""The README's job on real recordings, from zarr to zarr, against only reading and writing them.

The archive is of the size and kind of a study of daily life: six minutes of an accelerometer and a
gyroscope at the lower back, at 50 Hz, with a change of activity every few seconds.
"""

import argparse
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import dask
import numpy as np
import xarray as xr

import xcpd
from benchmarks.archive import write_plain_labels
from benchmarks.common import machine, print_table

RECORDINGS, SAMPLES, RECORDINGS_PER_CHUNK = 244, 18_000, 8
INTERVAL = np.timedelta64(20, "ms")
DIMS = ("recording", "time", "channel")


def lower_back_trials(data: Path) -> list[np.ndarray]:
    """Every public trial as ``(samples, 6)``. Its even and its odd samples are two at 50 Hz."""
    trials = []
    for name in ("gait_uturn", "walking_bouts"):
        archive = xr.open_zarr(data / f"{name}.zarr", consolidated=False).compute()
        values = np.concatenate([archive.acc[..., :3], archive.gyr[..., :3]], axis=2)
        for trial, length in zip(values, archive.length.values, strict=True):
            # The two sets are in different units.
            trial = trial[:length] / np.nanstd(values, axis=(0, 1))
            trials += [trial[::2], trial[1::2]]
    return trials


def create(path: Path, trials: list[np.ndarray], lengths: np.ndarray) -> None:
    """Each recording is trials drawn at random and joined end to end, padded with NaN."""
    random = np.random.default_rng(0)
    values = np.full((len(lengths), lengths.max(), 6), np.nan, np.float32)
    for recording, length in zip(values, lengths, strict=True):
        start = 0
        while start < length:
            trial = trials[random.integers(len(trials))][: length - start]
            # With a gain of its own, a trial that is drawn twice does not compress to nothing.
            recording[start : start + len(trial)] = trial * random.uniform(0.95, 1.05, 6)
            start += len(trial)
    archive = xr.Dataset(
        {"acc": (DIMS, values[..., :3]), "gyr": (DIMS, values[..., 3:])},
        {"time": np.arange(lengths.max()) * INTERVAL},
    )
    archive.chunk(recording=RECORDINGS_PER_CHUNK).to_zarr(path, consolidated=False)


def segment(path: Path, features: str, threads: int = 2) -> None:
    out = tempfile.mkdtemp(dir=path.parent)  # removed with the archive, and not while it is timed
    with dask.config.set(num_workers=threads):
        xr.open_zarr(path, consolidated=False).cpd.segment(features=features).cpd.to_zarr(out)


def read_and_write(path: Path, threads: int = 2) -> None:
    write_plain_labels(path, tempfile.mkdtemp(dir=path.parent), threads)


def best_of_turns(jobs: dict[str, Callable[[], Any]], rounds: int) -> dict[str, float]:
    """The jobs take turns, so that a slow spell of the machine falls on all of them alike."""
    seconds: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(rounds + 1):
        for name, job in jobs.items():
            began = time.perf_counter()
            job()
            seconds[name].append(time.perf_counter() - began)
    return {name: min(times[1:]) for name, times in seconds.items()}  # the first may compile


def main_job(path: Path, rounds: int) -> Iterator[Any]:
    jobs: dict[str, Callable[[], Any]] = {"read": partial(read_and_write, path)}
    jobs["read alone"] = partial(read_and_write, path, threads=1)
    for features in ("motion", "spectrogram"):
        jobs[features] = partial(segment, path, features)
        jobs[f"{features} alone"] = partial(segment, path, features, threads=1)
    seconds = best_of_turns(jobs, rounds)
    archive = xr.open_zarr(path, consolidated=False)
    gain = f"{seconds['read alone'] / seconds['read']:.2f}×"
    yield "only reading, and writing labels", f"{seconds['read']:.2f} s", "1", gain, "", ""
    for features in ("motion", "spectrogram"):
        yield (
            f'`features="{features}"`',
            f"{seconds[features]:.2f} s",
            f"**{seconds[features] / seconds['read']:.1f}×**",
            f"{seconds[f'{features} alone'] / seconds[features]:.2f}×",
            f"{archive.nbytes / 1e6 / seconds[features] / 2:.0f} MB/s",
            f"{float(xcpd.segment(archive, features=features).n_breakpoints.mean()):.0f}",
        )


def padding(folder: Path, trials: list[np.ndarray], rounds: int) -> Iterator[Any]:
    """Two archives with the same number of samples, of which one is mostly padding."""
    uneven = np.geomspace(900, 90_000, RECORDINGS).astype(int)
    lengths = {
        "all of one length": np.full(RECORDINGS, int(uneven.mean())),
        "from 900 to 90,000 samples": np.random.default_rng(0).permutation(uneven),
    }
    jobs: dict[str, Callable[[], Any]] = {}
    for number, title in enumerate(lengths):
        create(path := folder / f"padded{number}", trials, lengths[title])
        loaded = xr.open_zarr(path, consolidated=False).compute()
        jobs[f"{title} in memory"] = partial(xcpd.segment, loaded, features="motion")
        jobs[f"{title} stored"] = partial(segment, path, "motion")
        jobs[f"{title} read"] = partial(read_and_write, path)
    seconds, even = best_of_turns(jobs, rounds), next(iter(lengths))
    for title, each in lengths.items():
        yield (
            title,
            f"{1 - each.mean() / each.max():.0%}",
            *(
                f"{seconds[f'{title} {job}'] / seconds[f'{even} {job}']:.2f}"
                for job in ("in memory", "stored", "read")
            ),
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of gait_uturn and walking_bouts")
    parser.add_argument("--rounds", type=int, default=7, help="how often each job is timed")
    arguments = parser.parse_args()
    trials = lower_back_trials(arguments.data)
    print(machine())
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        create(folder / "raw", trials, np.full(RECORDINGS, SAMPLES))
        header = ["Job", "Time", "Over the first", "Two threads over one", "A core", "Breakpoints"]
        print_table(header, main_job(folder / "raw", arguments.rounds))
        header = ["Recordings", "Padding", "In memory", "Zarr to zarr", "Only read and written"]
        print_table(header, padding(folder, trials, arguments.rounds))


if __name__ == "__main__":
    main()
