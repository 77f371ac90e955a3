"""Checking that a result's variables agree with each other, which a user's edit may have undone.

A rule is a function of some of the variables, each with the series along its first axis. It returns
a boolean for each series, true if the series breaks the rule. The NaN padding that xarray adds, in
`concat` or `where` for example, breaks no rule.
"""

import functools
import json
import math
from collections.abc import Callable, Hashable, Mapping

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from dask.base import tokenize

from xcpd._core.errors import Status
from xcpd._core.types import Bools
from xcpd._labelled.axis import Axis
from xcpd._labelled.result import BREAKPOINT, clock_layer, cut_dim, label_name
from xcpd._labelled.times import recorded_times
from xcpd._parallel import provenance

_INDEX = "breakpoint_index"
_FAILURES = (Status.EMPTY, Status.TOO_SHORT, Status.INVALID)
_LABELS_AT_A_TIME = 1 << 20  # so that a rule's temporary arrays take a few megabytes

Rule = Callable[..., Bools]


def checked(result: xr.Dataset) -> xr.Dataset:
    """Return the result, and raise ValueError if its variables contradict each other.

    Variables in memory are checked at once. Lazy ones are checked when they are computed.
    """
    dim = cut_dim(result)
    index = result.variables.get(_INDEX)
    if index is None or BREAKPOINT not in index.dims or dim in index.dims:
        return result
    check = _Checker(result.copy(), {d: n for d, n in index.sizes.items() if d != BREAKPOINT})
    counts = {"n_breakpoints": (), "status": ()}
    listed = {_INDEX: (BREAKPOINT,)}
    # Breakpoints are positions in the original input. They can be compared with the coordinate and
    # the labels only if the result has not been sliced in time since.
    sizes = [entry["sizes"] for entry in json.loads(result.attrs.get("xcpd_input", "{}")).values()]
    whole = all(size.get(str(dim)) == result.sizes.get(dim) for size in sizes)
    for name in dict.fromkeys([dim, recorded_times(result)]) if whole else ():
        if (times := _expected_times(result, name, dim)) is not None:
            check(_times_differ, {label_name(name): (BREAKPOINT,)} | listed, times)
    if not _is_unedited(result, "segment", _INDEX, *counts):
        check(_counts_differ, listed | counts)
        if whole and dim in result.dims:
            positions = xr.Variable([dim], np.arange(result.sizes[dim]))
            check(_labels_differ, {"segment": (dim,)} | listed, positions)
    return check.result


def _is_unedited(result: xr.Dataset, *names: str) -> bool:
    """Whether the Dask graph shows that these variables come unedited from a single search."""
    variables = [result.variables[name] for name in names if name in result.variables]
    arrays = [variable.data if variable.chunks else None for variable in variables]
    searches = {tuple(provenance.witnesses(array)) for array in arrays}
    return len(searches) == 1 and searches != {()} and not any(map(provenance.edits, arrays))


def _expected_times(result: xr.Dataset, name: Hashable, dim: Hashable) -> xr.Variable | None:
    """The values of a coordinate at ``breakpoint_index``, which the breakpoint times should equal.

    None if there is nothing to compare: the result has no times, they are of another kind of dtype,
    or the Dask graph shows that they were taken from this coordinate.
    """
    index = result.variables[_INDEX].transpose(..., BREAKPOINT)
    times = result.variables.get(label_name(name))
    if times is None or (name == dim and isinstance(result.indexes.get(dim), pd.MultiIndex)):
        return None
    axis = Axis.of(result, name, (*index.dims[:-1], dim))
    if axis.values is None or (
        axis.per_series
        and _is_unedited(result, _INDEX, label_name(name))
        and clock_layer(axis) in times.data.name
    ):
        return None
    positions = index.data if index.dtype.kind == "i" else index.fillna(-1).astype(np.int64).data
    expected = axis.labels(positions)
    if expected.dtype.kind != times.dtype.kind:
        return None
    if isinstance(expected, da.Array) and times.chunks and expected.name == times.data.name:
        return None
    return xr.Variable(index.dims, expected, fastpath=True)


def _times_differ(times: np.ndarray, index: np.ndarray, expected: np.ndarray) -> Bools:
    """The rule that each breakpoint's time is the coordinate's value at its position."""
    rounded = expected.astype(times.dtype) if times.dtype.kind == "f" else expected
    listed = index >= 0
    differs = np.zeros(index.shape, bool)
    differs[listed] = (times[listed] != rounded[listed]) & ~pd.isna(rounded[listed])
    return np.asarray(differs.any(axis=1))


