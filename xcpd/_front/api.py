"""The entry points that segment, with every argument spelt out."""

import os
from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Literal, Unpack, overload

import xarray as xr
from numpy.typing import ArrayLike

from xcpd._core.arguments import Span
from xcpd._engine.detect import Samples, detect_samples
from xcpd._engine.min_change import MinChange
from xcpd._engine.options import Keywords, Missing, Names, Options, Scale, Season
from xcpd._engine.outputs import Detection
from xcpd._front.accessor import XarrayObject
from xcpd.costs import Cost
from xcpd.features import Feature
from xcpd.penalties import Penalty
from xcpd.searches import Search

if TYPE_CHECKING:
    from xcpd._labelled.request import Request
    from xcpd._parallel.plan import Plan


def detect(
    array: ArrayLike | xr.Dataset,
    *,
    cost: str | Cost | Callable[..., float] = "l2",
    search: str | Search = "auto",
    penalty: float | str | Penalty | None = None,
    n_breakpoints: int | None = None,
    budget: float | None = None,
    min_size: Span | None = None,
    jump: int = 1,
    scale: Scale = None,
    features: str | Feature | None = None,
    missing: Missing = "omit",
    max_gap: Span | None = None,
    season: Season = None,
    min_change: MinChange | None = None,
    weights: str | ArrayLike | None = None,
    times: str | ArrayLike | None = None,
    evidence: bool | float = False,
    time_limit: Span | None = "30min",
) -> Detection:
    """Find the breakpoints of one series.

    Parameters
    ----------
    array : array_like, table, DataArray or Dataset
        ``(samples,)`` or ``(samples, channels)``, of any real dtype. NaN and masked values are
        missing. It is never changed. Labels, fill values, packing and a valid range mean what they
        do to `segment`, and the columns of a table name the channels.
    cost : str or xcpd.costs.Cost, default "l2"
        What stays the same within a segment.
    search : str or xcpd.searches.Search, default "auto"
        ``"auto"`` is the fastest exact search.
    penalty : float, str or xcpd.penalties.Penalty, optional
        The price of a breakpoint. A number is in the cost's units; a named penalty measures the
        noise itself. ``"auto"`` unless a count or a budget is given.
    n_breakpoints : int, optional
        Find exactly so many.
    budget : float, optional
        Find the fewest breakpoints whose cost is within it.
    min_size : int or duration, optional
        The fewest samples in a segment. By default the cost's own minimum, and at least 2.
    jump : int, default 1
        Breakpoints fall only on multiples of it.
    scale : {"std", "noise"}, optional
        Standardise each channel first, by its deviation or by that of its noise.
    features : str or xcpd.features.Feature, optional
        Search these in place of the samples. Breakpoints still refer to the samples. ``"auto"``
        chooses among none, ``"motion"`` and ``"spectrogram"`` for each series, and records that. A
        numeric penalty or a budget is then in the units of whichever is chosen.
    missing : {"omit", "interpolate", "raise"}, default "omit"
        Padding is ignored, and so is a channel for as long as it is absent. Samples with scattered
        losses are left out, or filled in. ``"raise"`` refuses any NaN. Under a named penalty and
        with no features, filled values are no evidence, and stay out of the search.
    max_gap : int or duration, optional
        A longer stretch with no data always ends a segment, whether its rows are NaN or absent.
        Such a breakpoint has a gain of NaN, and counts towards `n_breakpoints`.
    season : number, duration or list of those, optional
        The period of a cycle that all segments share, such as ``"1D"``, ``"1Y"`` or 24 samples. It
        may have any shape. It is fitted to each channel, and subtracted before the search.
    min_change : float, str, list or dict, optional
        The least difference of level that counts as a change: in the data's units, or a percentage
        of the level before it, such as ``"5%"``. One channel must meet it. A list gives one for
        each channel, and a dict for those that it names; the rest then do not count. Smaller
        changes are removed after the search, so `n_breakpoints` becomes an upper limit.
    weights : str or array_like, optional
        One for each sample, which multiplies its loss; or the name of a column, a variable or a
        coordinate that holds them. A sample of weight 0 counts as missing.
    times : str or array_like, optional
        One for each sample, or a name as for `weights`: for the cost ``"trend"``, for durations and
        for gaps. By default the time coordinate, a table's index, or its only column of times.
    evidence : bool or float, default False
        Also give each channel's share of each gain, and an interval for each position: at 95%
        confidence, or at the level given.
    time_limit : duration, seconds or None, default "30min"
        Refuse to start a method that could take longer than this.

    Returns
    -------
    Detection

    Raises
    ------
    SeriesError
        If the series is empty, too short or invalid.

    Examples
    --------
    >>> noise = np.random.default_rng(0).normal(size=(300, 2))
    >>> xcpd.detect(noise + np.repeat([0, 5, 1], 100)[:, None]).breakpoints
    array([100, 200])
    """
    options = Options(
        cost=cost,
        search=search,
        penalty=penalty,
        n_breakpoints=n_breakpoints,
        budget=budget,
        min_size=min_size,
        jump=jump,
        scale=scale,
        features=features,
        missing=missing,
        max_gap=max_gap,
        season=season,
        min_change=min_change,
        weights=weights,
        times=times,  # type: ignore[arg-type]  # Only here may it be an array.
        evidence=evidence,
        time_limit=time_limit,
    )
    return detect_samples(_samples(array, options), options)


