"""Pictures of a result. They need matplotlib."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xcpd._core.types import Floats, Ints
from xcpd._labelled.known import as_breakpoints
from xcpd._labelled.limits import limits
from xcpd._labelled.matching import Labelled, one_series, one_with_signal, settings_of
from xcpd._labelled.result import cut_dim, series_dims
from xcpd._labelled.series_times import SeriesTimes, series_times, time_axis
from xcpd._labelled.spans import Spans, spans
from xcpd._labelled.variables import choose_variables, unpacked

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The numbers here are round ones, chosen for appearance. Sizes are in inches.
_RESOLUTION = 2000  # the most columns or rows that are drawn: more than a figure has pixels across
_MOST_EXACT_SAMPLES = 4 * _RESOLUTION  # a longer signal is drawn as its envelope
_MOST_LEGEND_ENTRIES = 12
_MOST_ROW_LABELS = 30
_SHADES = "#dbe7f3", "#fbe8d3"  # pale blue and pale orange, for alternate segments
_COLOUR_MAP, _COLOURS = "tab10", 10  # the timeline's colour map, and how many colours it has
_WIDTH, _MARGIN_HEIGHT, _HEIGHT_PER_VARIABLE = 10, 1, 2.2
_TIMELINE_MARGIN_HEIGHT, _HEIGHT_PER_ROW, _MOST_TIMELINE_HEIGHT = 1.5, 0.2, 8
_LEAST_SHARE_OF_AXIS = 0.1  # that the longest series must fill, for a timeline in common times
_MICROSECONDS_PER_SECOND = 10**6
_PATH_SIZE = 6, 4
_DEFAULT_PENALTY_RANGE = 0.1, 10  # for a path with no finite, positive penalty


def plot(
    result: xr.Dataset,
    obj: Labelled,
    /,
    *,
    truth: ArrayLike | xr.Dataset | None = None,
    ax: "Axes | Sequence[Axes] | np.ndarray | None" = None,
    **series: object,
) -> "Axes | np.ndarray":
    """Plot the channels of one recording, with its segments shaded behind them.

    Parameters
    ----------
    obj : Dataset or DataArray
        What was segmented. Each variable gets its own axes.
    truth : list, DataArray or result, optional
        Known breakpoints, drawn as dashed lines.
    ax : matplotlib Axes, or one for each variable, optional
    **series
        Labels that select one series. They are not needed if the result has only one.

    Returns
    -------
    matplotlib Axes, or an array of them

    Examples
    --------
    >>> archive = xcpd.datasets.gait_archive(2)
    >>> result = archive.cpd.segment(features="motion")
    >>> result.cpd.plot(archive.gyr, truth=archive.truth, trial=2).get_ylabel()
    'angular rate [rad/s]'
    """
    dim, settings = cut_dim(result), settings_of(result)
    result, obj = one_with_signal(result, obj, series)
    chosen = [name for name in settings["variables"] or () if name in getattr(obj, "data_vars", ())]
    variables = choose_variables(obj, dim, chosen or None, None)
    times = series_times(result).compute().item()
    place = _HorizontalAxis(result, times)
    found, edge_times, _ = spans(result, as_ticks=True).item()
    height = _MARGIN_HEIGHT + _HEIGHT_PER_VARIABLE * len(variables)
    axes = _given_or_new_axes(ax, len(variables), (_WIDTH, height))
    true = None if truth is None else _truth_of(truth, result, series)
    for axis, (name, variable) in zip(
        np.resize(axes, len(variables)), variables.items(), strict=True
    ):
        others = [d for d in variable.dims if d != dim]
        values = unpacked(variable).transpose(dim, *others).to_numpy().reshape(obj.sizes[dim], -1)
        first, stop = found.edges[[0, -1]] if len(found.edges) else (0, len(values))
        positions, envelope = _envelope(values[first:stop])
        positions, envelope = _broken_at_gaps(first + positions, envelope, times)
        lines = axis.plot(place.of_samples(positions, times), envelope, linewidth=0.7)
        if others and len(lines) <= _MOST_LEGEND_ENTRIES:
            names = _channel_names(obj, others)
            axis.legend(lines, names, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        axis.set_ylabel(_axis_label(name, variable.attrs))
    for axis in axes:
        edges = np.asarray(axis.convert_xunits(place(edge_times) if len(edge_times) else []))
        upright = axis.get_xaxis_transform()  # y runs from 0 at the bottom to 1 at the top
        bars = np.column_stack([edges[:-1], np.diff(edges)])
        shades = np.take(_SHADES, found.labels % len(_SHADES))
        limits_before = axis.get_ylim()
        axis.broken_barh(bars, (0, 1), facecolors=shades, transform=upright, zorder=0)
        if true is not None:
            marks = place.of_samples(true, times)
            axis.vlines(marks, 0, 1, "black", "dashed", linewidth=1, transform=upright)
        axis.set_ylim(limits_before)
        axis.margins(x=0)
    axes[-1].set_xlabel(place.label)
    named = [
        f"{d} = {result[d].values}" for d in settings.get("series_dims", ()) if d in result.coords
    ]
    axes[0].set_title(_escape_dollars(", ".join(named)))
    return axes[0] if len(axes) == 1 else axes


def plot_timeline(result: xr.Dataset, /, *, ax: "Axes | None" = None) -> "Axes":
    """Plot a whole archive, with a row for each series, coloured by segment.

    The row of a series that failed is blank. If there are more than 2,000 series, an evenly spaced
    selection is shown. Series with clocks of their own share one axis of time, unless they are
    short and far apart: then each is drawn from its own start.

    Examples
    --------
    >>> result = xcpd.datasets.gait_archive(4).cpd.segment(features="motion")
    >>> result.cpd.plot_timeline().get_ylabel()
    'trial'
    """
    dims, length = series_dims(result), result.sizes[cut_dim(result)]
    found = spans(result, as_ticks=True)
    if not found.size * length:
        raise ValueError("the result is empty, so there is nothing to draw")
    rows = np.unique(np.linspace(0, found.size - 1, _RESOLUTION).astype(int))
    shown: list[Spans] = list(found.values.ravel()[rows])
    # The first series that has segments stands for all in what kind of times they have.
    drawn = next((row for row, one in zip(rows, shown, strict=True) if len(one.edges)), None)
    clocks, at = series_times(result), np.unravel_index(drawn or 0, found.shape)
    times = clocks.isel(dict(zip(dims, at, strict=True)), missing_dims="ignore").compute().item()
    place = _HorizontalAxis(result, times)
    if clocks.ndim and drawn is not None:
        if _are_far_apart(shown):
            place = _HorizontalAxis(result, times, from_start=True)
            shown = [
                one._replace(edges=one.edges - one.edges[:1]) if len(one.edges) else one
                for one in shown
            ]
        borders, image = _image_by_time(shown, place)
    else:
        columns = np.unique(np.linspace(0, length, _RESOLUTION + 1).astype(int))
        borders = place.of_samples(columns, times)
        image = _image(shown, [one.limits.edges for one in shown], columns)
    height = min(_MOST_TIMELINE_HEIGHT, _TIMELINE_MARGIN_HEIGHT + _HEIGHT_PER_ROW * len(rows))
    (ax,) = _given_or_new_axes(ax, 1, (_WIDTH, height))
    style = {"cmap": _COLOUR_MAP, "vmin": -0.5, "vmax": _COLOURS - 0.5, "rasterized": True}
    ax.pcolormesh(borders, np.arange(len(rows) + 1) - 0.5, image, **style)
    ticks = np.arange(0, len(rows), -(-len(rows) // _MOST_ROW_LABELS))
    places = (np.unravel_index(row, found.shape) for row in rows[ticks])
    names = [
        ", ".join(str(found[d].values[i]) for d, i in zip(dims, at, strict=True)) for at in places
    ]
    ax.set_yticks(ticks, map(_escape_dollars, names))
    ax.set(
        xlabel=place.label,
        ylabel=_escape_dollars(", ".join(map(str, dims))),
        ylim=(len(rows) - 0.5, -0.5),
    )
    return ax


def _are_far_apart(series: list[Spans]) -> bool:
    """Whether even the longest series would be a sliver on an axis that holds them all."""
    ends = np.array([one.edges[[0, -1]] for one in series if len(one.edges)])
    return bool(np.ptp(ends, axis=1).max() < _LEAST_SHARE_OF_AXIS * np.ptp(ends))


def _image_by_time(series: list[Spans], place: "_HorizontalAxis") -> tuple[np.ndarray, np.ndarray]:
    """The borders of columns that are evenly spaced in time, and the `_image` in those."""
    edges = [place(one.edges) if len(one.edges) else None for one in series]
    every = np.concatenate([each for each in edges if each is not None])
    first, extent = every.min(), np.ptp(every)
    if not extent:  # all samples have the same time
        extent += 1
    shares = [np.empty(0) if each is None else (each - first) / extent for each in edges]
    columns = np.linspace(0, 1, _RESOLUTION + 1)
    return first + columns * extent, _image(series, shares, columns)


def _image(series: list[Spans], edges: list[np.ndarray], columns: np.ndarray) -> np.ndarray:
    """The colour of each series between each two `columns`, which are in the unit of `edges`."""
    image, middles = (
        np.ma.masked_all((len(series), len(columns) - 1), int),
        columns[:-1] + np.diff(columns) / 2,
    )
    for line, (one, own) in enumerate(zip(series, edges, strict=True)):
        sign = -1 if len(own) and own[-1] < own[0] else 1
        segment = np.searchsorted(sign * own, sign * middles, "right") - 1
        inside = (segment >= 0) & (segment < len(one.limits.labels))
        image[line, inside] = one.limits.labels[segment[inside]] % _COLOURS
    return image


def plot_path(path: xr.Dataset, /, *, ax: "Axes | None" = None, **series: object) -> "Axes":
    """Plot the number of breakpoints against the penalty, for the result of `penalty_path`.

    A long flat step marks a segmentation that is optimal over a wide range of penalties.

    Examples
    --------
    >>> signal, _ = xcpd.datasets.piecewise_constant()
    >>> xcpd.penalty_path(signal).cpd.plot_path().get_xlabel()
    'penalty'
    """
    if "max_penalty" not in path:
        raise ValueError("this is not a penalty path; call it on what penalty_path() returns")
    path = one_series(path, series, path.status.dims).compute()
    path = path.dropna("n_breakpoints", subset=["cost"])
    ends = np.column_stack([path.max_penalty, path.min_penalty]).ravel()
    finite = ends[np.isfinite(ends) & (ends > 0)]
    # A logarithmic axis cannot show 0 or infinity, so the outer steps end a factor of 2 further on.
    shown = (finite.min() / 2, 2 * finite.max()) if len(finite) else _DEFAULT_PENALTY_RANGE
    ends = ends.clip(*shown)
    (ax,) = _given_or_new_axes(ax, 1, _PATH_SIZE)
    ax.semilogx(ends, np.repeat(path.n_breakpoints.values, 2))
    ax.yaxis.get_major_locator().set_params(integer=True)
    ax.set(xlabel="penalty", ylabel="number of breakpoints")
    return ax


def _given_or_new_axes(
    given: "Axes | Sequence[Axes] | np.ndarray | None", count: int, size: tuple[float, float]
) -> np.ndarray:
    """The user's Axes as a flat array, or else `count` new ones, stacked in a figure of `size`."""
    if given is not None:
        if len(axes := np.asarray(given).ravel()) not in (1, count):
            raise ValueError(f"ax must be one Axes, or {count}: one for each variable")
        return axes
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ImportError("plots need matplotlib; install it, or xcpd[plot]") from None
    _, grid = pyplot.subplots(count, sharex=True, squeeze=False, figsize=size, layout="constrained")
    return grid[:, 0]


