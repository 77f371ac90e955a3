"""The penalty path, the best partitions, the cost of each count, and the window's score."""

import operator
from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple, Unpack

import dask
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xcpd._core import arguments
from xcpd._core.arguments import Span
from xcpd._engine import analyses
from xcpd._engine.demand import ASSUMED_COUNT, AnalysisDemand
from xcpd._engine.options import CONSTRAINTS, Keywords, Options
from xcpd._engine.outputs import OUTPUTS
from xcpd._labelled import result
from xcpd._labelled.request import Request
from xcpd._labelled.result import BREAKPOINT
from xcpd._labelled.variables import labelled
from xcpd._parallel import outputs
from xcpd._parallel.tables import Analysis, SeriesAnalysis, Tables
from xcpd.searches import Window

Signals = xr.Dataset | xr.DataArray | ArrayLike
_COUNT, _RANK, _INDEX = "n_breakpoints", "rank", "breakpoint_index"
_USUAL_COUNT = 30  # the default `max_breakpoints` of a penalty path
_COUNTS_LISTED = 10  # and that of `cost_by_count`
_BYTES_PER_RANK = 16  # for each edge and count, `top_segmentations` keeps a cost and its source
_WINDOW_BYTES_PER_EDGE = 48  # `window_score` keeps six arrays


class _Variable(NamedTuple):
    dims: tuple[Hashable, ...]
    long_name: str
    fill: float = np.nan


def _like_output(name: str, *dims: Hashable) -> dict[str, _Variable]:
    """One of the outputs of `segment`, along other dimensions."""
    return {name: _Variable(dims, OUTPUTS[name].long_name, OUTPUTS[name].fill)}


def _by(dim: str) -> dict[str, _Variable]:
    """The variables of several partitions, which lie along this dimension."""
    return _like_output("cost", dim) | _like_output(_INDEX, dim, BREAKPOINT)


def _options(obj: Signals, keywords: Keywords, caller: str, *refused: str) -> Options:
    """A plain array is one series, so by default its failure is an error, as in `detect`."""
    is_plain = not isinstance(obj, xr.Dataset | xr.DataArray)
    defaults = {"errors": "raise"} if is_plain else {}
    return Options.of(
        {**defaults, **keywords}, caller, (*refused, "evidence", "max_gap", "min_change")
    )


def _run(
    signals: Signals,
    dim: Hashable,
    options: Options,
    function: SeriesAnalysis,
    variables: dict[str, _Variable],
    sizes: dict[Hashable, int | None],
    extra: AnalysisDemand,
) -> xr.Dataset:
    """A size of None is as large as needed in memory, and `max_breakpoints` on Dask."""
    obj = signals if isinstance(signals, xr.Dataset | xr.DataArray) else labelled(signals, dim)
    request = Request.of(obj, dim, options, extra)
    if not request.settings.cost.traits(request.settings.channels).separable:
        raise ValueError("shared coefficients differ between partitions; use segment() for them")
    if request.settings.chooses_features:
        variables = variables | _like_output("features")
    result.check_names(request.roles, [*variables, *map(str, sizes)], request.axes[-1].name)

    def shape_of(name: str, tables: object = None) -> tuple[int, ...]:
        """`tables` are the answer, where that is in memory."""
        fixed = [sizes.get(along, obj.sizes.get(along)) for along in variables[name].dims]
        return tuple(
            size
            if size is not None
            else (tables.largest(name, axis) if isinstance(tables, Tables) else request.width)
            for axis, size in enumerate(fixed)
        )

    work = Analysis(request.job(), analyses.OnPrepared(function))
    if _INDEX in variables:
        positions = operator.methodcaller("stacked", _INDEX, shape_of(_INDEX), -1)
        tables, labels = request.run(work, positions=positions, sizes=shape_of(_INDEX))
    else:
        tables, labels = request.run(work)
    arrays, series = {}, request.roles.series_dims
    for name, (dims, long_name, fill) in variables.items():
        shape = shape_of(name, tables)
        stack = operator.methodcaller("stacked", name, shape, fill)
        data = outputs.extract(tables, name, stack, type(fill), *shape)
        arrays[name] = xr.Variable((*series, *dims), data, {"long_name": long_name})
    status = outputs.extract(tables, "status", operator.attrgetter("status"), np.int8)
    if "features" in arrays:
        arrays["features"] = arrays["features"].astype(OUTPUTS["features"].dtype)
        arrays["features"].attrs = result.attributes_of("features")
    arrays["status"] = xr.Variable(series, status, result.attributes_of("status"))
    dataset = xr.Dataset(arrays, request.roles.coords())
    if _INDEX in arrays:
        dataset = dataset.drop_dims([dim], errors="ignore")
        dataset = result.with_labels(dataset, request.axes, labels)
    return dataset.assign_coords({d: np.arange(dataset.sizes[d]) for d in sizes if d != BREAKPOINT})


