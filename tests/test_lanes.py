"""Compiled `Lanes` against the same source run by NumPy."""

import numba
import numpy as np
import pytest

from tests.helpers import noise
from xcpd._core import lanes


def everything(values, columns, scratch, results):
    a, b = lanes.load(values, 0, 2, columns), lanes.load(values, 1, 2, columns)
    lanes.put(scratch, 1, a * b - 2 / (3 + abs(a)))
    outputs = (
        lanes.get(scratch, 1),
        lanes.where(a < b, a, 7) + lanes.where(a == a, 1, b) + lanes.where(a != b, 2, 4),
        lanes.sqrt(abs(b)) * (b > 0),
        lanes.load_down(values, 1, 3, 5),
        lanes.fused_multiply_add(b, b, -(b * b)),
        lanes.quick_log(b * b + 0.1),
        lanes.filled(lanes.summed(b) + lanes.lane(b, 1) + lanes.last_lane(b)),
        lanes.like(a, lanes.anywhere(a != a) + 2 * lanes.anywhere(b > 9)),
    )
    for row, output in enumerate(outputs):
        lanes.store(results, row, 1, columns, output)


compiled = numba.njit(everything)


@pytest.mark.parametrize("columns", [3, 7, 10, 12])
def test_compiled_lanes_equal_numpy_bit_for_bit(columns):
    values = noise(9, 12)
    values[0, 4] = np.nan
    actual, expected = np.full((2, 8, 12), -9.0)
    compiled(values, columns, *lanes.lines(2), actual)
    everything(values, columns, *lanes.lines(2), expected)
    np.testing.assert_array_equal(actual, expected)
    assert (actual[:, 0] == -9).all()
    assert (actual[:, min(columns, 9) :] == -9).all()


def test_the_quick_logarithm_is_good_to_13_digits():
    values = np.concatenate([np.geomspace(1e-300, 1e300, 999), np.linspace(0.5, 2, 1501)])
    np.testing.assert_allclose(lanes.quick_log(values), np.log(values), rtol=1e-13)


def test_scratch_lines_are_aligned_and_apart():
    first, second = lanes.lines(3, 5)
    assert (first.shape, second.shape) == ((3, 8), (5, 8))
    assert first.ctypes.data % 64 == second.ctypes.data % 64 == 0
    assert not np.shares_memory(first, second)
