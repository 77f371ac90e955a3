"""The main job: segment an archive of gait trials, and write the labels beside the raw data."""

import tempfile
from pathlib import Path

import xarray as xr

import xcpd

with tempfile.TemporaryDirectory() as folder:
    store = Path(folder, "gait.zarr")
    xcpd.datasets.gait_archive(12).to_zarr(store, consolidated=False)

    archive = xr.open_zarr(store, consolidated=False)
    result = archive.cpd.segment(features="motion")  # lazy
    result.cpd.to_zarr(store)  # searches each trial once

    stored = xcpd.open_segmentation(store).compute()
    print("Stand, walk, turn, walk, stand: the changes, in seconds")
    for trial in stored.trial.values:
        one = stored.sel(trial=trial)
        found = one.breakpoint_time.dropna("breakpoint").dt.total_seconds().values
        truth = archive.time[archive.truth.sel(trial=trial).values].dt.total_seconds().values
        print(f"trial {trial:2}  found {found.round(1)}  true {truth.round(1)}")
