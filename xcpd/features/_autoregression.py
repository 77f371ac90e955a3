"""A least-squares autoregression of each lane, with an intercept. Of order 0 it is a mean.

A missing sample is 0 in `samples`. A sample is `usable`, 1, if it and all that predict it are
present; and else 0.

A `model` is a square of lines, whose lower triangle holds the normal equations. Their first unknown
is the intercept, and the lags follow from the highest down. The last row, that of lag 0, is the
right-hand side, and becomes the solution.
"""

from xcpd._core import lanes
from xcpd._core.jit import inline
from xcpd._core.lanes import Lanes, get, put, where
from xcpd._core.types import Floats

HIGHEST_ORDER = 12  # enough for six spectral peaks
_SIDE = HIGHEST_ORDER + 2
MODEL_LINES = _SIDE * _SIDE
# Added to the diagonal for each sample, so that a pure tone or a constant still has a solution. The
# intercept has none, so the fit does not depend on the channel's offset.
_RIDGE = 1e-9


@inline
def fit(
    samples: Floats, usable: Floats, start: int, stop: int, order: int, model: Floats
) -> tuple[Lanes, Lanes]:
    """Fit the samples from `start` to `stop`. Returns the sum of their squared errors, and their
    count.

    The products of two lags are those of the two lags before them, shifted by a sample. So they
    differ only by a term at each end of a run of usable samples, and only lag 0 is summed in full.
    """
    start, last = max(start, order), order + 1
    count, total = _sum_at_ends_of_runs(samples, usable, start, stop, last, model)
    _add_up(model, last * _SIDE, _SIDE, last, total)  # the intercept's column
    for lag in range(last):
        products = lanes.filled(0)
        for t in range(start, stop):
            products = products + get(usable, t) * get(samples, t) * get(samples, t - lag)
        _add_up(model, last * _SIDE + last - lag, _SIDE + 1, last - lag, products)  # a diagonal
    weight = where(count > 0, count, 1)
    put(model, 0, weight)
    return _solve(model, last, _RIDGE * weight), count


@inline
def _sum_at_ends_of_runs(
    samples: Floats, usable: Floats, start: int, stop: int, last: int, model: Floats
) -> tuple[Lanes, Lanes]:
    """Fill the model with those terms. Returns the count of the usable samples, and their sum."""
    for line in range((last + 1) * _SIDE):
        put(model, line, 0)
    count = total = before = lanes.filled(0)
    for t in range(start, stop + 1):
        now = lanes.filled(0)
        if t < stop:
            now = get(usable, t)
            count, total = count + now, total + now * get(samples, t)
        if lanes.anywhere(now != before):
            for row in range(1, last):
                term = (now - before) * get(samples, t - last + row)
                for column in range(row + 1):
                    line = row * _SIDE + column
                    other = get(samples, t - last + column) if column else lanes.filled(1)
                    put(model, line, get(model, line) + term * other)
        before = now
    return count, total


@inline
def _add_up(model: Floats, line: int, step: int, length: int, total: Lanes) -> None:
    """Turn `length` lines into their cumulative sums on top of `total`, upwards from `line`."""
    for k in range(length):
        total = total + get(model, line - k * step)
        put(model, line - k * step, total)


@inline
def _solve(model: Floats, last: int, ridge: Lanes) -> Lanes:
    """Gaussian elimination, which needs no pivots on a positive definite matrix.

    It leaves in the last corner the least value of the squared errors plus the ridge's term.
    """
    for k in range(last):
        inverse = 1 / (get(model, k * _SIDE + k) + (ridge if k else lanes.filled(0)))
        put(model, k * _SIDE + k, inverse)
        for row in range(k + 1, last + 1):
            multiple = get(model, row * _SIDE + k) * inverse
            for column in range(k + 1, row + 1):
                line = row * _SIDE + column
                put(model, line, get(model, line) - multiple * get(model, column * _SIDE + k))
    solution = last * _SIDE
    squares = get(model, solution + last)
    for k in range(last - 1, -1, -1):
        rest = get(model, solution + k)
        for row in range(k + 1, last):
            rest = rest - get(model, row * _SIDE + k) * get(model, solution + row)
        coefficient = rest * get(model, k * _SIDE + k)
        put(model, solution + k, coefficient)
        if k:
            squares = squares - ridge * coefficient * coefficient
    return where(squares > 0, squares, 0)


@inline
def prediction_error(samples: Floats, t: int, order: int, model: Floats) -> Lanes:
    """Of sample `t`, which has at least `order` before it."""
    solution = (order + 1) * _SIDE
    error = get(samples, t) - get(model, solution)
    for k in range(order):
        error = error - get(model, solution + 1 + k) * get(samples, t - order + k)
    return error
