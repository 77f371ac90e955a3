"""The Dataset that holds a result."""

import json
import operator
from collections.abc import Hashable, Mapping

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize

from xcpd._core.errors import Status
from xcpd._core.types import Json
from xcpd._engine.detections import Detections
from xcpd._engine.outputs import FEATURE_CHOICES, OUTPUTS, Output, Per
from xcpd._labelled.axis import Axis
from xcpd._labelled.roles import Roles
from xcpd._labelled.variables import LABELS_MARK
from xcpd._parallel import outputs
from xcpd._parallel.types import Data
from xcpd._version import __version__

FORMAT_VERSION = 1
BREAKPOINT = "breakpoint"


INPUT_CHANNEL = "input_channel"

_FURTHER_ATTRIBUTES: dict[str, Json] = {
    "segment": {LABELS_MARK: 1},
    "status": {
        "flag_values": [int(flag) for flag in Status],
        "flag_meanings": " ".join(flag.name.lower() for flag in Status),
    },
    "features": {
        "flag_values": list(range(len(FEATURE_CHOICES))),
        "flag_meanings": " ".join(FEATURE_CHOICES),
    },
}


def attributes_of(name: str) -> Json:
    """The attributes of one of a result's variables."""
    return {"long_name": OUTPUTS[name].long_name, **_FURTHER_ATTRIBUTES.get(name, {})}


def label_name(coordinate: Hashable) -> str:
    return f"{BREAKPOINT}_{coordinate}"


def check_names(roles: Roles, ours: list[str], times: Hashable) -> None:
    """`times` is the coordinate that gives the samples their times."""
    for name in (roles.dim, times):
        if label_name(name) in OUTPUTS:
            kind = "dimension" if name == roles.dim else "coordinate"
            raise ValueError(
                f"the labels of the {kind} {name!r} would clash with the result's "
                f"{label_name(name)!r}; use .rename({{{name!r}: 'time'}})"
            )
    for name in (*roles.series_dims, roles.dim, *roles.coords()):
        if name in (*ours, BREAKPOINT, label_name(roles.dim), label_name(times)):
            raise ValueError(
                f"the input's dimension or coordinate {name!r} clashes with the result's own "
                f"{name!r}; use .rename({{{name!r}: 'input_{name}'}})"
            )


def assemble(
    detections: Detections | da.Array,
    roles: Roles,
    width: int,
    time_chunks: tuple[int, ...],
    wanted: Mapping[str, Output],
) -> xr.Dataset:
    """`detections` are those of one block, or a Dask array of blocks. See also `with_labels`."""
    evidence = any(output.per is Per.BREAKPOINT_AND_CHANNEL for output in wanted.values())
    channels = ["/".join(map(str, names)) for names in roles.channel_labels()] if evidence else []
    added_sizes: dict[Per, dict[Hashable, int]] = {
        Per.SERIES: {},
        Per.SAMPLE: {roles.dim: sum(time_chunks)},
        Per.BREAKPOINT: {BREAKPOINT: width},
        Per.BREAKPOINT_AND_CHANNEL: {BREAKPOINT: width, INPUT_CHANNEL: len(channels)},
    }
    variables = {}
    for name, output in wanted.items():
        sizes = added_sizes[output.per]
        if output.per is Per.SAMPLE:
            data = outputs.labels(detections, time_chunks)
        else:
            read = operator.methodcaller("array", name, width)
            data = outputs.extract(detections, name, read, output.dtype, *sizes.values())
        variables[name] = xr.Variable((*roles.series_dims, *sizes), data, attributes_of(name))
    result = xr.Dataset(variables, roles.coords())
    if evidence:
        result.coords[INPUT_CHANNEL] = np.array(channels, object)
    return result


def with_labels(
    result: xr.Dataset, axes: tuple[Axis, ...], known: Mapping[Hashable, Data]
) -> xr.Dataset:
    """Add the breakpoints' labels on each axis. Those not yet `known` are looked up."""
    index, labelled = result.variables["breakpoint_index"], result.set_coords("breakpoint_index")
    for axis in axes:
        attrs = {"long_name": f"{axis.name} at which the new segment starts", **axis.attrs}
        labels = known[axis.name] if axis.name in known else axis.labels(index.data)
        # The fast path keeps xarray from recasting an array of objects.
        variable = xr.Variable(index.dims, labels, attrs, fastpath=True)
        labelled.coords[label_name(axis.name)] = variable
    return labelled


def clock_layer(axis: Axis) -> str:
    """A name for the Dask layer of labels that a search read from this very clock."""
    return f"clock-{tokenize(axis.values)}"


def attributes(settings: Json, layout: Json) -> Json:
    return {
        "xcpd_settings": json.dumps(settings),
        "xcpd_input": json.dumps(layout),
        "xcpd_version": __version__,
        "xcpd_format_version": FORMAT_VERSION,
    }


def cut_dim(result: object) -> Hashable:
    """The dimension that was cut. It also checks that this is a result."""
    if not (isinstance(result, xr.Dataset) and "xcpd_settings" in result.attrs):
        raise ValueError(
            "this is not a segmentation: it lacks the attribute 'xcpd_settings'; "
            "call this on what .cpd.segment() or xcpd.open_segmentation() returns"
        )
    dim: Hashable = json.loads(result.attrs["xcpd_settings"])["dim"]
    return dim


def series_dims(result: xr.Dataset) -> tuple[Hashable, ...]:
    """The dimensions that index the result's independent series."""
    dim = cut_dim(result)
    return tuple(d for d in result["segment" if "segment" in result else "status"].dims if d != dim)


def count_by_status(status: xr.DataArray) -> str:
    counts = np.bincount(status.values.ravel(), minlength=len(Status))
    parts = [f"{counts[flag]:,} {flag.name.lower()}" for flag in Status if counts[flag] or not flag]
    return f"{status.size:,} series: {', '.join(parts)}"
