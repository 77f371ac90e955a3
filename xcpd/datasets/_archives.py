"""Lazy archives of any size. The values do not depend on the chunks."""

import functools
from collections.abc import Mapping
from dataclasses import replace

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xcpd._core import arguments
from xcpd._core.types import Ints
from xcpd.datasets._models import GAIT_CHANGES, GAIT_CHANNELS, GAIT_RATE, Model

_SERIES_PER_CHUNK = 8  # the default; a round number, which gives the default archive two chunks


def archive(
    kind: str = "constant",
    n_series: int = 16,
    n_samples: int = 1000,
    n_channels: int = 3,
    n_breakpoints: int = 3,
    *,
    noise: float = 1.0,
    seed: int = 0,
    chunks: Mapping[str, int] | None = None,
) -> xr.Dataset:
    """Many independent series of one kind, on Dask.

    Parameters
    ----------
    kind : {"constant", "gaussian", "linear", "periodic", "gait"}
        See `piecewise_constant`, `piecewise_gaussian`, `piecewise_linear`, `piecewise_periodic`
        and `gait`.
    chunks : dict, optional
        The chunk sizes along ``"series"`` and ``"time"``. By default a chunk is 8 whole series.

    Returns
    -------
    xarray.Dataset
        ``signal(series, time, channel)`` as float32, and ``truth(series, change)``.

    Examples
    --------
    >>> huge = xcpd.datasets.archive("constant", 10**6, 60_000, 6, chunks={"series": 1000})
    >>> huge.signal.nbytes // 10**9
    1440
    """
    model = Model(kind, n_samples, n_channels, n_breakpoints, noise, seed).checked()
    sizes = {"series": _SERIES_PER_CHUNK, "time": -1}
    sizes |= {arguments.choice("chunks", dim, sizes): size for dim, size in (chunks or {}).items()}
    series = da.arange(1, arguments.integer("n_series", n_series, 1) + 1, chunks=sizes["series"])
    samples = da.zeros(model.n_samples, chunks=sizes["time"], dtype=bool).chunks[0]
    signal = da.map_blocks(
        functools.partial(_signals, model),
        series[:, None, None],
        da.from_array(np.cumsum([0, *samples[:-1]])[:, None], 1),
        da.from_array(np.cumsum(samples)[:, None], 1),
        chunks=(series.chunks[0], samples, (model.n_channels,)),
        meta=np.empty((0, 0, 0), np.float32),
    )
    truth = series[:, None].map_blocks(
        functools.partial(_truths, model),
        chunks=(series.chunks[0], (model.n_breakpoints,)),
        meta=np.empty((0, 0), np.int64),
    )
    return xr.Dataset(
        {"signal": (("series", "time", "channel"), signal), "truth": (("series", "change"), truth)}
    )


def gait_archive(
    n_trials: int = 16,
    n_samples: int = 3000,
    *,
    noise: float = 0.1,
    seed: int = 0,
    chunks: Mapping[str, int] | None = None,
) -> xr.Dataset:
    """Gait-like trials of unequal length at 100 Hz, padded with NaN, on Dask.

    Returns
    -------
    xarray.Dataset
        ``acc`` and ``gyr`` along ``(trial, time, channel)``, and ``truth(trial, change)``.

    Examples
    --------
    >>> dict(xcpd.datasets.gait_archive(4).acc.sizes)
    {'trial': 4, 'time': 3000, 'channel': 3}
    """
    sizes = {"series" if dim == "trial" else dim: size for dim, size in (chunks or {}).items()}
    made = archive(
        "gait",
        n_trials,
        n_samples,
        GAIT_CHANNELS,
        GAIT_CHANGES,
        noise=noise,
        seed=seed,
        chunks=sizes,
    )
    made = made.rename(series="trial")
    return xr.Dataset(
        {
            "acc": made.signal[..., :3].assign_attrs(long_name="acceleration", units="m/s²"),
            "gyr": made.signal[..., 3:].assign_attrs(long_name="angular rate", units="rad/s"),
            "truth": made.truth,
        },
        coords={
            "trial": np.arange(1, made.sizes["trial"] + 1),
            "time": np.arange(made.sizes["time"]) * np.timedelta64(1000 // GAIT_RATE, "ms"),
            "channel": np.array(["x", "y", "z"], object),
        },
    )


def _signals(model: Model, series: Ints, start: Ints, stop: Ints) -> NDArray[np.float32]:
    """One chunk of the signal. `start` and `stop` each hold a single sample number."""
    values = np.empty((series.size, stop.item() - start.item(), model.n_channels), np.float32)
    for i, number in enumerate(series.ravel().tolist()):
        values[i] = replace(model, series=number).draw(start.item(), stop.item())
    return values


def _truths(model: Model, series: Ints) -> NDArray[np.int64]:
    """The true breakpoints of the series with these numbers, one row for each."""
    return np.array([replace(model, series=n).breakpoints for n in series.ravel().tolist()])
