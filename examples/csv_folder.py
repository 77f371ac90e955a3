"""Turn a folder of CSV recordings of unequal length into one zarr archive, and segment it.

Run it with a folder of your own, or without one to make some up. Each file is UTF-8, with commas,
a header, and one row for each sample, at 100 Hz; an empty cell is a lost value.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import xcpd

RATE = 100
CHANNELS = ["acc_x", "acc_y", "acc_z", "gyr_x", "gyr_y", "gyr_z"]


def make_up(folder: Path) -> None:
    for number in range(5):
        signal, _ = xcpd.datasets.gait(2400 + 200 * number, seed=number)
        pd.DataFrame(signal, columns=CHANNELS).to_csv(folder / f"walk{number}.csv", index=False)


def read(file: Path) -> np.ndarray:
    try:
        return pd.read_csv(file, dtype=dict.fromkeys(CHANNELS, "float32"), index_col=False)[
            CHANNELS
        ].to_numpy()
    except (ValueError, KeyError) as error:
        sys.exit(f"{file} must have the numeric columns {CHANNELS}: {error}")


def convert(files: list[Path], store: Path) -> None:
    """One recording at a time, so that the archive need not fit in memory."""
    length = max(len(read(file)) for file in files)
    time = np.arange(length) * np.timedelta64(1000 // RATE, "ms")
    for number, file in enumerate(files):
        values = read(file)
        padded = np.pad(values, ((0, length - len(values)), (0, 0)), constant_values=np.nan)
        recording = xr.Dataset(
            {"imu": (("trial", "time", "channel"), padded[None])},
            {
                "trial": np.array([file.stem], object),
                "time": time,
                "channel": np.array(CHANNELS, object),
            },
        )
        how = (
            {"append_dim": "trial"}
            if number
            else {"encoding": {"imu": {"chunks": (8, length, len(CHANNELS))}}}
        )
        recording.to_zarr(store, consolidated=False, **how)


with tempfile.TemporaryDirectory() as scratch:
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else scratch)
    if len(sys.argv) == 1:
        make_up(folder)
    store = Path(scratch, "archive.zarr")
    convert(sorted(folder.glob("*.csv")) or sys.exit(f"there are no CSV files in {folder}"), store)
    result = xr.open_zarr(store, consolidated=False).cpd.segment(features="motion")
    print(result.cpd.to_dataframe().to_string())
