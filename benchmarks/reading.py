"""How the time and the memory of reading grow with the number of files.

Each job runs in a process of its own, on some files and on ten times as many.

python -m benchmarks.reading [FILES [ROWS]]
"""

import contextlib
import io
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import xcpd
from benchmarks.common import in_new_process, machine, peak_memory, print_table
from xcpd._front.cli import main

FACTOR = 10
CHANNELS = [f"{sensor}_{axis}" for sensor in ("acc", "gyr") for axis in "xyz"]


def write_files(folder: Path, count: int, rows: int) -> None:
    """Recordings at 100 Hz, with Unix times in milliseconds and lengths that differ by a fifth."""
    folder.mkdir()
    random = np.random.default_rng(0)
    for number in range(count):
        length = rows - int(random.integers(rows // 5))
        frame = pd.DataFrame(random.normal(size=(length, len(CHANNELS))).round(5), columns=CHANNELS)
        frame.index = 1_700_000_000_000 + 10 * np.arange(length)
        frame.to_csv(folder / f"walk{number:06}.csv", index_label="timestamp")


def parse_only(folder: Path) -> None:
    for file in folder.iterdir():
        pd.read_csv(file)


def open_only(folder: Path) -> None:
    xcpd.open_recordings(folder)


def open_and_reduce(folder: Path) -> None:
    xcpd.open_recordings(folder).mean("time").compute()


def import_files(folder: Path) -> None:
    with contextlib.redirect_stdout(io.StringIO()):
        assert main(["import", str(folder), f"{folder}.zarr", "--quiet"]) == 0


JOBS = {
    "pandas.read_csv alone": parse_only,
    "open_recordings": open_only,
    "open_recordings, and a mean": open_and_reduce,
    "xcpd import": import_files,
    "xcpd import, with nothing new": import_files,
}


def measure(job: Callable[[Path], None], folder: Path) -> tuple[float, int]:
    job(folder.with_name("warm-up"))  # so that loading the libraries is not timed
    began = time.perf_counter()
    job(folder)
    return time.perf_counter() - began, peak_memory()


def table_rows(few: Path, many: Path) -> Iterator[list[str]]:
    for name, job in JOBS.items():
        (short, small), (long, large) = (in_new_process(measure, job, each) for each in (few, many))
        times = [f"{short:.2f} s", f"{long:.2f} s", f"{long / short:.1f}"]
        memory = [f"{small / 1e6:.0f} MB", f"{large / 1e6:.0f} MB", f"{large / small:.2f}"]
        yield [name, *times, *memory]


def run(count: int = 100, rows: int = 6000) -> None:
    print(f"{machine()}; files of up to {rows:,} rows and {len(CHANNELS)} channels")
    with tempfile.TemporaryDirectory() as scratch:
        counts = {"warm-up": 2, "few": count, "many": FACTOR * count}
        for name, files in counts.items():
            write_files(Path(scratch, name), files, rows)
        sizes = [f"{count:,} files", f"{FACTOR * count:,} files", "ratio"]
        header = ["Job", *(f"{kind}, {size}" for kind in ("Time", "Memory") for size in sizes)]
        print_table(header, table_rows(Path(scratch, "few"), Path(scratch, "many")))


if __name__ == "__main__":
    run(*map(int, sys.argv[1:]))
