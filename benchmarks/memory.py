"""Peak memory and time from zarr to zarr, for stores that Dask cannot simply rechunk.

Each run has a process of its own. The stores take about 8 GB of disk, and staging 4 GB more.
"""

import argparse
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import dask.array
import numpy as np
import xarray as xr

import xcpd
from benchmarks.common import in_new_process, machine, peak_memory, print_table


class Store(NamedTuple):
    title: str
    series: int
    samples: int
    changes: int
    time_chunk: int

    def tenth(self) -> "Store":
        if self.series > 1:
            return self._replace(
                title="a tenth of the series",
                series=self.series // 10,
                time_chunk=self.time_chunk * 10,
            )
        return self._replace(
            title="a tenth of the length", samples=self.samples // 10, changes=self.changes // 10
        )


WIDE = Store("2,800 series of 6e4 × 6, chunked (all, 400)", 2800, 60_000, 30, 400)
QUARTER = Store("700 series of 6e4 × 6, chunked (all, 1,600)", 700, 60_000, 30, 1600)
QUIET = Store(
    "40 series of 4.2e6 × 6 with no change, chunked (all, 28,000)", 40, 4_200_000, 0, 28_000
)
LONG = Store("one series of 5e7 × 6 with 5,000 changes", 1, 50_000_000, 5000, 1_000_000)


def create(store: Store, path: Path) -> None:
    made = xcpd.datasets.archive(
        "constant", store.series, store.samples, 6, store.changes,
        chunks={"series": -1 if store.series < 100 else 280, "time": max(store.time_chunk, 4000)},
    )  # fmt: skip
    made[["signal"]].chunk(series=-1, time=store.time_chunk).to_zarr(path, consolidated=False)


def job(path: Path, cluster: bool, way: str, named: bool) -> tuple[float, int, int, str]:
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch, ExitStack() as stack:
        dask.config.set({"temporary-directory": scratch})
        if cluster:
            from distributed import Client

            options: dict[str, Any] = {"host": "127.0.0.1", "dashboard_address": None}
            client = stack.enter_context(Client(n_workers=2, threads_per_worker=1, **options))
        began = time.perf_counter()
        signal = xr.open_zarr(path, consolidated=False).signal
        if way in ("tasks", "p2p"):
            signal.data = signal.data.rechunk({0: 40, 1: -1}, method=way)
        penalty = "auto" if named else 8 * np.log(signal.sizes["time"])
        options = {"penalty": penalty, "memory": "256MB", "staging": way != "reread"}
        signal.cpd.segment(**options).cpd.to_zarr(Path(scratch, "labels"))
        seconds = time.perf_counter() - began
        peak = max(client.run(peak_memory).values()) if cluster else peak_memory()
        count = int(xcpd.open_segmentation(Path(scratch, "labels")).n_breakpoints.sum())
        return seconds, peak, count, signal.cpd.plan(**options).name


def rows(store: Store, folder: str | None, runs: list[tuple[bool, str, bool]]) -> Iterator[Any]:
    with tempfile.TemporaryDirectory(dir=folder) as parent:
        path = Path(parent, "raw")
        in_new_process(create, store, path)
        size = store.series * store.samples * 24
        for cluster, way, named in runs:
            seconds, peak, count, plan = in_new_process(job, path, cluster, way, named)
            yield (
                f"{store.title}: {size / 1e9:.1f} GB", "auto" if named else "8·log n",
                "2 processes" if cluster else "2 threads", f"{plan}, {way}",
                f"{peak / 1e6:.0f} MB", f"{seconds:.0f} s", f"{size / 1e6 / seconds:.0f}", count,
            )  # fmt: skip


def graph_rows() -> Iterator[Any]:
    for series, chunk in [(1000, 1), (10**6, 1000), (10**6, 100), (10**6, 10)]:
        signal = xr.DataArray(
            dask.array.zeros((series, 1000, 6), chunks=(chunk, -1, -1)),
            {"series": np.arange(series)}, ("series", "time", "channel"),
        )  # fmt: skip
        began = time.perf_counter()
        result = signal.cpd.segment()
        seconds = time.perf_counter() - began
        yield (
            f"{series:,}",
            f"{series // chunk:,}",
            f"{len(result.__dask_graph__()):,}",
            f"{seconds:.2f} s",
        )


def kernel() -> tuple[str, ...]:
    signal = xcpd.datasets.piecewise_constant(100_000, 3, 10)[0]
    xcpd.detect(signal[:1000], cost="rbf", penalty=10)
    began = time.perf_counter()
    count = len(xcpd.detect(signal, cost="rbf", penalty=10).breakpoints)
    seconds = time.perf_counter() - began
    return "1e5 × 3", f"{peak_memory() / 1e6:.0f} MB", f"{seconds:.1f} s", str(count)


def main() -> None:
    both = [(False, "staged", False), (True, "staged", False)]
    others = [(False, "reread", False), (False, "tasks", False), (True, "p2p", False)]
    parts = {
        "wide": [(WIDE, both), (WIDE.tenth(), both)],
        "quiet": [(QUIET, both[:1])],
        "long": [(LONG, [*both, (False, "staged", True)]), (LONG.tenth(), both)],
        "ways": [(QUARTER, both + others)],
    }
    parser = argparse.ArgumentParser(description=__doc__)
    names = [*parts, "graph", "rbf"]
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(names)}; by default all")
    parser.add_argument("--folder", help="where to put the stores")
    arguments = parser.parse_args()
    print(machine())
    header = ["Store", "Penalty", "On", "Plan", "Peak of a process", "Time", "MB/s", "Breakpoints"]
    for part in arguments.parts or names:
        if part == "graph":
            print_table(["Series", "Blocks", "Tasks", "Built in"], graph_rows())
        elif part == "rbf":
            print_table(["Exact rbf", "Peak", "Time", "Breakpoints"], [in_new_process(kernel)])
        else:
            print_table(
                header,
                (r for store, runs in parts[part] for r in rows(store, arguments.folder, runs)),
            )


if __name__ == "__main__":
    main()
