"""A coordinate along the dimension that is segmented, and the labels that it gives breakpoints."""

import datetime
import functools
import sys
from collections.abc import Hashable
from dataclasses import dataclass
from typing import TypeVar, cast

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from xcpd._core.clock import Dial
from xcpd._core.label_kinds import MISSING_INTEGER, as_numpy, as_ticks, calendar_of, zone_of
from xcpd._core.ticks import in_two_parts, is_missing, seconds_per_unit
from xcpd._core.types import Bools
from xcpd._labelled.missing_date import MissingDate
from xcpd._labelled.variables import unpacked
from xcpd._parallel import outputs
from xcpd._parallel.types import Data

_Signal = TypeVar("_Signal", bound=xr.Dataset | xr.DataArray)

_LARGEST_EXACT_INTEGER = 2**53  # float64 has 53 significant bits
_NANOSECOND = 1e-9
_FILL_ATTRIBUTES = ("_FillValue", "missing_value")
_PACKING = ("scale_factor", "add_offset", "_Unsigned")


@dataclass(frozen=True)
class Axis:
    """One coordinate. Making this neither checks nor computes it."""

    name: Hashable
    values: Data | None
    """``(samples,)``, or ``(*series, samples)`` with size 1 along a dimension that shares them.
    Fill values are decoded, and a zone is converted to UTC. None if there is no such coordinate."""
    attrs: dict[str, object]
    """The coordinate's ``units`` and ``calendar``, if it has them."""
    zone: datetime.tzinfo | str | None = None
    categories: pd.Categorical | None = None
    """The values of a categorical coordinate, with their order."""
    calendar: str | None = None
    """That of its dates, or else the one that its attributes or its encoding name."""

    @classmethod
    def of(
        cls, obj: xr.Dataset | xr.DataArray, name: Hashable, dims: tuple[Hashable, ...]
    ) -> "Axis":
        """`dims` are the series dimensions, and then the one that is segmented."""
        variable = obj.coords.variables.get(name)
        if variable is None or dims[-1] not in variable.dims or not {*variable.dims} <= {*dims}:
            return cls(name, None, {})
        if name in obj.dims and name in obj.xindexes and obj.xindexes.is_multi(name):
            raise ValueError(
                f"{name!r} is stacked, so a breakpoint has no single label; "
                f"use .reset_index({name!r}), or .unstack({name!r})"
            )
        attrs = {key: variable.attrs[key] for key in ("units", "calendar") if key in variable.attrs}
        if not isinstance(variable.dtype, np.dtype):
            array = pd.array(variable.data)
            categories = array if isinstance(array, pd.Categorical) else None
            return cls(name, as_numpy(array), attrs, zone_of(array), categories)
        values = _decoded(variable)
        if variable.ndim > 1:
            values = values.transpose([variable.dims.index(d) for d in dims if d in variable.dims])
            values = values[tuple(slice(None) if d in variable.dims else None for d in dims)]
        stated = attrs.get("calendar") or variable.encoding.get("calendar")
        if values.dtype.kind == "M":  # the encoding may be left from before a conversion
            stated = None
        return cls(name, values, attrs, calendar=calendar_of(values) or stated)

    @property
    def per_series(self) -> bool:
        return self.values is not None and self.values.ndim > 1

    @property
    def lazy(self) -> bool:
        return isinstance(self.values, da.Array)

    @functools.cached_property
    def ticks(self) -> Data | None:
        """The labels as a clock reads them. None if they have nothing to measure, like text."""
        values = self.values
        if isinstance(values, da.Array) and (self.per_series or values.dtype.kind in "iufmM"):
            return values
        if values is None:
            return None
        return as_ticks(np.asarray(values) if self.categories is None else self.categories)

    @property
    def dial(self) -> Dial:
        name = f"the coordinate {self.name!r}"
        advice = (
            "sort this series' samples by it" if self.per_series else f"use .sortby({self.name!r})"
        )
        if self.ticks is None:
            return Dial(name=name, sort_with=advice, unit=None, has_units=True)
        units = self.attrs.get("units")
        return Dial.of(self.ticks, units, name=name, sort_with=advice, calendar=self.calendar)

    def has_missing_labels(self) -> bool:
        return self.ticks is not None and bool(is_missing(np.asarray(self.ticks)).any())

    def contradicts(self, other: "Axis") -> bool:
        """Whether both have times, and those differ. It reads lazy ones, a chunk at a time."""
        if self.ticks is None or other.ticks is None:
            return False
        differs = [
            ((ours != theirs) & ~(np.isnan(ours) & np.isnan(theirs))).any()
            for ours, theirs in zip(
                in_two_parts(self.ticks), in_two_parts(other.ticks), strict=True
            )
        ]
        return bool(differs[0] | differs[1])

    def labels(self, positions: Data) -> Data:
        """The labels at these ``(*series, ...)`` positions. For -1 it is padding, such as NaT."""
        if self.values is None:
            return np.where(positions < 0, np.nan, positions)
        labels = outputs.look_up(positions, self.values, self.padding, self.padding.dtype)
        return labels if self.zone is None else localise(labels, self.zone)

    @functools.cached_property
    def padding(self) -> "Padding":
        values = self.values
        assert values is not None
        if values.dtype.kind not in "biuO":
            return Padding(values.dtype)
        # The labels of each series stay unread if they are lazy. Shared ones are sorted, so their
        # ends say enough, unless those are missing.
        known = np.empty(0, values.dtype)
        if isinstance(values, np.ndarray):
            known = values.ravel()
        elif not self.per_series and values.size:
            known = np.asarray(values[[0, -1]])
        known = known[~is_missing(known)]
        if values.dtype.kind == "O":
            return Padding(values.dtype, known[0] if len(known) else None)
        # Padding with NaN turns integers into floats, in which the largest would lose digits.
        largest = max(-int(known.min(initial=0)), int(known.max(initial=0)))
        unit = seconds_per_unit(values, self.attrs.get("units"))
        exact = largest > _LARGEST_EXACT_INTEGER or (
            self.per_series and unit == _NANOSECOND and values.dtype == np.int64
        )
        return Padding(values.dtype if exact else np.dtype(np.float64))


