"""The main job on recordings with imperfect clocks and failing sensors, against clean ones."""

import argparse
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from benchmarks import main_job
from benchmarks.common import machine, print_table

RECORDINGS = 96


def variants(clean: xr.Dataset) -> Iterator[tuple[str, xr.Dataset]]:
    random, shape = np.random.default_rng(0), clean.acc.shape[:2]
    rows = xr.DataArray(np.arange(shape[1]), dims="time")
    jitter = random.integers(-1000, 1000, shape) * np.timedelta64(1, "us")
    own = clean.assign_coords(time=(main_job.DIMS[:2], clean.time.values + jitter))
    kept = np.flatnonzero(random.random(shape[1]) > 0.01)
    yield "nothing", clean
    yield "1% of the rows are absent", clean.isel(time=kept)
    yield "each has its own clock, with jitter", own
    yield "both", own.isel(time=kept)
    yield "the gyroscope dies halfway", clean.assign(gyr=clean.gyr.where(rows < shape[1] // 2))
    yield "the gyroscope runs at half the rate", clean.assign(gyr=clean.gyr.where(rows % 2 == 0))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of gait_uturn and walking_bouts")
    parser.add_argument("--rounds", type=int, default=5, help="how often each job is timed")
    arguments = parser.parse_args()
    print(machine())
    with tempfile.TemporaryDirectory() as scratch:
        source, jobs = Path(scratch, "source"), {}
        trials = main_job.lower_back_trials(arguments.data)
        main_job.create(source, trials, np.full(RECORDINGS, main_job.SAMPLES))
        clean = xr.open_zarr(source, consolidated=False).compute().drop_encoding()
        for number, (name, archive) in enumerate(variants(clean)):
            path = Path(scratch, str(number))
            archive.chunk(recording=main_job.RECORDINGS_PER_CHUNK).to_zarr(path, consolidated=False)
            jobs[name] = partial(main_job.segment, path, "motion")
        seconds = main_job.best_of_turns(jobs, arguments.rounds)
    rows = (
        (name, f"{each:.2f} s", f"{each / seconds['nothing']:.1f}×")
        for name, each in seconds.items()
    )
    print_table(["What is wrong", "Time", "Over the first"], rows)


if __name__ == "__main__":
    main()
