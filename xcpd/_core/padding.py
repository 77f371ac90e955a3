"""Finding where the padding of a series is, in the array as it was given.

Testing its own dtype for NaN is about ten times as quick as converting it to float64, and a
hundred times as quick as segmenting it.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

_SLICE_VALUES = 1 << 17  # tested at a time, from the end inwards, so that few real samples are


def leading_padding(array: NDArray[Any]) -> int:
    """How many samples at the start of a ``(samples, ...)`` array are NaN throughout."""
    return _padding(array, at_end=False)


def trailing_padding(array: NDArray[Any]) -> int:
    """The same at its end."""
    return _padding(array, at_end=True)


def _padding(array: NDArray[Any], *, at_end: bool) -> int:
    if array.dtype.kind != "f" or not array.size:
        return 0
    if not math.isnan(array.item(-1 if at_end else 0)):
        return 0
    width = array.size // len(array)
    step = max(1, _SLICE_VALUES // width)
    for done in range(0, len(array), step):
        stop = len(array) - done
        missing = np.isnan(
            array[max(0, stop - step) : stop] if at_end else array[done : done + step]
        )
        if not missing.all():
            flags = missing.tobytes()  # which can be searched from either end
            return done + (len(flags) - 1 - flags.rfind(0) if at_end else flags.find(0)) // width
    return len(array)
