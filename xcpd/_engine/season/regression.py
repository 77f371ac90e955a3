"""The least-squares fit of the cycles, a level for each segment and perhaps a drift, to a channel.

One pass gives the normal equations in the tables' nodes, with the levels eliminated. They are then
solved for as many harmonics as generalised cross-validation (GCV) supports, at a cost that does not
depend on the length of the series. Harmonics ring around a sharp edge, so a node at which the
residuals of all cycles still agree gets a value of its own.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from xcpd._core.signal import Piece, Signal
from xcpd._core.types import Bools, Floats, Ints
from xcpd._engine.season.tables import Table, design

# These are round numbers.
_MOST_SHARE_FITTED = 0.6  # of the degrees of freedom; two cycles of any shape need a half
_LEAST_SHARE_LEFT = 0.05  # a periodogram only approximates a gain, so no greater one is believed
_MOST_ITERATIONS = 100
_NEGLIGIBLE_GAIN = 1e-4  # in noise variances: an iteration that gains less is the last
_REPEATED = 1.5  # samples: a node with less weight could take one outlier for a part of the cycle
_RESOLUTION = 1e-15  # a sum of squares that is found by subtraction is known to this share


class Rows(NamedTuple):
    """A piece of a channel, as the regression sees it."""

    piece: Piece
    values: Floats
    times: Floats
    weights: Floats
    segments: Ints
    design: sparse.csr_array


@dataclass(frozen=True)
class Channel:
    """The values that one channel has. Its covariates are the elapsed time for each period.

    Sums are taken piece by piece, so the pieces must not depend on the memory that is allowed.
    """

    signal: Signal
    tables: Sequence[Table]

    def rows(self, breakpoints: Ints) -> Iterator[Rows]:
        first = 0
        for number, piece in enumerate(self.signal):
            length = len(piece.values)
            yield Rows(
                piece,
                piece.values[:, 0],
                piece.covariates[:, -1],
                piece.weights[:, 0] if piece.weights.size else np.ones(length),
                np.searchsorted(breakpoints, first + np.arange(length), "right"),
                self._designs[number] if self._designs else design(self.tables, piece.covariates),
            )
            first += length

    @cached_property
    def _designs(self) -> list[sparse.csr_array]:
        """Those of all pieces, if there is room to keep them."""
        pieces = self.signal if self.signal.workspace.resident else ()
        return [design(self.tables, piece.covariates) for piece in pieces]

    @cached_property
    def gram(self) -> sparse.csr_array:
        """The weighted products of the design's columns."""
        total = sparse.csr_array((self.tables[-1].nodes.stop,) * 2)
        for rows in self.rows(np.empty(0, np.int64)):
            total += rows.design.T @ rows.design.multiply(rows.weights[:, None])
        return total


class Fit(NamedTuple):
    nodes: Floats
    slope: float
    levels: Floats
    """Of each segment, at time 0."""
    coefficients: int
    """How many the harmonics have."""
    sharp_nodes: int

    def without_cycles_and_drift(self, rows: Rows) -> Floats:
        return rows.values - rows.design @ self.nodes - self.slope * rows.times


def fit(channel: Channel, breakpoints: Ints, *, drift: bool) -> Fit:
    equations = _Equations.of(channel, breakpoints)
    if drift:
        equations = equations.with_drift()
    nodes, harmonics = np.zeros(len(equations.target)), [0] * len(channel.tables)
    sharp = np.zeros(len(nodes), bool)
    while more := _more_harmonics(equations, nodes, harmonics):
        harmonics = more
        nodes = _solve(equations, nodes, harmonics, sharp)
    while (
        added := _sharp_nodes(equations, nodes, 2 * sum(harmonics) + sharp.sum()) & ~sharp
    ).any():
        sharp |= added
        nodes = _solve(equations, nodes, harmonics, sharp)
    slope = equations.slope(nodes)
    means = equations.mean_values - equations.segments @ nodes / equations.weights
    return Fit(
        nodes, slope, means - slope * equations.mean_times, 2 * sum(harmonics), int(sharp.sum())
    )


