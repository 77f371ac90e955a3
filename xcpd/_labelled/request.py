"""One call on an archive, checked and planned, with nothing computed."""

import math
import operator
import os
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import TypeVar

import dask.array as da
import numpy as np
import xarray as xr

from xcpd._core import arguments
from xcpd._core.digest import digest
from xcpd._core.method import describe
from xcpd._core.types import Ints, Json
from xcpd._engine import batch
from xcpd._engine.constraints import Budget, Constraint, Count, given_constraint
from xcpd._engine.demand import ASSUMED_COUNT, AnalysisDemand, demand
from xcpd._engine.detections import Detections
from xcpd._engine.feature_choice import is_auto
from xcpd._engine.options import Options
from xcpd._engine.outputs import outputs_of
from xcpd._engine.settings import Inputs, Settings
from xcpd._labelled import result
from xcpd._labelled.axis import Axis, with_plain_coordinates
from xcpd._labelled.roles import Roles
from xcpd._labelled.times import Times, time_coordinate
from xcpd._parallel import clock_labels, graph, provenance
from xcpd._parallel.archive import Archive
from xcpd._parallel.block import Job
from xcpd._parallel.plan import Layout, Plan, lay_out, memory_limit
from xcpd._parallel.types import Data

T = TypeVar("T")

# By default a lazy result has room for one breakpoint in so many samples, within these limits. They
# are round numbers: more than most series need, and small beside the labels.
_SAMPLES_PER_BREAKPOINT = 50
_WIDTHS = (100, 10_000)
# Each output is held twice, in the block's detections and in its array: four of 8 bytes for each
# breakpoint, and with evidence one more for each channel.
_BYTES_PER_BREAKPOINT = 64
_BYTES_PER_SHARE = 16


