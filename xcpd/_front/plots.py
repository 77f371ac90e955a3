"""Pictures of a result. They need matplotlib."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xcpd._core.types import Floats, Ints
from xcpd._labelled.axis import Axis
from xcpd._labelled.known import as_breakpoints
from xcpd._labelled.limits import limits
from xcpd._labelled.matching import Labelled, one_series, one_with_signal, series_dims, settings_of
from xcpd._labelled.result import cut_dim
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
    found, place = limits(result).compute().item(), _HorizontalAxis(obj, dim)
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
        lines = axis.plot(place(first + positions), envelope, linewidth=0.7)
        if others and len(lines) <= _MOST_LEGEND_ENTRIES:
            names = _channel_names(obj, others)
            axis.legend(lines, names, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        axis.set_ylabel(_axis_label(name, variable.attrs))
    for axis in axes:
        edges = np.asarray(axis.convert_xunits(place(found.edges)))
        upright = axis.get_xaxis_transform()  # y runs from 0 at the bottom to 1 at the top
        spans = np.column_stack([edges[:-1], np.diff(edges)])
        shades = np.take(_SHADES, found.labels % len(_SHADES))
        limits_before = axis.get_ylim()
        axis.broken_barh(spans, (0, 1), facecolors=shades, transform=upright, zorder=0)
        if true is not None:
            axis.vlines(place(true), 0, 1, "black", "dashed", linewidth=1, transform=upright)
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
    selection is shown.

    Examples
    --------
    >>> result = xcpd.datasets.gait_archive(4).cpd.segment(features="motion")
    >>> result.cpd.plot_timeline().get_ylabel()
    'trial'
    """
    dim, dims = cut_dim(result), series_dims(result)
    found, place, length = limits(result).compute(), _HorizontalAxis(result, dim), result.sizes[dim]
    if not found.size * length:
        raise ValueError("the result is empty, so there is nothing to draw")
    rows = np.unique(np.linspace(0, found.size - 1, _RESOLUTION).astype(int))
    columns = np.unique(np.linspace(0, length, _RESOLUTION + 1).astype(int))
    image = np.ma.masked_all((len(rows), len(columns) - 1), int)
    for line, one in zip(range(len(rows)), found.values.ravel()[rows], strict=True):
        segment = np.searchsorted(one.edges, (columns[:-1] + columns[1:]) // 2, "right") - 1
        inside = (segment >= 0) & (segment < len(one.labels))
        image[line, inside] = one.labels[segment[inside]] % _COLOURS
    height = min(_MOST_TIMELINE_HEIGHT, _TIMELINE_MARGIN_HEIGHT + _HEIGHT_PER_ROW * len(rows))
    (ax,) = _given_or_new_axes(ax, 1, (_WIDTH, height))
    style = {"cmap": _COLOUR_MAP, "vmin": -0.5, "vmax": _COLOURS - 0.5, "rasterized": True}
    ax.pcolormesh(place(columns), np.arange(len(rows) + 1) - 0.5, image, **style)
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
    """Converts sample numbers to positions on the horizontal axis, and has that axis's label."""

    def __init__(self, obj: xr.Dataset | xr.DataArray, dim: Hashable) -> None:
        axis, attrs = Axis.of(obj, dim), dict(obj[dim].attrs)
        self._ticks = (
            axis.ticks if axis.ticks is not None and axis.ticks.dtype.kind in "iufmM" else None
        )
        if self._ticks is None:
            attrs["units"] = "samples"
        elif self._ticks.dtype.kind == "m" or axis.zone is not None:
            attrs["units"] = "s" if axis.zone is None else "UTC"
        self.label = _axis_label(dim, attrs)

    def __call__(self, positions: Ints) -> np.ndarray:
        if self._ticks is None:
            return positions
        ticks = np.asarray(self._ticks[np.minimum(positions, len(self._ticks) - 1)])
        return ticks / np.timedelta64(1, "s") if ticks.dtype.kind == "m" else ticks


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
