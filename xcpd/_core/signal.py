"""A series as the engine reads it: in pieces, and as often as it needs to.

Every step carries its state from one piece to the next and takes the rows in order. So the
arithmetic is the same, bit for bit, wherever the pieces are cut and wherever they come from.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xcpd._core.types import Floats, Ints
from xcpd._core.workspace import Workspace


class Piece(NamedTuple):
    """Consecutive rows of a signal."""

    values: Floats
    """``(rows, channels)``, finite and C-contiguous."""
    starts: Ints
    """For each row, the position in the input of a breakpoint just before it; -1 for none."""


@dataclass(frozen=True)
class Signal:
    """What a cost sees: complete samples, or frames of features."""

    pieces: Callable[[], Iterable[Piece]]
    length: int
    channels: int
    workspace: Workspace = Workspace()
    step: int = 1
    """Samples of the input for each row."""
    typical_change: float | None = None
    """For features: the gain, per unit of log(length), below which a change is only texture."""

    def __iter__(self) -> Iterator[Piece]:
        return iter(self.pieces())

    def mapped(self, function: Callable[[Floats], Floats], channels: int | None = None) -> "Signal":
        """Apply a function, which treats each row on its own, whenever the signal is read."""

        def pieces() -> Iterator[Piece]:
            for piece in self:
                yield piece._replace(values=np.ascontiguousarray(function(piece.values)))

        return replace(self, pieces=pieces, channels=channels or self.channels)

    def first_row(self) -> Floats:
        return next(iter(self)).values[0].copy()

    def scaled(self, factors: Floats) -> "Signal":
        """Multiply each channel, after removing its offset so that no digits are lost."""
        origin = self.first_row()
        return self.mapped(lambda values: (values - origin) * factors)

    def kept(self) -> "Signal":
        """Compute the pieces once, and hold them."""
        pieces = list(self)
        return replace(self, pieces=lambda: pieces)

    def whole(self) -> Piece:
        return Piece(*map(np.concatenate, zip(*self, strict=True)))
