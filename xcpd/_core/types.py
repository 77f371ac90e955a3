"""Aliases for annotations. An array of any dtype is a plain ``np.ndarray``."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

Json = dict[str, Any]
"""A JSON object, such as the attributes of a zarr group."""
