"""Finding the NaN padding at the ends of a series, before the series is converted to float64.

Testing an array for NaN in its own dtype is about ten times as fast as converting it to float64,
and a hundred times as fast as segmenting it.
"""

import math

import numpy as np

# The array is tested in slices of this many values, from the end inwards, so that little is read
# beyond the padding. It is a round number: 1 MiB of float64.
_SLICE_VALUES = 1 << 17


def leading_padding(array: np.ndarray) -> int:
    """How many samples at the start of a ``(samples, ...)`` array are NaN on every channel."""
    return _count_padding(array, at_end=False)


def trailing_padding(array: np.ndarray) -> int:
    """How many samples at the end of a ``(samples, ...)`` array are NaN on every channel."""
    return _count_padding(array, at_end=True)


def _count_padding(array: np.ndarray, *, at_end: bool) -> int:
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
            flags = missing.tobytes()  # unlike an array, bytes can be searched from either end
            return done + (len(flags) - 1 - flags.rfind(0) if at_end else flags.find(0)) // width
    return len(array)
