"""The variables of a result, declared once, and the Dataset that holds them."""

import json
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xcpd._core.errors import Status
from xcpd._labelled.axis import Axis
from xcpd._labelled.roles import Roles
from xcpd._labelled.variables import LABELS_MARK
from xcpd._parallel import outputs
from xcpd._version import __version__

FORMAT_VERSION = 1
BREAKPOINT = "breakpoint"


class Output(NamedTuple):
    dtype: type
    long_name: str
    attrs: dict[str, Any] = {}  # noqa: RUF012

    def described(self) -> dict[str, Any]:
        return {"long_name": self.long_name, **self.attrs}


_FLAGS = {
    "flag_values": [int(flag) for flag in Status],
    "flag_meanings": " ".join(flag.name.lower() for flag in Status),
}
OUTPUTS = {
    "segment": Output(np.int32, "segment number", {LABELS_MARK: 1}),
    "n_breakpoints": Output(np.int64, "number of breakpoints"),
    "gain": Output(np.float64, "rise in cost without the breakpoint"),
    "cost": Output(np.float64, "sum of segment costs"),
    "penalty": Output(np.float64, "penalty for each breakpoint"),
    "n_samples": Output(np.int64, "number of samples that entered the cost"),
    "status": Output(np.int8, "outcome of the segmentation", _FLAGS),
    "breakpoint_index": Output(np.int64, "first sample of the new segment"),
}
INPUT_CHANNEL = "input_channel"
EVIDENCE = {
    "gain_share": Output(np.float64, "the channel's share of the gain"),
    "earliest": Output(np.int64, "first sample of the interval for the breakpoint"),
    "latest": Output(np.int64, "last sample of the interval for the breakpoint"),
}


def label_name(dim: Hashable) -> str:
    return f"{BREAKPOINT}_{dim}"


def check_names(roles: Roles, ours: list[str]) -> None:
    if label_name(roles.dim) in OUTPUTS:
        raise ValueError(
            f"the labels of the dimension {roles.dim!r} would clash with the result's "
            f"{label_name(roles.dim)!r}; use .rename({{{roles.dim!r}: 'time'}})"
        )
    for name in (*roles.series_dims, roles.dim, *roles.coords()):
        if name in (*ours, BREAKPOINT, label_name(roles.dim)):
            raise ValueError(
                f"the input's dimension or coordinate {name!r} clashes with the result's own "
                f"{name!r}; use .rename({{{name!r}: 'input_{name}'}})"
            )


def assemble(
    found: Any,
    roles: Roles,
    axis: Axis,
    width: int,
    time_chunks: tuple[int, ...],
    *,
    evidence: bool = False,
) -> xr.Dataset:
    """`found` is one block, or a Dask array of them."""
    series, listed = roles.series_dims, (*roles.series_dims, BREAKPOINT)
    index = outputs.padded(found, "breakpoints", width, -1)
    shaped = {
        "segment": ((*series, roles.dim), outputs.labels(found, time_chunks)),
        "gain": (listed, outputs.padded(found, "gain", width, np.nan)),
        "breakpoint_index": (listed, index),
    }
    names = ["/".join(map(str, aliases)) for aliases in roles.channel_labels()] if evidence else []
    if evidence:
        shares = outputs.padded(found, "gain_share", width, np.nan, len(names))
        shaped["gain_share"] = (*listed, INPUT_CHANNEL), shares
        shaped |= {
            end: (listed, outputs.padded(found, end, width, -1)) for end in ("earliest", "latest")
        }
    variables = {}
    for name, output in (OUTPUTS | EVIDENCE if evidence else OUTPUTS).items():
        dims, data = shaped.get(name) or (series, outputs.field(found, name, output.dtype))
        variables[name] = xr.Variable(dims, data, output.described())
    labels = label_variable(listed, axis, index, roles.dim)
    result = xr.Dataset(variables | {label_name(roles.dim): labels}, roles.coords())
    if evidence:
        result.coords[INPUT_CHANNEL] = np.array(names, object)
    return result.set_coords(["breakpoint_index", label_name(roles.dim)])


def label_variable(
    dims: tuple[Hashable, ...], axis: Axis, index: Any, dim: Hashable
) -> xr.Variable:
    attrs = {"long_name": f"{dim} at which the new segment starts", **axis.attrs}
    # The fast path keeps xarray from recasting an array of objects.
    return xr.Variable(dims, axis.labels(index), attrs, fastpath=True)


def attributes(settings: dict[str, Any], layout: dict[str, Any]) -> dict[str, Any]:
    return {
        "xcpd_settings": json.dumps(settings),
        "xcpd_input": json.dumps(layout),
        "xcpd_version": __version__,
        "xcpd_format_version": FORMAT_VERSION,
    }


def cut_dim(result: Any) -> Hashable:
    """The dimension that was cut. It also checks that this is a result."""
    if not (isinstance(result, xr.Dataset) and "xcpd_settings" in result.attrs):
        raise ValueError(
            "this is not a segmentation: it lacks the attribute 'xcpd_settings'; "
            "call this on what .cpd.segment() or xcpd.open_segmentation() returns"
        )
    dim: Hashable = json.loads(result.attrs["xcpd_settings"])["dim"]
    return dim


def count_by_status(status: xr.DataArray) -> str:
    counts = np.bincount(status.values.ravel(), minlength=len(Status))
    parts = [f"{counts[flag]:,} {flag.name.lower()}" for flag in Status if counts[flag] or not flag]
    return f"{status.size:,} series: {', '.join(parts)}"
