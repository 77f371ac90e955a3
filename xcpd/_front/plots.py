"""Pictures of a result. They need matplotlib."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xcpd._core.types import Ints
from xcpd._labelled.axis import Axis
from xcpd._labelled.known import as_breakpoints
from xcpd._labelled.limits import limits
from xcpd._labelled.matching import Signal, one_series, one_with_signal, series_dims, settings_of
from xcpd._labelled.result import cut_dim
from xcpd._labelled.variables import choose_variables, unpacked

_COLUMNS = 2000  # more than a picture has pixels across
_LEGEND = 12  # channels
_SHADES = "#dbe7f3", "#fbe8d3"


def plot(
    result: xr.Dataset,
    obj: Signal,
    /,
    *,
    truth: Any = None,
    ax: Any = None,
    **series: Any,
) -> Any:
    """One recording: its channels, over its shaded segments.

    Parameters
    ----------
    obj : Dataset or DataArray
        What was segmented. Each variable gets its own axes.
    truth : list, DataArray or result, optional
        Known breakpoints, drawn as dashed lines.
    ax : matplotlib Axes, or one for each variable, optional
    **series
        The series, by its labels, unless the result has only one.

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
    found, place = limits(result).compute().item(), _Placer(obj, dim)
    axes = _axes(ax, len(variables), (10, 1 + 2.2 * len(variables)))
    true = None if truth is None else _truth_of(truth, result, series)
    for axis, (name, variable) in zip(
        np.resize(axes, len(variables)), variables.items(), strict=True
    ):
        others = [d for d in variable.dims if d != dim]
        values = unpacked(variable).transpose(dim, *others).to_numpy().reshape(obj.sizes[dim], -1)
        first, stop = found.edges[[0, -1]] if len(found.edges) else (0, len(values))
        positions, envelope = _envelope(values[first:stop])
        lines = axis.plot(place(first + positions), envelope, linewidth=0.7)
        if others and len(lines) <= _LEGEND:
            names = [" ".join(str(obj[d].values[i]) for d, i in zip(others, index, strict=True))
                     for index in np.ndindex(*(obj.sizes[d] for d in others))]  # fmt: skip
            axis.legend(
                lines, map(_text, names), loc="upper left", bbox_to_anchor=(1, 1), frameon=False
            )
        axis.set_ylabel(_label(name, variable.attrs))
    for axis in axes:
        edges, upright = (
            np.asarray(axis.convert_xunits(place(found.edges))),
            axis.get_xaxis_transform(),
        )
        spans, shades = (
            np.column_stack([edges[:-1], np.diff(edges)]),
            np.take(_SHADES, found.labels % 2),
        )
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
    axes[0].set_title(_text(", ".join(named)))
    return axes[0] if len(axes) == 1 else axes


