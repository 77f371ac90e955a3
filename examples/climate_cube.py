"""A gridded cube, chunked along time: in which year did each cell's temperature shift?"""

import numpy as np
import xarray as xr

import xcpd  # noqa: F401 (it registers .cpd)

random = np.random.default_rng(0)
time = xr.date_range("1950", periods=70 * 12, freq="MS")
cube = xr.DataArray(
    random.normal(size=(len(time), 6, 8)),
    {"time": time, "lat": np.arange(40, 70, 5), "lon": np.arange(0, 40, 5)},
    attrs={"units": "K"},
)
cube += 8 * np.cos(2 * np.pi * cube.time.dt.month / 12)
cube += 2 * ((cube.time.dt.year >= 1930 + cube.lat) & (cube.lon >= 15))

# The seasons are no change, so take them out first. Each (lat, lon) is a series of its own.
anomaly = (cube.groupby("time.month") - cube.groupby("time.month").mean()).chunk(time=120)
print(anomaly.cpd.plan())
result = anomaly.cpd.segment(min_size=24, max_breakpoints=3).compute()
print(result.breakpoint_time.isel(breakpoint=0).dt.year.to_pandas())
