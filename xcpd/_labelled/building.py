"""A result from breakpoints that are already known."""

import json
import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xcpd._core import gaps
from xcpd._core.digest import digest
from xcpd._core.recording import Recording
from xcpd._engine.options import Names, Options
from xcpd._engine.outputs import Detection
from xcpd._labelled.known import as_breakpoints, with_truth
from xcpd._labelled.request import Request
from xcpd._parallel.block import Job


def from_breakpoints(
    breakpoints: Any,
    like: xr.Dataset | xr.DataArray,
    dim: Hashable = "time",
    *,
    channel_dims: Names = None,
    variables: Names = None,
    times: Hashable | None = None,
) -> xr.Dataset:
    """A result with these breakpoints: to score against, learn from, summarise, plot or store.

    Parameters
    ----------
    breakpoints : DataArray, list, list of lists, or dict of lists
        Sample numbers, which may be padded with -1 or NaN. A DataArray or a dict is matched to the
        series by its labels, and the result has only those series.
    like : Dataset or DataArray
        The signal, for its coordinates and its gaps. The result is lazy if it is.
    dim, channel_dims, variables, times
        As for `segment`.

    Returns
    -------
    xarray.Dataset
        As from `segment`, with NaN for ``cost``, ``gain`` and ``penalty``.

    Examples
    --------
    >>> signal = xr.DataArray(np.zeros((2, 4)), {"trial": ["a", "b"]}, ("trial", "time"))
    >>> xcpd.from_breakpoints({"b": [1, 3]}, signal).segment.values
    array([[0, 1, 1, 2]], dtype=int32)
    """
    options = Options(channel_dims=channel_dims, variables=variables, times=times, penalty=0)
    like, lists = with_truth(like, breakpoints, Request.of(like, dim, options).roles.series_dims)
    by_series = np.empty(lists.shape, object)
    for series, listed in np.ndenumerate(lists.values):
        given = [] if listed.breakpoints is None else listed.breakpoints
        by_series[series] = as_breakpoints(given, like.sizes[dim])
    request = Request.of(
        like, dim, replace(options, max_breakpoints=max(map(len, by_series.flat), default=0))
    )
    job = _GivenBreakpoints(**vars(replace(request.job(), batched=False)))
    result = request.segment(job, by_series)
    kept = ("dim", "series_dims", "channel_dims", "variables", "times")
    settings = {key: json.loads(result.attrs["xcpd_settings"])[key] for key in kept}
    settings |= {"breakpoints": "given", "digest": digest(by_series)}
    return result.assign_attrs(xcpd_settings=json.dumps(settings))


@dataclass(frozen=True)
class _GivenBreakpoints(Job):
    """A job that searches nothing. The value of each series is its breakpoints."""

    def detect(self, recording: Recording, value: object) -> tuple[Detection, gaps.Survey]:
        breakpoints = np.asarray(value)
        detection = Detection(breakpoints, math.nan, math.nan, np.full(len(breakpoints), np.nan))
        recording = self.settings.fitted_to(recording)[0]
        return detection, gaps.take_survey(recording.unpadded(), allow_missing=True)