def _counts_differ(index: np.ndarray, count: np.ndarray, status: np.ndarray) -> Bools:
    """The rule that the breakpoints ascend, and agree with their count and with the status."""
    listed = index >= 0
    length = listed.sum(axis=1)
    disordered = (listed[:, 1:] & ~(listed[:, :-1] & (index[:, :-1] < index[:, 1:]))).any(axis=1)
    cut_short = listed.all(axis=1) | (status == Status.TRUNCATED)
    failed = np.isin(status, _FAILURES)
    return (
        disordered
        | (length > np.maximum(count, 0))
        | ((length < count) & ~cut_short)
        | ((count >= 0) & failed)
        | ((count < 0) & (status == Status.OK))
    )


def _labels_differ(labels: np.ndarray, index: np.ndarray, positions: np.ndarray) -> Bools:
    """The rule that a sample's label is -1, or the number of breakpoints at or before it."""
    series, length = labels.shape
    differs = np.zeros(series, bool)
    step = max(1, _LABELS_AT_A_TIME // max(1, length))
    for rows in (slice(first, first + step) for first in range(0, series * bool(length), step)):
        row, place = np.nonzero(index[rows] >= 0)
        starts = np.zeros((len(index[rows]), length + 1), np.int32)
        offsets = (index[rows][row, place] - positions[0, 0]).clip(0, length).astype(np.intp)
        np.add.at(starts, (row, offsets), 1)
        expected = starts[:, :-1].cumsum(axis=1, dtype=np.int32)
        # A full list may have been truncated, so labels after its last entry may be higher.
        too_high = (labels[rows] > expected) & (expected < index.shape[1])
        differs[rows] = (too_high | ((labels[rows] >= 0) & (labels[rows] < expected))).any(axis=1)
    return differs


class _Checker:
    """Applies rules to `result`, and replaces its lazy variables with ones that run the checks."""

    def __init__(self, result: xr.Dataset, series: dict[Hashable, int]) -> None:
        self.result, self._series = result, series

    def __call__(
        self, rule: Rule, own_dims: Mapping[str, tuple[Hashable, ...]], *extras: xr.Variable
    ) -> None:
        """Apply a rule to the variables named in `own_dims`, followed by `extras`.

        `own_dims` gives the dimensions that each should have besides those of the series. The rule
        is skipped if a variable is absent, or has other dimensions.
        """
        variables = []
        for name, dims in own_dims.items():
            variable = self.result.variables.get(name)
            if variable is None or set(variable.dims) != {*self._series, *dims}:
                return
            variables.append(variable)
        shape = tuple(self._series.values())
        numbers = xr.Variable(tuple(self._series), np.arange(math.prod(shape)).reshape(shape))
        operands = [*variables, *extras, numbers]
        operand_dims = [variable.dims for variable in operands]
        apply = functools.partial(_enforce_rule, rule, list(own_dims), self._series, operand_dims)
        lazy = [number for number, variable in enumerate(variables) if variable.chunks is not None]
        if not lazy:  # this computes a lazy clock, beside breakpoints that are in memory
            apply(0, *(variable.values for variable in operands))
            return
        # The check is attached to the first lazy variable, so computing any chunk of that runs it.
        carrier, arguments = variables[lazy[0]], []
        cuts = {**carrier.chunksizes, BREAKPOINT: -1}
        for variable in operands:
            chunks = tuple(cuts.get(dim, -1) for dim in variable.dims)
            arguments += [da.asarray(variable.data).rechunk(chunks), variable.dims]
        data = da.blockwise(
            functools.partial(apply, lazy[0]),
            carrier.dims,
            *arguments,
            name=f"xcpd-checked-{tokenize(rule, arguments)}",
            meta=np.empty((0,) * carrier.ndim, carrier.dtype),
            concatenate=True,
        )
        carrier.data = data


def _enforce_rule(
    rule: Rule,
    names: list[str],
    series: dict[Hashable, int],
    dims: list[tuple[Hashable, ...]],
    returned: int,
    *arrays: np.ndarray,
) -> np.ndarray:
    """Raise if a series in these chunks breaks the rule. Otherwise return ``arrays[returned]``.

    `dims` has the dimensions of each array. The last array is not passed to the rule: it holds each
    series' flat index in the whole result, so that the error can say which series is wrong.
    """
    numbers, arranged = np.ravel(arrays[-1]), []
    for own, array in zip(dims[:-1], arrays[:-1], strict=True):
        first = [own.index(dim) for dim in series if dim in own]
        array = np.moveaxis(np.asarray(array), first, range(len(first)))
        lines = len(numbers) if first else 1  # all series share an array without their dimensions
        arranged.append(array.reshape(lines, *array.shape[len(first) :]))
    if (broken := rule(*arranged)).any():
        place = np.unravel_index(numbers[broken][0], tuple(series.values()) or (1,))
        where = ", ".join(f"{dim}={i}" for dim, i in zip(series, place, strict=False))
        raise ValueError(
            f"{' and '.join(map(repr, names))} contradict each other"
            f"{f' in .isel({where})' if where else ''}, so the result is not stored; to correct "
            "breakpoints, make a new result with xcpd.from_breakpoints(breakpoints, signal)"
        )
    return arrays[returned]
