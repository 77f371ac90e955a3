"""Changes of distribution, as changes of mean in a kernel's feature space."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from xcpd._core import arguments
from xcpd._core.floats import FEW_ROUNDINGS, TINY
from xcpd._core.linear_algebra import project, root
from xcpd._core.method import set_fields
from xcpd._core.prepared import Prepared, edges_of
from xcpd._core.signal import Signal
from xcpd._core.sums import Sums
from xcpd._core.traits import Resources, Traits
from xcpd._core.types import Floats
from xcpd.costs import _gram
from xcpd.costs._base import EDGE_BYTES, Cost, restricted
from xcpd.costs._l2 import L2, MeanShift

_KINDS = {"gaussian": _gram.GAUSSIAN, "polynomial": _gram.POLYNOMIAL, "chi2": _gram.CHI2}
_BANDWIDTH_ROWS = 1000
"""The median heuristic looks at this round number of rows, since it needs all their pairs."""
_MOST_APPROXIMATE_PARAMETERS = 4
"""Where there is no change, most of a breakpoint's gain lies in a few directions of the feature
space, however many features there are. This round number stands for those few."""

# For `resources`. The bytes are a count of float64 arrays, and the seconds are rough figures.
_BYTES_PER_VALUE = 2 * 8  # the signal, and its transpose
_BYTES_PER_ROW = 4 * 8  # the table's `norms`, `later`, `within` and `line`
_BANDWIDTH_BYTES_PER_PAIR = 3 * 8  # the distances, and one channel's differences and their squares
_LOOKUP_SECONDS = 1e-8  # for a segment whose distances are summed already
_SECONDS_PER_PAIR_AND_CHANNEL = 1e-9
_EXPONENTIAL_IN_CHANNELS = 4  # a pair's exponential counts as this many more channels

Function = Callable[[Floats, Floats], float]


@dataclass(frozen=True)
class Kernel(Cost):
    """The scatter of a segment in the feature space of a kernel. Exact, in O(n) memory.

    Parameters
    ----------
    kernel : {"gaussian", "linear", "polynomial", "chi2"} or callable, default "gaussian"
        A function of two samples must be positive semi-definite, and Numba compiles it.
    gamma : float, optional
        In ``exp(-gamma·distance)``, by default 1 over the median squared or χ² distance between
        samples that differ. In ``(gamma·⟨x, y⟩ + offset)**degree``, by default 1.
    degree : int, default 2
    offset : float, default 1
    approximation : {"fourier", "nystroem"}, optional
        Replace the kernel by `n_features` explicit features, which makes the time linear in the
        length. Random Fourier features are for the Gaussian kernel only.
    n_features : int, default 64
    seed : int, default 0

    Examples
    --------
    >>> cost = xcpd.costs.Kernel("polynomial", degree=2)
    >>> xcpd.detect([1, -1, 1, -1, 3, -3, 3, -3], cost=cost, n_breakpoints=1).breakpoints
    array([4])
    """

    name = "kernel"
    kernel: Literal["gaussian", "linear", "polynomial", "chi2"] | Function = "gaussian"
    gamma: float | None = None
    degree: int = 2
    offset: float = 1.0
    approximation: Literal["fourier", "nystroem"] | None = None
    n_features: int = 64
    seed: int = 0

    def __post_init__(self) -> None:
        if not callable(self.kernel):
            arguments.choice("kernel", self.kernel, [*_KINDS, "linear"])
        arguments.choice("approximation", self.approximation, (None, "fourier", "nystroem"))
        if self.approximation == "fourier" and self.kernel != "gaussian":
            raise ValueError("Fourier features are for the Gaussian kernel; use 'nystroem'")
        if self.gamma is not None:
            set_fields(self, gamma=arguments.number("gamma", self.gamma, 0, above=True))
        set_fields(
            self,
            degree=arguments.integer("degree", self.degree, 1),
            offset=arguments.number("offset", self.offset, 0),
            n_features=arguments.integer("n_features", self.n_features, 2),
            seed=arguments.integer("seed", self.seed, 0),
        )

    @property
    def _has_explicit_features(self) -> bool:
        """Whether the features are finitely many and computed, so that the cost is `L2` on them."""
        return self.approximation is not None or self.kernel == "linear"

    def traits(self, channels: int) -> Traits:
        exact = Traits(
            # Where there is no change, a breakpoint's gain is spread about as widely as a χ² with
            # this many degrees of freedom.
            parameters=channels + 1,
            shift_invariant=self.kernel in ("gaussian", "linear"),
            prunable=True,
            non_negative=True,
            takes_any_channels=not callable(self.kernel),
        )
        if not self._has_explicit_features:
            return exact
        explicit = replace(
            exact, squares="transformed", takes_weights=True, running_sums=channels + 1
        )
        if self.kernel == "linear":
            return replace(explicit, parameters=channels)
        return replace(
            explicit,
            parameters=min(channels, _MOST_APPROXIMATE_PARAMETERS),
            transformed_channels=self.n_features,
            running_sums=self.n_features + 1,
            looks_ahead=self.approximation == "nystroem" or self.gamma is None,
        )

    def transform(self, signal: Signal) -> Signal:
        if self.kernel == "chi2":
            signal = restricted(signal, self, lambda values: values >= 0, "values of at least 0")
        if self.approximation is None or self.kernel == "linear":
            return signal
        if self.approximation == "nystroem":
            return self._nystroem_features(signal, self._gamma_for(signal))
        return self._fourier_features(signal, self._gamma_for(signal))

    def sums(self, signal: Signal) -> Sums:
        return L2().sums(signal)

    def resources(self, length: int, edges: int, channels: int) -> Resources:
        if self._has_explicit_features:
            return super().resources(length, edges, channels)
        bandwidth_bytes = _BANDWIDTH_BYTES_PER_PAIR * min(length, _BANDWIDTH_ROWS) ** 2
        window_bytes = length * (_BYTES_PER_VALUE * channels + _BYTES_PER_ROW)
        pair_seconds = (_EXPONENTIAL_IN_CHANNELS + channels) * _SECONDS_PER_PAIR_AND_CHANNEL
        return Resources(
            table_bytes=window_bytes + EDGE_BYTES * edges + bandwidth_bytes,
            evaluation_seconds=_LOOKUP_SECONDS,
            pass_seconds=pair_seconds * length**2 / 2,
            alternative=f"xcpd.costs.{type(self).__name__}(approximation='nystroem')",
        )

    def tabulate(self, signal: Signal, reference: Signal) -> Prepared:
        if self._has_explicit_features:
            return super().tabulate(signal, reference)
        piece = signal.whole()
        rows, positions = edges_of(piece)
        gamma, table_class, norms = (
            self._gamma_for(reference),
            _gram.GramTable,
            np.ones(signal.length),
        )
        if callable(self.kernel):
            table_class, function = _gram.user_table_class(self.kernel, signal.channels)
            norms = np.array([function(sample, sample) for sample in piece.values], np.float64)
        elif self.kernel == "polynomial":
            with np.errstate(over="ignore"):
                norms = (gamma * np.square(piece.values).sum(axis=1) + self.offset) ** self.degree
        kind = 0 if callable(self.kernel) else _KINDS[self.kernel]
        table = table_class.empty(rows, piece.values, norms, kind, gamma, self.offset, self.degree)
        return Prepared(table, rows, positions, rounding=FEW_ROUNDINGS * float(norms.max()))

    def _nystroem_features(self, signal: Signal, gamma: float) -> Signal:
        """Each row's kernel with some landmark rows, whitened by the landmarks' Gram matrix."""
        landmarks = _stratified_sample(signal, self.n_features, self.seed)
        matrix = root(self._gram_matrix(landmarks, landmarks, gamma), inverse=True)
        return signal.mapped(
            lambda values: project(self._gram_matrix(values, landmarks, gamma), matrix),
            matrix.shape[1],
        )

    def _fourier_features(self, signal: Signal, gamma: float) -> Signal:
        """Random Fourier features: the cosine and the sine of random projections of each row."""
        pairs = self.n_features // 2
        random = np.random.default_rng(self.seed)
        frequencies = random.normal(0, np.sqrt(2 * gamma), (signal.channels, pairs))

        def waves(values: Floats) -> Floats:
            angles = project(values, frequencies)
            return np.hstack([np.cos(angles), np.sin(angles)]) / np.sqrt(pairs)

        return signal.scaled(np.ones(signal.channels)).mapped(waves, 2 * pairs)

    def _gamma_for(self, signal: Signal) -> float:
        """The given `gamma`, or else its default, from the median heuristic where that applies."""
        if self.gamma is not None or self.kernel not in ("gaussian", "chi2"):
            return self.gamma or 1.0
        values = _stratified_sample(signal, _BANDWIDTH_ROWS, self.seed)
        distances = self._distances(values, values)
        distances = distances[np.triu(distances > 0)]
        return 1 / float(np.median(distances)) if len(distances) else 1.0

    def _distances(self, left: Floats, right: Floats) -> Floats:
        """The χ² or the squared Euclidean distance from each row of `left` to each of `right`."""
        distances = np.zeros((len(left), len(right)))
        for a, b in zip(left.T, right.T, strict=True):
            squares = np.square(a[:, None] - b)
            distances += (
                squares / np.maximum(a[:, None] + b, TINY) if self.kernel == "chi2" else squares
            )
        return distances

    def _gram_matrix(self, left: Floats, right: Floats, gamma: float) -> Floats:
        if callable(self.kernel):
            function = _gram.user_table_class(self.kernel, left.shape[1])[1]
            return np.array([[function(a, b) for b in right] for a in left], np.float64)
        if self.kernel == "polynomial":
            return (gamma * project(left, right.T) + self.offset) ** self.degree
        return np.exp(-gamma * self._distances(left, right))


@dataclass(frozen=True, init=False)
class RBF(Kernel):
    """`Kernel` with the Gaussian kernel ``exp(-gamma·‖x - y‖²)``.

    Examples
    --------
    >>> xcpd.detect([0] * 80 + [1] * 20, cost="rbf").breakpoints
    array([80])
    """

    name = "rbf"

    def __init__(
        self,
        gamma: float | None = None,
        *,
        approximation: Literal["fourier", "nystroem"] | None = None,
        n_features: int = 64,
        seed: int = 0,
    ) -> None:
        super().__init__(
            "gaussian", gamma, approximation=approximation, n_features=n_features, seed=seed
        )


def _stratified_sample(signal: Signal, count: int, seed: int) -> Floats:
    """One random row from each of `count` equal stretches, or all rows if there are no more."""
    if signal.length <= count:
        return signal.whole().values
    limits = np.arange(count + 1) * signal.length // count
    chosen = np.random.default_rng(seed).integers(limits[:-1], limits[1:])
    return signal.selected(lambda rows: np.isin(rows, chosen)).whole().values


@dataclass(frozen=True)
class Cosine(MeanShift):
    """Changes of direction: the kernel cost of ``⟨x, y⟩ / (‖x‖·‖y‖)``.

    A sample of all zeros has no direction, and its kernel with any sample is 0.

    Examples
    --------
    >>> xcpd.detect([[1, 0], [9, 0], [0, 9], [0, 1]], cost="cosine", penalty=1).breakpoints
    array([2])
    """

    name = "cosine"

    def traits(self, channels: int) -> Traits:
        return replace(
            super().traits(channels),
            parameters=max(1, channels - 1),
            shift_invariant=False,
            location_only=True,
            outlier_sensitive=True,
        )

    def transform(self, signal: Signal) -> Signal:
        def directions(values: Floats) -> Floats:
            norms = np.hypot.reduce(np.abs(values), axis=1, keepdims=True)
            return values / np.where(norms > 0, norms, 1)

        return signal.mapped(directions)