@overload
def segment(
    obj: xr.Dataset | xr.DataArray, dim: Hashable = "time", **options: Unpack[Keywords]
) -> xr.Dataset: ...
@overload
def segment(
    obj: xr.DataTree, dim: Hashable = "time", **options: Unpack[Keywords]
) -> xr.DataTree: ...
def segment(
    obj: xr.Dataset | xr.DataArray | xr.DataTree,
    dim: Hashable = "time",
    *,
    channel_dims: Names = None,
    variables: Names = None,
    times: Hashable | None = None,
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
    max_gap: Span | None = None,
    season: Season = None,
    min_change: MinChange | None = None,
    weights: str | xr.DataArray | ArrayLike | None = None,
    evidence: bool | float = False,
    errors: Literal["flag", "raise"] = "flag",
    max_breakpoints: int | None = None,
    memory: int | str | None = None,
    staging: bool | str | os.PathLike[str] = True,
    time_limit: Span | None = "30min",
) -> xr.Dataset | xr.DataTree:
    """Segment every series of a Dataset or a DataArray, or of each node of a DataTree.

    Parameters
    ----------
    obj : xarray.Dataset, xarray.DataArray or xarray.DataTree
        In memory, or on Dask with any chunks.
    dim : hashable, default "time"
        The dimension to cut. Its coordinate, if it has one, must be sorted.
    channel_dims : hashable or iterable of hashable, optional
        The dimensions that are segmented jointly: by default ``"channel"`` if there is one, and
        ``()`` for none. Every other dimension indexes independent series.
    variables : hashable or iterable of hashable, optional
        The variables of a Dataset that are joint channels. By default all numeric ones along `dim`,
        except for CF's bounds, flags and ancillary variables, and times.
    times : hashable, optional
        The name of the coordinate that gives each sample its time. It may have series dimensions.
        By default the coordinate of `dim`, or else the only time coordinate along it. The result
        then has ``breakpoint_<times>`` too.
    cost, search, jump, scale, features, missing, max_gap, season, min_change, evidence, time_limit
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
    xarray.Dataset or xarray.DataTree
        Lazy if `obj` is, with the coordinates ``breakpoint_index`` and ``breakpoint_<dim>`` and the
        variables ``segment``, ``n_breakpoints``, ``gain``, ``cost``, ``penalty``, ``n_samples``
        and ``status``. With `evidence`, also ``gain_share``, ``earliest`` and ``latest``; with
        ``features="auto"``, the flag ``features``. A tree gives a tree of these, in which a node
        with nothing to segment is empty.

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
    options = Options(
        channel_dims=channel_dims,
        variables=variables,
        times=times,
        cost=cost,
        search=search,
        penalty=penalty,
        n_breakpoints=n_breakpoints,
        budget=budget,
        min_size=min_size,
        jump=jump,
        scale=scale,
        features=features,
        missing=missing,
        max_gap=max_gap,
        season=season,
        min_change=min_change,
        weights=weights,
        evidence=evidence,
        errors=errors,
        max_breakpoints=max_breakpoints,
        memory=memory,
        staging=staging,
        time_limit=time_limit,
    )
    if isinstance(obj, xr.DataTree):
        from xcpd._labelled.trees import segment_tree  # it imports Dask, as `_request` does

        return segment_tree(obj, dim, options)
    return _request(obj, dim, options).segment()


def plan(
    obj: xr.Dataset | xr.DataArray, dim: Hashable = "time", **options: Unpack[Keywords]
) -> "Plan":
    """Say how `segment` would run with the same arguments, without computing anything.

    Examples
    --------
    >>> archive = xcpd.datasets.gait_archive(64).chunk(trial=-1, time=500)
    >>> xcpd.plan(archive, memory="4MB").name
    'regroup'
    """
    return _request(obj, dim, Options.of(options)).plan()


def _request(obj: xr.Dataset | xr.DataArray, dim: Hashable, options: Options) -> "Request":
    from xcpd._labelled.request import Request  # it imports Dask, which `detect` does not need

    return Request.of(obj, dim, options)


def _samples(array: object, options: Options) -> Samples:
    if any(isinstance(each, XarrayObject) for each in (array, options.times, options.weights)):
        from xcpd._labelled.one_series import labelled_samples  # it imports Dask too

        return labelled_samples(array, options)
    return Samples.of(array, options)