@dataclass(frozen=True)
class _Equations:
    """The normal equations. Values and times are counted from their segments' means."""

    channel: Channel
    weights: Floats
    mean_values: Floats
    mean_times: Floats
    segments: sparse.csr_array
    """``(segments, nodes)``: the weight that each segment has at each node."""
    target: Floats
    """The products of the design with the values, and `ramp` those with the times."""
    ramp: Floats
    squares: float
    """The sum of squares of the values; then that of the times, and the sum of their products."""
    time_squares: float
    product: float
    drift: bool = False

    @classmethod
    def of(cls, channel: Channel, breakpoints: Ints) -> "_Equations":
        count, size = len(breakpoints) + 1, channel.tables[-1].nodes.stop
        sums = np.zeros((3, count))
        for rows in channel.rows(breakpoints):
            terms = rows.weights, rows.weights * rows.values, rows.weights * rows.times
            sums += [np.bincount(rows.segments, each, count) for each in terms]
        means = sums[1:] / sums[0]
        segments = sparse.csr_array((count, size))
        with_design, products = np.zeros((size, 2)), np.zeros((2, 2))
        for rows in channel.rows(breakpoints):
            centred = np.stack([rows.values, rows.times]) - means[:, rows.segments]
            weighted, length = centred * rows.weights, len(rows.values)
            with_design += rows.design.T @ weighted.T
            products += np.einsum("ik,jk->ij", weighted, centred)
            starts = np.searchsorted(rows.segments, np.arange(count + 1))
            members = sparse.csr_array((rows.weights, np.arange(length), starts), (count, length))
            segments += members @ rows.design
        (squares, product), (_, time_squares) = products.tolist()
        target, ramp = with_design.T
        return cls(
            channel,
            sums[0],
            means[0],
            means[1],
            segments,
            target,
            ramp,
            squares,
            time_squares,
            product,
        )

    def with_drift(self) -> "_Equations":
        """The equations with a common slope eliminated too."""
        if not self.time_squares:
            return self
        slope = self.product / self.time_squares
        target, squares = self.target - slope * self.ramp, self.squares - slope * self.product
        return replace(self, target=target, squares=max(squares, 0.0), drift=True)

    @property
    def freedom(self) -> int:
        return self.channel.signal.length - len(self.weights) - self.drift

    @cached_property
    def _by_node(self) -> sparse.csc_array:
        return self.segments.T

    def times(self, nodes: Floats) -> Floats:
        """The matrix of the equations, times a vector."""
        result = self.channel.gram @ nodes - self._by_node @ (self.segments @ nodes / self.weights)
        if self.drift:
            result -= self.ramp * (_dot(self.ramp, nodes) / self.time_squares)
        return result

    def slope(self, nodes: Floats) -> float:
        return (self.product - _dot(self.ramp, nodes)) / self.time_squares if self.drift else 0.0

    def misfit(self, nodes: Floats) -> tuple[Floats, float]:
        """The residuals' products with the design, and their sum of squares."""
        gradient = self.target - self.times(nodes)
        return gradient, self.squares - _dot(nodes, self.target + gradient)


def _dot(left: Floats, right: Floats) -> float:
    """Unlike that of BLAS, its rounding does not depend on the number of threads."""
    return float((left * right).sum())


def _more_harmonics(equations: _Equations, nodes: Floats, harmonics: list[int]) -> list[int] | None:
    """The counts after the one addition that lowers GCV most, by the residuals' periodogram."""
    gradient, squares = equations.misfit(nodes)
    if squares <= _RESOLUTION * equations.squares or equations.freedom < 1:
        return None
    freedom, used = equations.freedom, 2 * sum(harmonics)
    room = int(_MOST_SHARE_FITTED * freedom - used) // 2
    best, least = None, squares / (freedom - used) ** 2
    for number, (table, count) in enumerate(zip(equations.channel.tables, harmonics, strict=True)):
        if (most := min(table.most_harmonics, count + room)) <= count:
            continue
        spectrum = np.fft.rfft(gradient[table.nodes])[count + 1 : most + 1]
        gains = np.cumsum(2 * np.abs(spectrum) ** 2 / equations.weights.sum())
        added = np.arange(1, len(gains) + 1)
        left = np.maximum(squares - gains, _LEAST_SHARE_LEFT * squares)
        scores = left / (freedom - used - 2 * added) ** 2
        if scores.min() < least:
            best, least = harmonics.copy(), scores.min()
            best[number] += int(added[scores.argmin()])
    return best


def _sharp_nodes(equations: _Equations, nodes: Floats, used: int) -> Bools:
    """Those whose mean residual is beyond Donoho and Johnstone's universal threshold."""
    channel, (gradient, squares) = equations.channel, equations.misfit(nodes)
    if squares <= _RESOLUTION * equations.squares or used >= _MOST_SHARE_FITTED * equations.freedom:
        return np.zeros(len(nodes), bool)
    weights, length = channel.gram.diagonal(), channel.signal.length
    threshold = 2 * math.log(length) * squares / (equations.freedom - used)
    allowed = np.concatenate([np.full(table.size, table.may_be_sharp) for table in channel.tables])
    repeated = weights >= _REPEATED * equations.weights.sum() / length
    return np.asarray(allowed & repeated & (gradient**2 > threshold * weights))


def _solve(equations: _Equations, nodes: Floats, harmonics: list[int], sharp: Bools) -> Floats:
    """Conjugate gradients from `nodes`, moving only so many harmonics and the `sharp` nodes.

    It stops by the gain in fit, which SciPy's cannot. So it does not chase what the data leave
    undetermined, such as the phases that are never observed.
    """

    def allowed_part(vector: Floats) -> Floats:
        parts = []
        for table, count in zip(equations.channel.tables, harmonics, strict=True):
            spectrum = np.fft.rfft(vector[table.nodes])[: count + 1]
            spectrum[0] = 0
            parts.append(np.fft.irfft(spectrum, table.size))
        return np.concatenate(parts) + vector * sharp

    gradient, squares = equations.misfit(nodes)
    direction = allowed_part(gradient)
    norm, total = _dot(gradient, direction), equations.weights.sum()
    for _ in range(_MOST_ITERATIONS):
        image = equations.times(direction)
        curvature = _dot(direction, image)
        if curvature <= _RESOLUTION * total * _dot(direction, direction):
            break
        step = norm / curvature
        nodes, gradient = nodes + step * direction, gradient - step * image
        squares = max(squares - step * norm, _RESOLUTION**2 * equations.squares)
        if step * norm < _NEGLIGIBLE_GAIN * squares / equations.freedom:
            break
        steepest = allowed_part(gradient)
        earlier, norm = norm, _dot(gradient, steepest)
        if norm <= _RESOLUTION**2 * total * equations.squares:
            break
        direction = steepest + norm / earlier * direction
    return nodes
