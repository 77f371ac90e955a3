"""Least-squares autoregression with an intercept, fitted to each lane (channel) separately.

With order 0 the model is just a mean. All arrays are scratch arrays made by `lanes.lines`:

- `samples` has a line for each sample, with 0 in place of a missing value.
- `usable` is 1 where a sample and all the lags that predict it are present, and 0 elsewhere.
- `model` is a square matrix, stored row by row, whose lower triangle holds the normal equations.
  Row 0 belongs to the intercept, and the next rows to the lags, from the highest down. Row `last`,
  which is ``order + 1`` and belongs to lag 0, is the right-hand side. Solving replaces it with the
  coefficients.
"""

from xcpd._core import lanes
from xcpd._core.jit import inline
from xcpd._core.lanes import Lanes, get, put, where
from xcpd._core.types import Floats

HIGHEST_ORDER = 12  # enough for six spectral peaks, since each takes two lags
_SIDE = HIGHEST_ORDER + 2  # of the matrix: the lags, the intercept and the right-hand side
MODEL_LINES = _SIDE * _SIDE
# This times the number of samples is added to the diagonal, so that a pure tone or a constant still
# has a solution. It is a round number, far below the unit variance of the standardised samples. The
# intercept is not penalised, so the fit does not depend on the channel's offset.
_RIDGE = 1e-9


@inline
def fit(
    samples: Floats, usable: Floats, start: int, stop: int, order: int, model: Floats
) -> tuple[Lanes, Lanes]:
    """Fit `model` to the samples from `start` to `stop`.

    Returns the residual sum of squares, and the number of usable samples.

    Neighbours on a diagonal of the normal equations sum the same products, shifted by one sample.
    So they differ only by a correction at each end of a run of usable samples. Only the entries for
    lag 0 are summed in full, and the rest of each diagonal follows by adding up the corrections.
    """
    start, last = max(start, order), order + 1
    count, total = _sum_at_ends_of_runs(samples, usable, start, stop, last, model)
    _accumulate(model, last * _SIDE, _SIDE, last, total)  # the intercept's column
    for lag in range(last):
        products = lanes.filled(0)
        for t in range(start, stop):
            products = products + get(usable, t) * get(samples, t) * get(samples, t - lag)
        _accumulate(model, last * _SIDE + last - lag, _SIDE + 1, last - lag, products)  # a diagonal
    weight = where(count > 0, count, 1)
    put(model, 0, weight)
    return _solve_normal_equations(model, last, _RIDGE * weight), count


@inline
def _sum_at_ends_of_runs(
    samples: Floats, usable: Floats, start: int, stop: int, last: int, model: Floats
) -> tuple[Lanes, Lanes]:
    """Fill `model` with the corrections described in `fit`.

    Returns the number of usable samples, and their sum.
    """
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
def _accumulate(model: Floats, line: int, step: int, length: int, total: Lanes) -> None:
    """Replace `length` lines by their cumulative sums plus `total`, from `line` back by `step`."""
    for k in range(length):
        total = total + get(model, line - k * step)
        put(model, line - k * step, total)


@inline
def _solve_normal_equations(model: Floats, last: int, ridge: Lanes) -> Lanes:
    """Solve the normal equations in place, and return the residual sum of squares.

    This is Gaussian elimination, which needs no pivoting because the matrix is positive definite.
    It leaves the minimum of the penalised objective in the last diagonal entry. Subtracting the
    ridge penalty from that gives the residual sum of squares.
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
    """Sample `t` minus its prediction by a fitted model. `t` must be at least `order`."""
    solution = (order + 1) * _SIDE
    error = get(samples, t) - get(model, solution)
    for k in range(order):
        error = error - get(model, solution + 1 + k) * get(samples, t - order + k)
    return error