def penalty_path(
    obj: Signals,
    dim: Hashable = "time",
    *,
    min_penalty: float | None = None,
    max_penalty: float | None = None,
    **options: Unpack[Keywords],
) -> xr.Dataset:
    """Every partition that is optimal for some penalty in a range (CROPS).

    Parameters
    ----------
    obj : Dataset, DataArray or array_like
        A plain array is one series, as for `detect`.
    min_penalty, max_penalty : float, optional
        By default, from no breakpoint down to `max_breakpoints` of them.
    **options
        As for `segment`, without a constraint. `max_breakpoints` is 30 by default; with
        `min_penalty` and data in memory there is no limit.

    Returns
    -------
    xarray.Dataset
        Along ``n_breakpoints``: ``cost``, ``min_penalty``, ``max_penalty`` and the breakpoints.
        They are NaN for a count that no penalty in the range gives.

    Examples
    --------
    >>> path = xcpd.penalty_path([0, 0, 7, 7, 7, 2, 2])
    >>> path.min_penalty.values.round(1)
    array([35.7, 30. ,  0. ])
    """
    given = _options(obj, options, "penalty_path", *CONSTRAINTS)
    low = None if min_penalty is None else arguments.number("min_penalty", min_penalty, 0)
    high = (
        None
        if max_penalty is None
        else arguments.number("max_penalty", max_penalty, low or 0, above=not low)
    )
    most, lazy = given.max_breakpoints, dask.is_dask_collection(obj)
    if most is None and (low is None or lazy):
        most = _USUAL_COUNT
    most = None if most is None else arguments.integer("max_breakpoints", most, 0)
    variables = _by(_COUNT) | {
        "min_penalty": _Variable((_COUNT,), "least penalty for which this is the optimum"),
        "max_penalty": _Variable((_COUNT,), "greatest penalty for which this is the optimum"),
    }
    sizes: dict[Hashable, int | None] = {
        _COUNT: most + 1 if lazy and most is not None else None,
        BREAKPOINT: None,
    }
    given = replace(given, penalty=0, max_breakpoints=most)
    extra = AnalysisDemand(searches=2 * (most or _USUAL_COUNT))
    return _run(obj, dim, given, analyses.PenaltyPath(low, high, most), variables, sizes, extra)


def cost_by_count(obj: Signals, dim: Hashable = "time", **options: Unpack[Keywords]) -> xr.Dataset:
    """The best partition for every count up to `max_breakpoints`, by default 10.

    Parameters
    ----------
    obj : Dataset, DataArray or array_like
    **options
        As for `segment`, without a constraint or a search.

    Returns
    -------
    xarray.Dataset
        Along ``n_breakpoints``: ``cost`` and the breakpoints; NaN for a count that does not fit.

    Examples
    --------
    >>> xcpd.cost_by_count([0, 0, 6, 6, 3, 3], max_breakpoints=3).cost.values
    array([36.,  9.,  0., nan])
    """
    given = _options(obj, options, "cost_by_count", *CONSTRAINTS, "search")
    most = given.max_breakpoints
    most = arguments.integer("max_breakpoints", _COUNTS_LISTED if most is None else most, 0)
    given = replace(given, search="opt", n_breakpoints=most, max_breakpoints=most)
    sizes: dict[Hashable, int | None] = {_COUNT: most + 1, BREAKPOINT: most}
    return _run(obj, dim, given, analyses.cost_by_count, _by(_COUNT), sizes, AnalysisDemand())


def top_segmentations(
    obj: Signals, dim: Hashable = "time", *, n_best: int = 10, **options: Unpack[Keywords]
) -> xr.Dataset:
    """The best few partitions, and how often each breakpoint is in them. It takes O(n²).

    Parameters
    ----------
    obj : Dataset, DataArray or array_like
    n_best : int, default 10
    **options
        As for `segment`, without a search. With a penalty the partitions are ranked by their
        penalised cost, and may differ in size.

    Returns
    -------
    xarray.Dataset
        Along ``rank``: ``cost``, ``n_breakpoints``, the breakpoints, and their ``frequency``, the
        share of the partitions that have each.

    Examples
    --------
    >>> top = xcpd.top_segmentations([0, 0, 0, 2, 5, 5, 5], n_best=2, n_breakpoints=1)
    >>> top.breakpoint_index.values.ravel(), top.cost.values
    (array([4, 3]), array([3.  , 6.75]))
    """
    given = _options(obj, options, "top_segmentations", "search")
    n_best = arguments.integer("n_best", n_best, 1)
    variables = _by(_RANK) | {
        **_like_output("n_breakpoints", _RANK),
        "frequency": _Variable((_RANK, BREAKPOINT), "share of the partitions with this breakpoint"),
        **_like_output("penalty"),
    }
    count = given.n_breakpoints
    layers = 2 + (int(np.max(count)) if isinstance(count, int | np.integer) else ASSUMED_COUNT)
    # Updating a layer takes about a quarter as long as evaluating a cost.
    extra = AnalysisDemand(_BYTES_PER_RANK * n_best * layers, quadratic=1 + layers / 4)
    sizes: dict[Hashable, int | None] = {_RANK: n_best, BREAKPOINT: None}
    return _run(obj, dim, given, analyses.TopSegmentations(n_best), variables, sizes, extra)


def window_score(
    obj: Signals,
    dim: Hashable = "time",
    *,
    half_width: Span | None = None,
    **options: Unpack[Keywords],
) -> xr.Dataset:
    """The curve whose peaks `xcpd.searches.Window` takes.

    Parameters
    ----------
    obj : Dataset, DataArray or array_like
    half_width : int or duration, optional
        As for `xcpd.searches.Window`.
    **options
        As for `segment`, without a constraint or a search.

    Returns
    -------
    xarray.Dataset
        ``score`` along `dim`: the gain of a breakpoint before each sample, within its window. It
        is NaN where the window does not fit, or no breakpoint may go.

    Examples
    --------
    >>> xcpd.window_score([0, 0, 0, 4, 4, 4], half_width=2).score.values
    array([nan, nan,  4., 16.,  4., nan])
    """
    given = _options(obj, options, "window_score", *CONSTRAINTS, "search")
    given = replace(given, search=Window(half_width), penalty=0)
    variables = {"score": _Variable((dim,), "gain of a breakpoint within the window")}
    return _run(
        obj,
        dim,
        given,
        analyses.window_score,
        variables,
        {},
        AnalysisDemand(_WINDOW_BYTES_PER_EDGE),
    )
