"""Aliases for annotations that involve Dask."""

import dask.array as da
import numpy as np

Data = np.ndarray | da.Array
"""The values of a variable, in memory or lazy."""

Index = tuple[int, ...]
"""The place of a chunk or a block in its grid."""
