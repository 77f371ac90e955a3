"""One call on an archive, checked and planned, with nothing computed."""

import math
import os
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xcpd._core import arguments
from xcpd._core.digest import digest
from xcpd._core.method import describe
from xcpd._core.sampling import elapsed
from xcpd._engine import batch
from xcpd._engine.demand import Extra, demand
from xcpd._engine.settings import Constraint, Inputs, Settings, needs_times
from xcpd._labelled import result
from xcpd._labelled.axis import Axis
from xcpd._labelled.roles import Roles
from xcpd._parallel import graph, provenance
from xcpd._parallel.archive import Archive
from xcpd._parallel.block import Job
from xcpd._parallel.plan import Layout, Plan, lay_out, memory_limit

_WIDTHS = (100, 10_000)  # the default width is a fiftieth of the samples, within these
_BYTES_PER_BREAKPOINT = 64


@dataclass(frozen=True)
class Request:
    roles: Roles
    axis: Axis
    archive: Archive
    settings: Settings
    constraint: Constraint
    values: Any
    """Of the constraint, where each series has its own."""
    raises: bool
    width: int
    budget: int | None
    staging: str | bool
    layout: Layout
    weights: str | None
    """Their variable's name, or else as `_identify` gives them. They are the last source."""

    @classmethod
    def of(
        cls, obj: Any, dim: Hashable, given: dict[str, Any], extra: Extra | None = None
    ) -> "Request":
        """`given` holds the keyword arguments of `xcpd.segment`."""
        roles = Roles.of(obj, dim, given)
        evidence = [*result.EVIDENCE, result.INPUT_CHANNEL] if given["evidence"] else []
        result.check_names(roles, [*result.OUTPUTS, *evidence])
        axis, weighted = Axis.of(obj, dim), given["weights"] is not None
        settings = Settings.of(given, Inputs(roles.channel_names(), axis.sampling, weighted))
        weights = [roles.weights(given["weights"])] if weighted else []
        times = [elapsed(axis.ticks)] if needs_times(given, axis.sampling) else []
        archive = roles.archive(times + weights)
        constraint = Constraint.choose(given["penalty"], given["n_breakpoints"], given["budget"])
        values = None
        if isinstance(constraint.value, xr.DataArray) and (
            constraint.value.ndim or constraint.value.chunks is not None
        ):
            values = roles.per_series(*constraint, roles.series_dims)
            constraint = constraint._replace(value=None)
        else:
            constraint = constraint.checked()

        width = count = _usual_width(archive.length, settings, constraint, values)
        if given["max_breakpoints"] is not None:
            width = arguments.integer("max_breakpoints", given["max_breakpoints"], 0)
        budget = memory_limit(given["memory"], lazy=archive.lazy)
        needs = demand(
            settings,
            constraint,
            min(count, 10) if constraint.kind == "budget" else count,
            archive.length,
            extra,
        )
        needs.require_time(given["time_limit"])
        output = _BYTES_PER_BREAKPOINT * (width + 1) + (0 if extra is None else 8 * archive.length)
        output += 16 * width * archive.channels * bool(evidence)
        layout = lay_out(archive, needs, output, budget)
        named = given["weights"]
        named = named if isinstance(named, str | None) else _identify(weights[0])
        raises = arguments.choice("errors", given["errors"], ("flag", "raise")) == "raise"
        return cls(
            roles, axis, archive, settings, constraint, values, raises, width, budget,
            _staging(given["staging"]), layout, named,
        )  # fmt: skip

    def run(self, work: graph.Work[Any], values: Any = None) -> Any:
        """`values`, one for each series, take the place of the constraint's."""
        values = self.values if values is None else values
        if self.archive.lazy:
            return graph.run_lazily(work, self.archive, self.layout, values, self.staging)
        return graph.run_now(work, self.archive, self.layout, values)

    def job(self) -> Job:
        width = self.width if self.archive.lazy else None
        sizes = math.prod(self.archive.shape), self.archive.length
        in_batches = batch.applies(self.settings, self.constraint, *sizes)
        return Job(
            self.settings, self.constraint, self.raises, width, in_batches, self.archive.names
        )

    def segment(self) -> xr.Dataset:
        return self.assemble(self.run(self.job()))

    def assemble(self, found: Any) -> xr.Dataset:
        width = self.width if self.archive.lazy else int(found.n_breakpoints.max(initial=0))
        if self.archive.lazy:
            signals = [source.array for source in self.archive.sources]
            weights = [] if self.weights is None else [signals.pop()]
            found = provenance.with_witnesses(found, signals, [*weights, self.values])
        dataset = result.assemble(
            found,
            self.roles,
            self.axis,
            width,
            self.layout.time_chunks,
            evidence=self.settings.evidence is not None,
        )
        dataset.attrs = self.attributes()
        return dataset

    def plan(self) -> Plan:
        layout = self.layout
        if not self.archive.lazy:
            whole = tuple((size,) for size in self.archive.shape)
            return Plan("in-memory", "direct", 1, 0, layout.memory, self.budget, 0, whole)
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
            budget=self.budget,
            staged_bytes=sum(source.array.nbytes for source in fetched) if self.staging else 0,
            chunks=layout.chunks,
        )

    def attributes(self) -> dict[str, Any]:
        roles, (kind, value) = self.roles, self.constraint
        settings = {
            "dim": str(roles.dim),
            "series_dims": list(map(str, roles.series_dims)),
            "channel_dims": list(map(str, roles.channel_dims)),
            "variables": None
            if isinstance(roles.obj, xr.DataArray)
            else list(map(str, roles.variables)),
            **self.settings.describe(),
            kind: describe(value)
            if self.values is None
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


def _identify(values: Any) -> str:
    """Lazy values cannot be known yet. A write compares them through a witness instead."""
    return digest(values) if isinstance(values, np.ndarray) else "lazy"


def _usual_width(length: int, settings: Settings, constraint: Constraint, values: Any) -> int:
    possible = max(0, length // max(settings.min_size or 2, settings.jump) - (settings.jump == 1))
    if constraint.kind == "n_breakpoints" and values is None:
        return min(possible, int(constraint.value))
    if constraint.kind == "n_breakpoints" and isinstance(values, np.ndarray):
        return int(min(possible, np.nanmax(values, initial=0)))
    return min(possible, int(np.clip(length // 50, *_WIDTHS)))


def _staging(given: Any) -> str | bool:
    if isinstance(given, bool):
        return given
    if not isinstance(given, str | os.PathLike):
        raise TypeError(f"staging must be a folder, a URL, True or False, not {given!r}")
    path: str = os.fspath(given)
    return path if "://" in path else os.path.abspath(path)
