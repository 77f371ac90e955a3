"""One series as a NumPy array, whatever holds it.

``import xcpd`` imports this module, so it must not import Numba or Dask.
"""

import contextlib
import functools
import itertools
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from xcpd._core.arguments import require_real
from xcpd._engine import dataframes
from xcpd._engine.quantities import is_quantity
from xcpd._engine.timestamps import Timestamps

if TYPE_CHECKING:
    from xcpd._engine.settings import ChannelNames

_BARE_TYPES = frozenset({float, int, np.float64, np.ndarray})
"""A list of only these types can hide no mask and no units."""


class OneSeries(NamedTuple):
    values: np.ndarray
    """``(samples, channels)``, of a real dtype, with NaN where a value is missing."""
    names: "ChannelNames"
    timestamps: Timestamps | None
    """Their order has not been checked."""
    units: tuple[str | None, ...] = ()
    """Those of each channel, or none if the container cannot state any."""


@functools.singledispatch
def as_series(array: object) -> OneSeries:
    """Read any container of one series. `_front.accessor` registers those of xarray."""
    units, array = (str(array.units),) if is_quantity(array) else (), unwrapped(array)
    if isinstance(array, pd.DataFrame):
        frame, timestamps = dataframes.split_clock(array)
        return OneSeries(dataframes.channel_values(frame), column_names(frame), timestamps)
    values = as_columns(array, "the array")
    return OneSeries(values, [()] * values.shape[1], None, units * values.shape[1])


def column_names(frame: pd.DataFrame) -> "ChannelNames":
    """A column with several levels of names answers to each of them, and to all together."""
    return [(name, *name) if isinstance(name, tuple) else (name,) for name in frame.columns]


def unwrapped(array: object) -> object:
    """A DataFrame for any kind of table or column. Anything else is loaded, and loses its units."""
    if type(array) is np.ndarray and not array.dtype.names:
        return array
    if is_quantity(array):
        array = array.magnitude
    # Dask's `compute` keeps masks. The tables of Arrow and Polars have `to_pandas`.
    for method in ("compute", "to_pandas"):
        if hasattr(type(array), method):
            array = getattr(array, method)()
    if isinstance(array, pd.Index | pd.api.extensions.ExtensionArray):
        array = pd.Series(array)
    if isinstance(array, Mapping):
        return pd.DataFrame({name: _column(name, column) for name, column in array.items()})
    if isinstance(array, pd.Series) or (isinstance(array, np.ndarray) and array.dtype.names):
        return pd.DataFrame(array)
    return array


def as_columns(array: object, what: str) -> np.ndarray:
    """The values of something that has no labels. `what` names it in an error."""
    if isinstance(array, str | os.PathLike):
        raise TypeError(
            f"{what} must hold numbers, not {array!r}; to segment a file, use "
            "xcpd.open_recordings(path).cpd.segment()"
        )
    values = _from_list(array, what) if isinstance(array, list | tuple) else np.asanyarray(array)
    if values.dtype == object and not values.ndim:
        raise TypeError(
            f"{what} must hold numbers, not be a {type(array).__name__}; give a list or a "
            "dense array"
        )
    require_real(values.dtype, what)
    if values.ndim not in (1, 2):
        raise ValueError(
            f"{what} has shape {values.shape}, but one series is (samples,) or (samples, channels)"
            + (_advice_on_many_series(values.ndim) if values.ndim else "")
        )
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(np.float64), np.nan)
    return np.asarray(values if values.ndim == 2 else values[:, None])


def _advice_on_many_series(ndim: int) -> str:
    dims = (*("series", *(f"series_{i}" for i in range(2, ndim - 1))), "time", "channel")
    return (
        "; for many series, name the dimensions in their order, as in "
        f"xarray.DataArray(array, dims={dims}).cpd.segment()"
    )


def _column(name: object, column: object) -> object:
    """One column of a dict. Times stay as they are, and so do the labels of its samples."""
    if isinstance(column, pd.Series | pd.Index):
        return column
    if not is_quantity(column) and np.asanyarray(column).dtype.kind not in "biuf":
        return column
    values, _, timestamps, _ = as_series(column)
    if values.shape[1] != 1:
        raise ValueError(f"{name!r} has {values.shape[1]} columns; give each a key of its own")
    return values[:, 0] if timestamps is None else pd.Series(values[:, 0], timestamps.ticks)


def _from_list(items: Sequence[object], what: str) -> np.ndarray:
    """NumPy alone would drop the items' masks, fill values and units."""
    rows = _bare(items)
    try:
        values = np.asarray(rows)
    except (TypeError, ValueError):
        raise ValueError(
            f"the items of {what} are not rows of one length, as in (samples, channels); if each "
            "is a series, pass them one at a time"
        ) from None
    if values.dtype == object and not any(isinstance(value, str) for value in values.flat):
        with contextlib.suppress(TypeError, ValueError):
            return values.astype(np.float64)
    return values


def _bare(items: Sequence[object]) -> Sequence[object]:
    """The items with NaN for what is missing. Quantities take the units of the first."""
    kinds = set(map(type, items))
    if kinds <= {list, tuple}:
        kinds = set(map(type, itertools.chain.from_iterable(items)))  # type: ignore[arg-type]
    if kinds <= _BARE_TYPES:
        return items
    units = next((item.units for item in items if is_quantity(item)), None)
    return [_bare_item(item.m_as(units) if is_quantity(item) else item) for item in items]


def _bare_item(item: object) -> object:
    if isinstance(item, list | tuple):
        return _bare(item)
    if item is None or item is pd.NA:
        return np.nan
    if isinstance(item, np.ma.MaskedArray) and item.dtype.kind in "biuf":
        return np.ma.filled(item.astype(np.float64), np.nan)
    if not isinstance(item, np.ndarray) and getattr(item, "ndim", 0) == 1:
        return as_series(item).values[:, 0]
    return item
