"""A store that was appended along time, segmented on a cluster within a memory budget.

For many machines, replace the LocalCluster with your own; the manual's page on clusters has more.
"""

import tempfile
from pathlib import Path

import xarray as xr
from distributed import Client, LocalCluster

import xcpd

if __name__ == "__main__":
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None) as cluster,
        Client(cluster),
    ):
        store = Path(folder, "fleet.zarr")
        fleet = xcpd.datasets.archive(
            "constant", 60, 20_000, 3, 5, chunks={"series": -1, "time": 4096}
        )
        fleet.to_zarr(store, consolidated=False)

        signal = xr.open_zarr(store, consolidated=False).signal
        options = {"memory": "12MB", "staging": folder}  # all workers must see this folder
        print(signal.cpd.plan(**options))
        signal.cpd.segment(**options).cpd.to_zarr(store, resume=True, progress=True)

        scores = xcpd.metrics.f1_score(fleet.truth, xcpd.open_segmentation(store), margin=20)
        print(f"mean F1: {float(scores.mean()):.3f}")
