"""The typed entry points for xarray objects."""

import inspect
import os
from collections.abc import Callable, Hashable
from typing import Any, Literal, TypedDict, Unpack

import xarray as xr
from numpy.typing import ArrayLike

from xcpd._core.arguments import Span, nearest
from xcpd._engine.demand import TIME_LIMIT, Extra
from xcpd._engine.settings import Missing, Scale
from xcpd._labelled.request import Request
from xcpd._labelled.variables import Names
from xcpd._parallel.plan import Plan
from xcpd.costs import Cost
from xcpd.features import Feature
from xcpd.penalties import Penalty
from xcpd.searches import Search


class Options(TypedDict, total=False):
    """The keyword arguments of `segment`, for the functions that pass them on."""

    channel_dims: Names
    variables: Names
    cost: str | Cost | Callable[..., float]
    search: str | Search
    penalty: float | str | Penalty | xr.DataArray | None
    n_breakpoints: int | xr.DataArray | None
    budget: float | xr.DataArray | None
    min_size: Span | None
    jump: int
    scale: Scale
    features: str | Feature | None
    missing: Missing
    weights: str | xr.DataArray | ArrayLike | None
    evidence: bool | float
    errors: Literal["flag", "raise"]
    max_breakpoints: int | None
    memory: int | str | None
    staging: bool | str | os.PathLike[str]
    time_limit: Span | None


def segment(
    obj: xr.Dataset | xr.DataArray,
    dim: Hashable = "time",
    *,
    channel_dims: Names = None,
    variables: Names = None,
    cost: str | Cost | Callable[..., float] = "l2",
    search: str | Search = "auto",
    penalty: float | str | Penalty | xr.DataArray | None = None,
    n_breakpoints: int | xr.DataArray | None = None,
    budget: float | xr.DataArray | None = None,
    min_size: Span | None = None,
    jump: int = 1,
    scale: Scale = None,
    features: str | Feature | None = None,
    missing: Missing = "omit",
    weights: str | xr.DataArray | ArrayLike | None = None,
    evidence: bool | float = False,
    errors: Literal["flag", "raise"] = "flag",
    max_breakpoints: int | None = None,
    memory: int | str | None = None,
    staging: bool | str | os.PathLike[str] = True,
    time_limit: Span | None = TIME_LIMIT,
) -> xr.Dataset:
    """Segment every series of a Dataset or a DataArray.

    Parameters
    ----------
    obj : xarray.Dataset or xarray.DataArray
        In memory, or on Dask with any chunks.
    dim : hashable, default "time"
        The dimension to cut. Its coordinate, if it has one, must be sorted.
    channel_dims : hashable or iterable of hashable, optional
        The dimensions that are segmented jointly: by default ``"channel"`` if there is one, and
        ``()`` for none. Every other dimension indexes independent series.
    variables : hashable or iterable of hashable, optional
        The variables of a Dataset that are joint channels. By default all numeric ones along `dim`.
    cost, search, jump, scale, features, missing, evidence, time_limit
        As for `detect`.
    weights : str, DataArray or array_like, optional
        The name of a variable or coordinate, or values along `dim` and perhaps the series.
    penalty, n_breakpoints, budget : optional
        As for `detect`. A number may also be a DataArray over the series.
    min_size : int or duration, optional
        The shortest segment, in samples or as a duration such as ``"2s"``.
    errors : {"flag", "raise"}, default "flag"
        Whether a series that cannot be segmented gets a ``status`` and a warning, or stops the job.
    max_breakpoints : int, optional
        The size of a lazy result's ``breakpoint`` dimension. By default `n_breakpoints`, or else a
        fiftieth of the samples, between 100 and 10,000. The labels are complete whatever it is.
    memory : int or str, optional
        The budget of one task, such as ``"256MB"``. By default four times Dask's
        ``array.chunk-size``, and half the machine's for data in memory.
    staging : bool or path, default True
        Where chunks are regrouped when whole series do not fit as they are chunked: a folder or an
        fsspec URL that all workers share, True for Dask's temporary directory, or False to read the
        source repeatedly instead.

    Returns
    -------
    xarray.Dataset
        Lazy if `obj` is, with the coordinates ``breakpoint_index`` and ``breakpoint_<dim>`` and the
        variables ``segment``, ``n_breakpoints``, ``gain``, ``cost``, ``penalty``, ``n_samples``
        and ``status``. With `evidence`, also ``gain_share``, ``earliest`` and ``latest``.

    Examples
    --------
    >>> signal = xr.DataArray([[0, 0, 5, 5, 5], [1, 1, 1, 9, 9]], dims=("trial", "time"))
    >>> result = xcpd.segment(signal, penalty=1)
    >>> result.breakpoint_index.values
    array([[2],
           [3]])
    >>> result.segment.values[0]
    array([0, 0, 1, 1, 1], dtype=int32)
    """
    given = locals()
    return Request.of(obj, dim, {name: given[name] for name in Options.__annotations__}).segment()


def plan(
    obj: xr.Dataset | xr.DataArray, dim: Hashable = "time", **options: Unpack[Options]
) -> Plan:
    """Say how `segment` would run with the same arguments, without computing anything.

    Examples
    --------
    >>> archive = xcpd.datasets.gait_archive(64).chunk(trial=-1, time=500)
    >>> xcpd.plan(archive, memory="4MB").name
    'regroup'
    """
    return request(obj, dim, dict(options)).plan()


def refuse(options: Any, name: str, *refused: str) -> None:
    for key in {*refused, "evidence"} & set(options):
        raise TypeError(f"{name} does not take {key}=")


def request(
    obj: Any, dim: Hashable, options: dict[str, Any], extra: Extra | None = None
) -> Request:
    """With the defaults of `segment`."""
    defaults = {
        name: parameter.default
        for name, parameter in inspect.signature(segment).parameters.items()
        if parameter.kind is parameter.KEYWORD_ONLY
    }
    for name in options.keys() - defaults.keys():
        raise TypeError(f"unknown argument {name!r}: {nearest(name, defaults)}")
    return Request.of(obj, dim, defaults | options, extra)
