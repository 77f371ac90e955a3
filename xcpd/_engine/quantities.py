"""Arrays that carry their units, as pint's do. They are known by their members, not their class."""

from typing import Protocol, TypeGuard

import numpy as np


class Quantity(Protocol):
    magnitude: np.ndarray
    units: object

    def m_as(self, units: object) -> np.ndarray: ...


def is_quantity(given: object) -> TypeGuard[Quantity]:
    # Ask the class, since a DataFrame or a Dataset would answer with a column of that name.
    return hasattr(type(given), "m_as")