@dataclass(frozen=True)
class Request:
    roles: Roles
    axes: tuple[Axis, ...]
    """The coordinates that label the breakpoints: the dimension's, then any other for the times."""
    times: Times
    archive: Archive
    settings: Settings
    constraint: Constraint | type[Constraint]
    """Only its kind, if each series has its own value."""
    values: Data | None
    """Those values."""
    raises: bool
    width: int
    """The size of a lazy result's ``breakpoint`` dimension."""
    memory: int | None
    """The limit for one task, in bytes."""
    staging: str | bool
    layout: Layout
    weights: str | None
    """Their variable's name, or else as `_identify` gives them. They are the last source."""

    @classmethod
    def of(
        cls, obj: object, dim: Hashable, options: Options, extra: AnalysisDemand | None = None
    ) -> "Request":
        """`extra` is what an analysis needs beyond a search."""
        if isinstance(obj, xr.Dataset | xr.DataArray):
            obj = with_plain_coordinates(obj)
        roles, evidence = Roles.of(obj, dim, options), bool(options.evidence)
        names = [*outputs_of(evidence=evidence, choice=is_auto(options.features))]
        names += [result.INPUT_CHANNEL] if evidence else []
        clock = time_coordinate(roles.obj, dim, roles.series_dims, options.times)
        result.check_names(roles, names, clock)
        dims = (*roles.series_dims, dim)
        axes = tuple(Axis.of(roles.obj, name, dims) for name in dict.fromkeys([dim, clock]))
        times = Times.of(roles.obj, axes[-1])
        weighted = options.weights is not None
        inputs = Inputs(roles.channel_names(), times.timing, weighted, roles.channel_units())
        settings = Settings.of(options, inputs)
        weights = [roles.weights(options.weights)] if weighted else []
        archive = roles.archive(times.timing.columns(times.ticks, timed=settings.timed) + weights)
        constraint, values = _constraint_of(options, roles)

        width = count = _default_width(archive.length, settings, constraint, values)
        if options.max_breakpoints is not None:
            width = arguments.integer("max_breakpoints", options.max_breakpoints, 0)
        if constraint.argument == Budget.argument:
            count = min(count, ASSUMED_COUNT)
        memory = memory_limit(options.memory, lazy=archive.lazy)
        needs = demand(settings, constraint, count, archive.length, extra)
        needs.require_time(options.time_limit)
        output_bytes = _BYTES_PER_BREAKPOINT * (width + 1)
        output_bytes += _BYTES_PER_SHARE * width * archive.channels if evidence else 0
        output_bytes += 0 if extra is None else 8 * archive.length  # a score for each sample
        named = options.weights
        return cls(
            roles=roles,
            axes=axes,
            times=times,
            archive=archive,
            settings=settings,
            constraint=constraint,
            values=values,
            raises=arguments.choice("errors", options.errors, ("flag", "raise")) == "raise",
            width=width,
            memory=memory,
            staging=_staging(options.staging),
            layout=lay_out(archive, needs, output_bytes, memory),
            weights=named if isinstance(named, str | None) else _identify(weights[0]),
        )

    def run(
        self,
        work: graph.Work[T],
        values: Data | None = None,
        *,
        positions: Callable[[T], Ints] | None = None,
        sizes: tuple[int, ...] = (),
    ) -> tuple[T | da.Array, dict[Hashable, Data]]:
        """The work's answer, and any labels of breakpoints that were read along with it.

        `values`, one for each series, take the place of the constraint's. `positions` gives the
        breakpoints in the answer for a lazy block, with `sizes` beyond the series dimensions.
        """
        values, clock = self.values if values is None else values, self.axes[-1]
        if not self.archive.lazy:
            return graph.run_now(work, self.archive, self.layout, values), {}
        # The search sees the clock as numbers, from which objects such as cftime's cannot be made.
        dtype = np.dtype(object) if clock.values is None else clock.values.dtype
        if positions is None or not clock.per_series or dtype.kind not in "iufmM":
            return self._run_lazily(work, values), {}
        pad = clock.padding
        timed = clock_labels.WithClockLabels(work, positions, self.settings.channels, dtype, pad)
        blocks = self._run_lazily(timed, values)
        labels = clock_labels.labels(blocks, result.clock_layer(clock), pad.dtype, *sizes)
        return clock_labels.answers(blocks), {clock.name: labels}

    def _run_lazily(self, work: graph.Work[object], values: Data | None) -> da.Array:
        blocks = graph.run_lazily(work, self.archive, self.layout, values, self.staging)
        signals = [source.array for source in self.archive.sources]
        weights = [] if self.weights is None else [signals.pop()]
        return provenance.with_witnesses(blocks, signals, [*weights, self.values])

    def job(self) -> Job:
        archive, constraint = self.archive, self.constraint
        size = math.prod(archive.shape), archive.length
        return Job(
            settings=self.settings,
            constraint=constraint,
            raises=self.raises,
            width=self.width if archive.lazy else None,
            batched=batch.serves(self.settings, constraint, *size),
            labels=archive.names,
        )

    def segment(self, job: Job | None = None, values: Data | None = None) -> xr.Dataset:
        """`job` takes the place of the search, and `values` are as for `run`."""
        width = self.width
        positions = operator.methodcaller("array", "breakpoint_index", width)
        detections, labels = self.run(
            job or self.job(), values, positions=positions, sizes=(width,)
        )
        if isinstance(detections, Detections):
            width = int(detections.values["n_breakpoints"].max(initial=0))
        dataset = result.assemble(
            detections,
            self.roles,
            width,
            self.layout.time_chunks,
            self.settings.outputs,
        )
        return result.with_labels(dataset, self.axes, labels).assign_attrs(self.attributes())

    def plan(self) -> Plan:
        layout = self.layout
        if not self.archive.lazy:
            whole = tuple((size,) for size in self.archive.shape)
            return Plan("in-memory", "direct", 1, 0, layout.memory, self.memory, 0, whole)
        fetched = [s for s, flag in zip(self.archive.sources, layout.indirect, strict=True) if flag]
        inputs = {
            name
            for source in self.archive.sources
            if source.lazy
            for name in source.array.dask.layers
        }
        layers = self.segment().__dask_graph__().layers  # type: ignore[union-attr]
        return Plan(
            name="stream" if not layout.workspace.resident else "regroup" if fetched else "blocks",
            reading="direct" if not fetched else "staged" if self.staging else "reread",
            blocks=math.prod(map(len, layout.chunks)),
            tasks=sum(len(layer) for name, layer in layers.items() if name not in inputs),
            memory=layout.memory,
            budget=self.memory,
            staged_bytes=sum(source.array.nbytes for source in fetched) if self.staging else 0,
            chunks=layout.chunks,
        )

    def attributes(self) -> Json:
        roles, constraint = self.roles, self.constraint
        settings = {
            "dim": str(roles.dim),
            "series_dims": list(map(str, roles.series_dims)),
            "channel_dims": list(map(str, roles.channel_dims)),
            "variables": None
            if isinstance(roles.obj, xr.DataArray)
            else list(map(str, roles.variables)),
            "times": None if self.times.name is None else str(self.times.name),
            **self.settings.describe(),
            constraint.argument: describe(constraint.value)
            if isinstance(constraint, Constraint)
            else {"per_series": _identify(self.values)},
            "weights": self.weights,
            "errors": "raise" if self.raises else "flag",
        }
        layout = {
            str(name): {
                "sizes": {str(d): size for d, size in variable.sizes.items()},
                "dtype": str(variable.dtype),
                "chunks": variable.chunks and list(map(max, variable.chunks)),
                "channels": digest(roles.channel_coordinates(variable)),
            }
            for name, variable in roles.variables.items()
        }
        return result.attributes(settings, layout)


def _identify(values: object) -> str:
    """Lazy values cannot be known yet. A write compares them through a witness instead."""
    return digest(values) if isinstance(values, np.ndarray) else "lazy"


def _constraint_of(
    options: Options, roles: Roles
) -> tuple[Constraint | type[Constraint], Data | None]:
    """The constraint; or its kind, and a value for each series."""
    kind, given = given_constraint(options)
    if isinstance(given, xr.DataArray) and (given.ndim or given.chunks is not None):
        return kind, roles.per_series(kind.argument, given, roles.series_dims)
    return kind.of(given), None


def _default_width(
    length: int, settings: Settings, constraint: Constraint | type[Constraint], values: Data | None
) -> int:
    possible = max(0, length // max(settings.min_samples, settings.jump) - (settings.jump == 1))
    if isinstance(constraint, Count):
        return min(possible, constraint.value)
    if constraint is Count and isinstance(values, np.ndarray):
        return int(min(possible, np.nanmax(values, initial=0)))
    return min(possible, int(np.clip(length // _SAMPLES_PER_BREAKPOINT, *_WIDTHS)))


def _staging(given: object) -> str | bool:
    if isinstance(given, bool):
        return given
    if not isinstance(given, str | os.PathLike):
        raise TypeError(f"staging must be a folder, a URL, True or False, not {given!r}")
    path: str = os.fspath(given)
    return path if "://" in path else os.path.abspath(path)