@dataclass(frozen=True)
class Padding:
    """Fills the places of a list of labels at which there is no breakpoint, or no label."""

    dtype: np.dtype
    """That of the padded list."""
    example: object = None
    """One of the labels, if they are objects and it is known."""

    def __call__(self, labels: np.ndarray, listed: Bools) -> np.ndarray:
        """`labels` has one element for each true one of `listed`, whose shape the result has."""
        present, listed = ~is_missing(labels), listed.copy()
        labels, listed[listed] = labels[present], present
        padded = np.empty(listed.shape, self.dtype)
        padded.fill(self._fill_value(labels[0] if len(labels) else self.example))
        padded[listed] = labels
        return padded

    def _fill_value(self, example: object) -> object:
        if self.dtype.kind in "mM":
            return np.array("NaT", self.dtype)[()]
        if self.dtype.kind in "iu":
            return np.iinfo(self.dtype).min
        if self.dtype.kind in "UST" or isinstance(example, str):
            return ""
        return MissingDate(example) if hasattr(example, "calendar") else np.nan


def _decoded(variable: xr.Variable) -> Data:
    """The values, with any packing undone and fill values turned into missing labels.

    A valid range is ignored, since that of a clock is often copied from the first of many files.
    """
    coding = {k: v for k, v in variable.attrs.items() if k in (*_FILL_ATTRIBUTES, *_PACKING)}
    fills = [coding[key] for key in _FILL_ATTRIBUTES if key in coding]
    if coding and (variable.dtype.kind == "f" or coding.keys() & _PACKING):
        variable, fills = unpacked(xr.Variable(variable.dims, variable.data, coding)), []
    values = variable.data if variable.chunks is not None else np.asarray(variable.values)
    if fills and variable.dtype.kind in "iu":
        # They stay integers, since nanoseconds since 1970 do not fit in a float.
        return np.where(np.isin(values, np.hstack(fills)), MISSING_INTEGER, values.astype(np.int64))
    return values


def localise(utc: Data, zone: datetime.tzinfo | str) -> Data:
    """Convert UTC times, of any number of dimensions, to a time zone.

    xarray holds a time zone only along one dimension, so they become Timestamp objects.
    """
    if hasattr(utc, "map_blocks"):
        return utc.map_blocks(localise, zone, meta=np.empty((0,) * utc.ndim, object))
    stamps = pd.DatetimeIndex(utc.ravel(), tz="UTC").tz_convert(zone)
    return stamps.to_numpy(object).reshape(utc.shape)


def with_plain_coordinates(obj: _Signal) -> _Signal:
    """Replace coordinates that pint has quantified with numbers and an attribute ``units``."""
    if "pint" not in sys.modules or not isinstance(obj, xr.Dataset | xr.DataArray):
        return obj
    plain = {
        name: (variable.dims, data.magnitude, variable.attrs | {"units": f"{data.units:D}"})
        for name, variable in obj.coords.variables.items()
        if isinstance(data := variable.data, sys.modules["pint"].Quantity)
    }
    return cast(_Signal, obj.drop_vars(list(plain)).assign_coords(plain)) if plain else obj
