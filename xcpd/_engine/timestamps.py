"""The times of one series, from an index, a column or the argument ``times``."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from xcpd._core.label_kinds import Labels, as_numpy, as_ticks
from xcpd._engine.quantities import is_quantity


class Timestamps(NamedTuple):
    ticks: np.ndarray
    """One for each sample, in UTC if they had a time zone."""
    units: object
    """Of numbers, as in the attribute of that name. None if they have none."""
    name: str
    """As a message calls them."""
    sort_with: str
    """What the user can do if they are out of order."""

    @classmethod
    def of(
        cls,
        given: object,
        units: object = None,
        *,
        name: str = "times",
        sort_with: str = "sort the samples by it",
    ) -> "Timestamps":
        if is_quantity(given):
            return cls(_as_labels(given.magnitude), str(given.units), name, sort_with)
        return cls(_as_labels(given), units, name, sort_with)


def holds_times(labels: "pd.Index | pd.Series") -> bool:
    """Whether these are dates or durations, of any kind that a time coordinate may be."""
    if labels.dtype.kind in "biufmM":
        return labels.dtype.kind in "mM"
    first = as_ticks(array_of(pd.Index(labels).dropna()[:1]))
    return first is not None and first.dtype.kind in "mM"


def array_of(labels: "pd.Index | pd.Series") -> Labels:
    return labels.to_numpy() if isinstance(labels.dtype, np.dtype) else labels.array


def _as_labels(given: object) -> np.ndarray:
    if isinstance(given, np.ma.MaskedArray):
        if given.dtype.kind in "mM":
            return np.ma.filled(given, given.dtype.type("NaT"))
        return np.ma.filled(given.astype(float), np.nan) if np.ma.is_masked(given) else given.data
    if isinstance(given, pd.Index | pd.Series):
        given = array_of(given)
    return as_numpy(given) if isinstance(given, ExtensionArray) else np.asarray(given)