class _HorizontalAxis:
    """Converts a result's ticks to positions on the horizontal axis, and has that axis's label."""

    def __init__(self, result: xr.Dataset, times: SeriesTimes, *, from_start: bool = False) -> None:
        """`times` are those of any of its series. `from_start` is for times since a first one."""
        axis = time_axis(result)
        attrs = {} if axis.values is None else dict(result[axis.name].attrs)
        first = times.labels[times.timed[0]] if len(times.timed) else None
        self._origin, self._unit = np.timedelta64(0, "s"), np.timedelta64(1, "s")
        if axis.values is None or times.ticks is None:
            attrs["units"] = "samples"
        elif from_start:
            unit = str(attrs.get("units", "")).split(" since ")[0]
            attrs["units"] = "s" if times.ticks.dtype.kind in "mM" else unit
        elif hasattr(first, "calendar"):  # matplotlib knows only one calendar
            self._origin, self._unit = times.ticks[times.timed[0]], np.timedelta64(1, "D")
            attrs["units"] = f"days since {first}"
        elif times.ticks.dtype.kind == "m":
            attrs["units"] = "s"
        elif axis.zone is not None or getattr(first, "tzinfo", None) is not None:
            attrs["units"] = "UTC"
        if from_start:
            attrs["long_name"] = f"{axis.name} from the start of each series"
        self.label = _axis_label(axis.name, attrs)

    def __call__(self, ticks: np.ndarray) -> np.ndarray:
        if ticks.dtype.kind == "m":
            return (ticks - self._origin) / self._unit
        return ticks.astype("M8[us]" if ticks.dtype.kind == "M" else np.float64)

    def of_samples(self, positions: Ints, times: SeriesTimes) -> np.ndarray:
        if times.ticks is None or not len(times.timed):
            return positions
        first, later = self(times.ticks[[times.timed[0]]]), times.elapsed(positions)
        if times.ticks.dtype.kind == "M":
            return first + np.rint(later * _MICROSECONDS_PER_SECOND).astype("m8[us]")
        seconds = self._unit / np.timedelta64(1, "s")
        return first + later / seconds


