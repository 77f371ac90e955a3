"""What the costs with a variance share: the ridge that keeps their logarithm finite.

The ridge is added to each variance, never used as a clamp, so that cutting a segment still
cannot raise its cost. Samples are divided by its root, which makes it 1 in every kernel.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xcpd._core import arguments
from xcpd._core.jit import kernel
from xcpd._core.method import set_fields
from xcpd._core.running_sums import SUMS
from xcpd._core.signal import Signal
from xcpd._core.sums import Sums
from xcpd._core.tables import Table
from xcpd._core.traits import Traits
from xcpd._core.types import Floats, Ints
from xcpd.costs._base import Cost

# The default ridge comes from a channel's first levels, not from the whole, so that data which
# arrive in pieces can have the same answer.
_LEVELS = 256


@dataclass(frozen=True)
class GaussianCost(Cost):
    ridge: float | None = None

    def __post_init__(self) -> None:
        if self.ridge is not None:
            set_fields(self, ridge=arguments.number("ridge", self.ridge, 0, above=True))

    def _gaussian_traits(self, channels: int, parameters: int, min_size: int) -> Traits:
        return Traits(
            parameters=parameters,
            min_size=min_size,
            shift_invariant=True,
            prunable=True,
            non_negative=True,
            pruning_lag=4 * min_size,
            null_gain=1.0,
            tail=min_size / 2,
            outlier_sensitive=True,
            takes_weights=True,
            takes_any_channels=True,
            running_sums=parameters,
            gauge=functools.partial(Ridges, channels) if self.ridge is None else None,
        )

    def _gaussian_sums(
        self,
        signal: Signal,
        table: Callable[[Floats, Floats], Table],
        pairs: list[tuple[int, int]],
    ) -> Sums:
        """The sums of each channel, and of the products of these pairs of channels."""
        d = signal.channels
        factors = Ridges.of(signal) if self.ridge is None else np.full(d, self.ridge**-0.5)
        return Sums(
            table=table,
            centred=True,
            factors=factors,
            products=np.array([(i, j, SUMS + d + k) for k, (i, j) in enumerate(pairs)], np.int64),
            constant_per_row=d - 2 * float(np.log(factors).sum()),
        )


class Ridges:
    def __init__(self, channels: int) -> None:
        self._levels = np.empty((channels, _LEVELS))
        self._lengths = np.zeros((channels, _LEVELS), np.int64)
        self._counts = np.zeros(channels, np.int64)

    @classmethod
    def of(cls, signal: Signal) -> Floats:
        ridges = cls(signal.channels)
        for piece in signal:
            ridges.add(piece.values)
            if ridges._counts.min() == _LEVELS:
                break
        return ridges.factors()

    def add(self, values: Floats) -> None:
        _collect_levels(values, self._levels, self._lengths, self._counts)

    def is_settled(self) -> bool:
        # A channel that has not moved yet costs 0 whatever its ridge turns out to be.
        return bool(((self._counts == 1) | (self._counts == _LEVELS)).all())

    def factors(self) -> Floats:
        channels = zip(self._levels, self._lengths, self._counts, strict=True)
        return 1 / np.array(
            [_root(levels[:n], lengths[: n - 1]) for levels, lengths, n in channels]
        )


def _root(levels: Floats, lengths: Ints) -> float:
    """A thousandth of the usual move; on rounded noise, at least half the rounding step."""
    if len(levels) == 1:
        return 1.0
    moves = np.abs(np.diff(levels))
    root = max(np.median(moves) / 1000, np.median(np.abs(levels)) * 2.0**-50, 1e-300)
    distinct = np.unique(levels)
    if len(distinct) < len(levels) and 4 * np.count_nonzero(lengths == 1) >= len(lengths):
        root = max(root, np.diff(distinct).min() / 2)
    return float(root)


@kernel
def _collect_levels(values: Floats, levels: Floats, lengths: Ints, counts: Ints) -> None:
    """Record the successive values of each channel, and for how many samples each is held."""
    for j in range(len(counts)):
        for i in range(len(values)):
            if counts[j] == _LEVELS:
                break
            if counts[j] == 0 or values[i, j] != levels[j, counts[j] - 1]:
                levels[j, counts[j]] = values[i, j]
                counts[j] += 1
            lengths[j, counts[j] - 1] += 1