def plot_timeline(result: xr.Dataset, /, *, ax: Any = None) -> Any:
    """A whole archive: a row for each series, coloured by segment. One that failed is blank.

    Of more than 2,000 series, evenly spaced ones are shown.

    Examples
    --------
    >>> result = xcpd.datasets.gait_archive(4).cpd.segment(features="motion")
    >>> result.cpd.plot_timeline().get_ylabel()
    'trial'
    """
    dim, dims = cut_dim(result), series_dims(result)
    found, place, length = limits(result).compute(), _Placer(result, dim), result.sizes[dim]
    if not found.size * length:
        raise ValueError("the result is empty, so there is nothing to draw")
    rows = np.unique(np.linspace(0, found.size - 1, _COLUMNS).astype(int))
    columns = np.unique(np.linspace(0, length, _COLUMNS + 1).astype(int))
    image = np.ma.masked_all((len(rows), len(columns) - 1), int)
    for line, one in zip(range(len(rows)), found.values.ravel()[rows], strict=True):
        segment = np.searchsorted(one.edges, (columns[:-1] + columns[1:]) // 2, "right") - 1
        inside = (segment >= 0) & (segment < len(one.labels))
        image[line, inside] = one.labels[segment[inside]] % 10
    (ax,) = _axes(ax, 1, (10, min(8, 1.5 + 0.2 * len(rows))))
    style = {"cmap": "tab10", "vmin": -0.5, "vmax": 9.5, "rasterized": True}
    ax.pcolormesh(place(columns), np.arange(len(rows) + 1) - 0.5, image, **style)
    ticks = np.arange(0, len(rows), -(-len(rows) // 30))
    places = (np.unravel_index(row, found.shape) for row in rows[ticks])
    names = [
        ", ".join(str(found[d].values[i]) for d, i in zip(dims, at, strict=True)) for at in places
    ]
    ax.set_yticks(ticks, map(_text, names))
    ax.set(
        xlabel=place.label, ylabel=_text(", ".join(map(str, dims))), ylim=(len(rows) - 0.5, -0.5)
    )
    return ax


def plot_path(path: xr.Dataset, /, *, ax: Any = None, **series: Any) -> Any:
    """The number of breakpoints against the penalty. A long step is a stable answer.

    Call it on what `penalty_path` returns.

    Examples
    --------
    >>> signal, _ = xcpd.datasets.piecewise_constant()
    >>> xcpd.penalty_path(signal).cpd.plot_path().get_xlabel()
    'penalty'
    """
    if "max_penalty" not in path:
        raise ValueError("this is not a penalty path; call it on what penalty_path() returns")
    path = (
        one_series(path, series, path.status.dims)
        .compute()
        .dropna("n_breakpoints", subset=["cost"])
    )
    ends = np.column_stack([path.max_penalty, path.min_penalty]).ravel()
    finite = ends[np.isfinite(ends) & (ends > 0)]
    ends = ends.clip(finite.min() / 2, 2 * finite.max()) if len(finite) else ends.clip(0.1, 10)
    (ax,) = _axes(ax, 1, (6, 4))
    ax.semilogx(ends, np.repeat(path.n_breakpoints.values, 2))
    ax.yaxis.get_major_locator().set_params(integer=True)
    ax.set(xlabel="penalty", ylabel="number of breakpoints")
    return ax


def _axes(given: Any, count: int, size: tuple[float, float]) -> NDArray[Any]:
    if given is not None:
        if len(axes := np.ravel(given)) not in (1, count):
            raise ValueError(f"ax must be one Axes, or {count}: one for each variable")
        return axes
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ImportError("plots need matplotlib; install it, or xcpd[plot]") from None
    return pyplot.subplots(count, sharex=True, squeeze=False, figsize=size, layout="constrained")[
        1
    ][:, 0]


class _Placer:
    """From sample numbers to the horizontal axis."""

    def __init__(self, obj: xr.Dataset | xr.DataArray, dim: Hashable) -> None:
        axis, attrs = Axis.of(obj, dim), dict(obj[dim].attrs)
        self._ticks = (
            axis.ticks if axis.ticks is not None and axis.ticks.dtype.kind in "iufmM" else None
        )
        if self._ticks is None:
            attrs["units"] = "samples"
        elif self._ticks.dtype.kind == "m" or axis.zone is not None:
            attrs["units"] = "s" if axis.zone is None else "UTC"
        self.label = _label(dim, attrs)

    def __call__(self, positions: Ints) -> NDArray[Any]:
        if self._ticks is None:
            return positions
        ticks = np.asarray(self._ticks[np.minimum(positions, len(self._ticks) - 1)])
        return ticks / np.timedelta64(1, "s") if ticks.dtype.kind == "m" else ticks


def _envelope(values: NDArray[Any]) -> tuple[Ints, NDArray[Any]]:
    """The least and the greatest of each column of pixels, which looks the same as all of them."""
    if len(values) <= 4 * _COLUMNS:
        return np.arange(len(values)), values.astype(np.float64)
    starts = np.arange(_COLUMNS) * len(values) // _COLUMNS
    ends = [
        [extreme.reduceat(channel, starts) for channel in values.T]
        for extreme in (np.fmin, np.fmax)
    ]
    return np.repeat(starts, 2), np.array(ends, np.float64).transpose(2, 0, 1).reshape(
        2 * _COLUMNS, -1
    )


def _truth_of(truth: Any, result: xr.Dataset, series: dict[str, Any]) -> Ints:
    if isinstance(truth, xr.Dataset | xr.DataArray):
        labels = {
            d: result[d].item() for d in truth.dims if d in result.coords and not result[d].ndim
        }
        truth = truth.sel({d: label for d, label in series.items() if d in truth.dims} | labels)
    return (
        limits(truth).compute().item().edges[1:-1]
        if isinstance(truth, xr.Dataset)
        else as_breakpoints(truth, None)
    )


def _label(name: Hashable, attrs: Any) -> str:
    title = attrs.get("long_name") or attrs.get("standard_name") or ("" if name is None else name)
    return _text(f"{title} [{attrs['units']}]" if attrs.get("units") else str(title))


def _text(text: str) -> str:
    """matplotlib would take what lies between dollar signs for a formula."""
    return text.replace("$", r"\$")