def _broken_at_gaps(positions: Ints, values: Floats, times: SeriesTimes) -> tuple[Ints, Floats]:
    """Put NaN where a point's worth of samples is lost, so that no line is drawn across it."""
    rows = np.diff(positions)
    lost = np.diff(times.slots(positions)) - rows
    after = 1 + np.flatnonzero(lost >= np.maximum(rows, 1))
    return np.insert(positions, after, positions[after]), np.insert(values, after, np.nan, axis=0)


def _envelope(values: np.ndarray) -> tuple[Ints, Floats]:
    """The positions and values to draw.

    A long signal is reduced to its minimum and maximum in each column of pixels, which looks the
    same as drawing every sample.
    """
    if len(values) <= _MOST_EXACT_SAMPLES:
        return np.arange(len(values)), values.astype(np.float64)
    starts = np.arange(_RESOLUTION) * len(values) // _RESOLUTION
    ends = [
        [extreme.reduceat(channel, starts) for channel in values.T]
        for extreme in (np.fmin, np.fmax)
    ]
    alternating = np.array(ends, np.float64).transpose(2, 0, 1).reshape(2 * _RESOLUTION, -1)
    return np.repeat(starts, 2), alternating


def _truth_of(truth: object, result: xr.Dataset, series: Mapping[str, object]) -> Ints:
    """The known breakpoints of the one series that is plotted."""
    if isinstance(truth, xr.Dataset | xr.DataArray):
        labels = {
            d: result[d].item() for d in truth.dims if d in result.coords and not result[d].ndim
        }
        truth = truth.sel({d: label for d, label in series.items() if d in truth.dims} | labels)
    if isinstance(truth, xr.Dataset):
        return limits(truth).compute().item().edges[1:-1]
    return as_breakpoints(truth, None)


def _channel_names(obj: xr.Dataset | xr.DataArray, dims: Sequence[Hashable]) -> list[str]:
    """A legend entry for each combination of labels along `dims`."""
    return [
        _escape_dollars(" ".join(str(obj[d].values[i]) for d, i in zip(dims, index, strict=True)))
        for index in np.ndindex(*(obj.sizes[d] for d in dims))
    ]


def _axis_label(name: Hashable, attrs: Mapping[Hashable, object]) -> str:
    """The variable's most descriptive name, followed by its units if it has any."""
    title = attrs.get("long_name") or attrs.get("standard_name") or ("" if name is None else name)
    return _escape_dollars(f"{title} [{attrs['units']}]" if attrs.get("units") else str(title))


def _escape_dollars(text: str) -> str:
    """Escape dollar signs, since matplotlib renders the text between two of them as a formula."""
    return text.replace("$", r"\$")
