"""Explicit SIMD for kernels: `Lanes` is a vector of eight floats that is used like one number.

LLVM cannot vectorise most of our loops by itself. A loop over channels is too short, and a loop
over time is usually a floating-point sum, whose order it may not change. So a kernel loads eight
channels at a time as `Lanes`, and is otherwise written as if for one channel. Each lane (element of
the vector) gets exactly the arithmetic of a scalar float, so the result does not depend on the
width of the processor's vector registers.

`Lanes` support ``+ - * /`` and ``abs``, with each other and with numbers. A comparison gives 1 or 0
in each lane. With the JIT off, `Lanes` are NumPy arrays. That is why there is no ``+=``: it would
change an array in place, and with it every other variable that refers to that array.
"""

from xcpd._core.lanes._arithmetic import (
    anywhere,
    filled,
    fused_multiply_add,
    lane,
    last_lane,
    like,
    log,
    sqrt,
    summed,
    where,
)
from xcpd._core.lanes._arrays import get, lines, load, load_down, put, store
from xcpd._core.lanes._logarithm import quick_log
from xcpd._core.lanes._vector import WIDTH, Lanes

__all__ = [
    "WIDTH",
    "Lanes",
    "anywhere",
    "filled",
    "fused_multiply_add",
    "get",
    "lane",
    "last_lane",
    "like",
    "lines",
    "load",
    "load_down",
    "log",
    "put",
    "quick_log",
    "sqrt",
    "store",
    "summed",
    "where",
]
