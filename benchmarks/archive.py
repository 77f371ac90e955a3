"""An archive from zarr to zarr: against merely reading and writing, and at ten times the size.

Also the time to start.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import dask.array
import numpy as np
import xarray as xr

import xcpd
from benchmarks.common import best_time, in_new_process, machine, peak_memory, print_table

BASE = {"series": 128, "samples": 60_000, "channels": 6, "chunk": 8}
LARGER = {
    "10 times the series": {"series": 1280},
    "10 times the length": {"samples": 600_000},
    "10 times the channels": {"channels": 60},
    "100,000 series of 500": {"series": 100_000, "samples": 500, "chunk": 1000},
}


def create(path: Path, series: int, samples: int, channels: int, chunk: int) -> None:
    """Some distinct series, repeated: the engine knows no difference, and it is quick to make."""
    distinct = max(chunk, 128 if samples * channels < 10**6 else 16)
    changes = max(1, samples // 2000)
    made = xcpd.datasets.archive("constant", distinct, samples, channels, changes).signal.values
    tiled = dask.array.tile(
        dask.array.from_array(made, (chunk, -1, -1), name=False), (series // distinct, 1, 1)
    )
    xr.Dataset({"signal": (("series", "time", "channel"), tiled)}).to_zarr(path, consolidated=False)


def segment(path: Path, threads: int = 2) -> None:
    signal = xr.open_zarr(path, consolidated=False).signal
    penalty = (signal.sizes["channel"] + 2) * np.log(signal.sizes["time"])
    with (
        dask.config.set(num_workers=threads),
        tempfile.TemporaryDirectory(dir=path.parent) as output,
    ):
        signal.cpd.segment(penalty=penalty).cpd.to_zarr(output)


def write_plain_labels(path: Path, output: str, threads: int = 2) -> None:
    """Decode every chunk, and write a label for each sample."""
    archive = xr.open_zarr(path, consolidated=False)

    def zeros(*blocks: np.ndarray) -> np.ndarray:
        return np.zeros(blocks[0].shape[:-1], np.int32) + (blocks[0][..., :1, 0] > -np.inf)

    labels = xr.apply_ufunc(
        zeros,
        *archive.data_vars.values(),
        input_core_dims=[["time", "channel"]] * len(archive.data_vars),
        output_core_dims=[["time"]],
        dask="parallelized",
        output_dtypes=[np.int32],
    )
    stored = labels.to_dataset(name="segment").drop_encoding()
    with dask.config.set(num_workers=threads):
        stored.to_zarr(output, mode="w", consolidated=False)


def read_and_write(path: Path) -> None:
    with tempfile.TemporaryDirectory(dir=path.parent) as output:
        write_plain_labels(path, output)


def measure(path: Path, patience: float) -> tuple[float, int]:
    channels = xr.open_zarr(path, consolidated=False).sizes["channel"]
    xcpd.warm_up(channels, penalty=1)
    if patience < 10:
        segment(path)
    return best_time(lambda: segment(path), patience)[0], peak_memory()


def sizes(folder: Path) -> Iterator[Any]:
    path = folder / "raw"
    create(path, **BASE)
    base, memory = in_new_process(measure, path, 5)
    segment(path)
    limit, single = (
        best_time(lambda: read_and_write(path), 3)[0],
        best_time(lambda: segment(path, 1), 5)[0],
    )
    yield "128 × 6e4 × 6", f"{base:.2f} s", "1", "1", f"{memory / 1e6:.0f} MB"
    yield "the same, only read and written", f"{limit:.2f} s", f"1 / {base / limit:.1f}", "", ""
    yield "the same, on one thread", f"{single:.2f} s", f"{single / base:.2f}", "", ""
    for title, change in LARGER.items():
        shutil.rmtree(path)
        create(path, **(shape := BASE | change))
        seconds, peak = in_new_process(measure, path, 10)
        each = (
            seconds / base * BASE["series"] * BASE["samples"] / (shape["series"] * shape["samples"])
        )
        yield (
            title,
            f"{seconds:.2f} s",
            f"{seconds / base:.1f}",
            f"{each:.2f}",
            f"{peak / 1e6:.0f} MB",
        )


def start_up(folder: Path) -> Iterator[Any]:
    shutil.copytree(
        Path(xcpd.__file__).parent, folder / "xcpd", ignore=shutil.ignore_patterns("*.nbc")
    )
    environment = os.environ | {"XDG_CACHE_HOME": str(folder / "cache")}

    def seconds(before: str, timed: str) -> str:
        code = f"import numpy, xarray; {before}; t = now(); {timed}; print(now() - t)"
        code = f"from time import perf_counter as now; {code}"
        run = subprocess.run(
            [sys.executable, "-c", code],
            cwd=folder,
            env=environment,
            capture_output=True,
            check=True,
        )
        return f"{float(run.stdout):.2f} s"

    before = "import xcpd; x = numpy.random.rand(2000, 6) + (numpy.arange(2000) > 900)[:, None]"
    yield "`import xcpd`, after xarray", seconds("pass", "import xcpd")
    yield "the first `detect`, with the default penalty", seconds(before, "xcpd.detect(x)")
    yield "the same in a later process", seconds(before, "xcpd.detect(x)")
    for features in ("motion", "spectrogram"):
        for compiled in folder.rglob("*.nbc"):
            compiled.unlink()
        call = f"xcpd.detect(x, features={features!r})"
        yield f"the first `detect`, with `{features}`", seconds(before, call)


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    print(machine())
    with tempfile.TemporaryDirectory() as folder:
        print_table(
            ["Archive", "Time", "Over the first", "For each sample", "Peak"], sizes(Path(folder))
        )
        print_table(["Start", "Time"], start_up(Path(folder)))


if __name__ == "__main__":
    main()
