"""Many short series in memory: each call's processor time, over that of l2 with a penalty.

python -m benchmarks.short_series
"""

import argparse
import time
from typing import Any

import numpy as np
import xarray as xr

import xcpd
from benchmarks.common import machine, print_table

SAMPLES = 500
ROUNDS = 4
"""The first may compile."""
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
    began = time.process_time()
    xcpd.segment(archive, **options)
    return time.process_time() - began


def row(options: dict[str, Any], data: dict[str, xr.DataArray]) -> list[str]:
    cells = [", ".join(f"`{name}={value!r}`" for name, value in options.items()) or "the default"]
    for archive in data.values():
        # The two calls take turns, so that a change in the machine's load affects both.
        rounds = [(seconds(archive, options), seconds(archive, CALLS[0])) for _ in range(ROUNDS)]
        own, unit = np.min(rounds, axis=0)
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
