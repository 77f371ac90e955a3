"""Eight floats that a kernel treats as one number, and the processor as one SIMD vector.

A recording has few channels, and most of its loops are sums along time. A compiler vectorises
neither: the one is too short, and the other may not be reordered. So a kernel takes eight channels
at a time as `Lanes`, and is otherwise written as for one. Each lane gets exactly the arithmetic of
a float, so the result is the same whatever the width of the processor's vectors.

`Lanes` have ``+ - * /`` and ``abs``, with each other and with numbers. A comparison gives 1 or 0 in
each lane. With the JIT off they are NumPy arrays, which is why there is no ``+=``.
"""

from xcpd._core.lanes._arithmetic import (
    anywhere,
    filled,
    lane,
    last_lane,
    like,
    log,
    sqrt,
    summed,
    where,
)
from xcpd._core.lanes._arrays import get, lines, load, load_down, put, store
from xcpd._core.lanes._vector import WIDTH, Lanes

__all__ = [
    "WIDTH",
    "Lanes",
    "anywhere",
    "filled",
    "get",
    "lane",
    "last_lane",
    "like",
    "lines",
    "load",
    "load_down",
    "log",
    "put",
    "sqrt",
    "store",
    "summed",
    "where",
]
