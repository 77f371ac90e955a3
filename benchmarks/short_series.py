"""Many short series in memory: the time of each call, over that of a numeric penalty with l2.

python -m benchmarks.short_series
"""

import argparse
import functools
from typing import Any

import numpy as np
import xarray as xr

import xcpd
from benchmarks.common import best_time, machine, print_table

SAMPLES = 500
CALLS: list[dict[str, Any]] = [
    {"penalty": 15},
    {},
    {"penalty": "bic"},
    {"n_breakpoints": 1},
    {"cost": "meanvar", "penalty": 20},
    {"cost": "trend", "penalty": 20},
    {"cost": "meanvar"},
    {"cost": "trend"},
    {"n_breakpoints": 3},
    {"penalty": "mbic"},
    {"penalty": "lebarbier"},
]
"""The first is the one that the others are compared with."""


def archives(series: int) -> dict[str, xr.DataArray]:
    generator = np.random.default_rng(0)
    noise = generator.normal(size=(series, SAMPLES))
    after = np.arange(SAMPLES) >= generator.integers(SAMPLES // 5, SAMPLES * 4 // 5, (series, 1))
    values = {"One step": noise + 3 * after, "No change": noise}
    return {title: xr.DataArray(each, dims=("series", "time")) for title, each in values.items()}


def seconds(archive: xr.DataArray, options: dict[str, Any]) -> float:
    call = functools.partial(xcpd.segment, archive, **options)
    call()  # it may compile
    return best_time(call)[0]


def row(options: dict[str, Any], data: dict[str, xr.DataArray]) -> list[str]:
    cells = [", ".join(f"`{name}={value!r}`" for name, value in options.items()) or "the default"]
    for archive in data.values():
        own, unit = seconds(archive, options), seconds(archive, CALLS[0])
        cells.append(f"{own / unit:.1f}× ({own / len(archive) * 1e6:.0f} µs a series)")
    return cells


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=6000)
    data = archives(parser.parse_args().series)
    print(machine())
    print_table(["Call", *data], (row(options, data) for options in CALLS))


if __name__ == "__main__":
    main()
