"""A series as the engine reads it: in pieces, and as often as it needs to.

Every stage of processing takes the rows in order, and carries its state from one piece to the next.
So the arithmetic is the same, bit for bit, wherever the pieces are cut and wherever they come from.
"""

import contextlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from xcpd._core.moments import rescale
from xcpd._core.spool import Spool, SpoolError
from xcpd._core.types import Bools, Floats, Ints
from xcpd._core.workspace import Workspace


class Piece(NamedTuple):
    """Consecutive rows of a signal. Its arrays are C-contiguous, and finite unless it is partial.

    Examples
    --------
    >>> xcpd.extending.Signal.of(np.zeros((3, 2))).whole().positions
    array([0, 1, 2])
    """

    values: Floats
    """``(rows, channels)``."""
    starts: Ints
    """For each row, the position in the input that a breakpoint just before it would have. It is -1
    where no breakpoint is allowed."""
    positions: Ints
    """Each row's own position in the input."""
    covariates: Floats
    """``(rows, any number)``."""
    weights: Floats
    """``(rows, 1)``, or ``(rows, 0)`` if they are all 1."""

    @classmethod
    def joined(cls, pieces: Iterable["Piece"]) -> "Piece":
        """Concatenate pieces into a new one, which shares no memory with them."""
        return cls(*map(np.concatenate, zip(*pieces, strict=True)))

    def take(self, rows: slice | Ints | Bools) -> "Piece":
        """The rows that a slice, an array of row numbers or a mask selects."""
        return Piece._make(np.ascontiguousarray(array[rows]) for array in self)

    def edges(self, *, first: bool) -> Ints:
        """The rows at which a segment may start.

        Set `first` for the first piece of a signal: its row 0 always starts a segment.
        """
        if self.starts is self.positions:  # a breakpoint is allowed before every row
            return np.arange(len(self.starts))
        edges = np.flatnonzero(self.starts >= 0)
        return np.concatenate([[0], edges]) if first and self.starts[0] < 0 else edges


@dataclass(frozen=True, kw_only=True)
class FramePenalty:
    """How a feature sets the default penalty, as a gain in the sum of squares of its frames.

    The penalty is ``floor + share * (the variance within segments)``, or what white noise can gain
    if that is more, or what the slow variation within segments can gain if that is more still.

    Examples
    --------
    >>> xcpd.extending.FramePenalty(floor=5.0).min_size
    2
    """

    floor: float
    """The part of the penalty that does not depend on the data."""
    share: float = 0.0
    """The multiple of the variance within segments that is added to `floor`."""
    null_gain: float = 0.0
    """A breakpoint in the frames of white noise gains this times a χ²."""
    degrees: int = 1
    """The degrees of freedom of that χ²."""
    min_size: int = 2
    """The default `min_size`, in frames, since a window cannot resolve shorter segments."""
    noise_floor: float = 0.0
    """For standardised features, what white noise can gain in a short series. The penalty must
    reach this times the mean variance of a feature within segments."""
    batch: int = 0
    """The slow variation is measured between the means of so many frames. With 0 it is ignored."""
    batch_share: float = 1.0
    """The multiple of what the slow variation can gain that the penalty must reach."""
    whitened: int = 0
    """How many features each channel has, in frames that are laid out by channel. They are then
    whitened by how they vary between neighbouring windows, and the penalty also rises above the
    breakpoints that may be wander. With 0 the frames are searched as they are."""
    window: int = 1
    """For whitening: how many frames apart two windows are that share no samples."""


@dataclass(frozen=True)
class Signal:
    """What a cost sees: complete samples, or frames of features.

    Iterating over it gives its pieces, none of which is empty. It can be read any number of times.

    Examples
    --------
    >>> signal = xcpd.extending.Signal.of(np.array([[1.0], [3.0]]))
    >>> signal.mapped(lambda y: np.hstack([y, y**2]), channels=2).whole().values
    array([[1., 1.],
           [3., 9.]])
    """

    pieces: Callable[[], Iterable[Piece]]
    length: int
    """The number of rows."""
    channels: int
    """The number of values in a row."""
    workspace: Workspace = Workspace()
    step: int = 1
    """How many samples of the input one row stands for."""
    origin: Floats | None = None
    """The first row of the whole stream, if this signal is a later part of one."""
    frame_penalty: FramePenalty | None = None
    """Set for the frames of a feature that has its own rule for the default penalty."""
    partial: bool = False
    """Whether a value is NaN where its channel is absent. A cost never gets such a signal, only its
    channels one by one, but a search or a penalty may find it in a `Problem`."""

    @classmethod
    def of(cls, values: Floats) -> "Signal":
        """A signal of finite ``(rows, channels)`` values, with no gaps, covariates or weights."""
        values = np.ascontiguousarray(values, np.float64)
        rows, nothing = np.arange(len(values)), np.empty((len(values), 0))
        piece = Piece(values, rows, rows, nothing, nothing)
        return cls(list, 0, values.shape[1]).holding([piece])

    def __iter__(self) -> Iterator[Piece]:
        return iter(self.pieces())

    def holding(self, pieces: Sequence[Piece]) -> "Signal":
        """A signal like this one, made of these pieces."""
        return replace(self, pieces=lambda: pieces, length=sum(len(p.starts) for p in pieces))

    def reading(self, spool: Spool) -> "Signal":
        """A signal like this one, made of the pieces in a file."""
        return replace(self, pieces=lambda: map(Piece._make, spool), length=spool.rows)

    def edited(self, edit: Callable[[Piece, int], Piece], **changes: Any) -> "Signal":
        """A signal that passes each piece through ``edit(piece, row)`` whenever it is read.

        `row` is the number of the piece's first row. `changes` are new values for other fields.
        """

        def pieces() -> Iterator[Piece]:
            row = 0
            for piece in self:
                if len((edited := edit(piece, row)).starts):
                    yield edited
                row += len(piece.starts)

        return replace(self, pieces=pieces, **changes)

    def mapped(
        self,
        function: Callable[[Floats], Floats],
        channels: int | None = None,
        frame_penalty: FramePenalty | None = None,
    ) -> "Signal":
        """Apply a function to the values. It must treat each row on its own.

        Give `channels` if it changes their number.
        """
        width = channels or self.channels

        def apply(piece: Piece, row: int) -> Piece:
            values = np.ascontiguousarray(function(piece.values), np.float64)
            if values.shape != (len(piece.values), width):  # kernels do not check their indices
                raise ValueError(
                    f"a function turned the shape {piece.values.shape} into {values.shape}, but "
                    f"must keep the rows and give {width} channel(s); see mapped(channels=...)"
                )
            return Piece(values, *piece[1:])

        return self.edited(apply, channels=width, frame_penalty=frame_penalty or self.frame_penalty)

    def selected(self, keep: Callable[[Ints], Bools]) -> "Signal":
        """The rows for whose numbers `keep` is true."""
        signal = self.edited(lambda p, row: p.take(keep(row + np.arange(len(p.starts)))))
        return signal.counted()

    def cut_only_at(self, rows: Ints) -> "Signal":
        """The same signal, with breakpoints allowed only before these rows."""

        def edit(piece: Piece, row: int) -> Piece:
            inside = rows[(rows >= row) & (rows < row + len(piece.starts))] - row
            starts = np.full(len(piece.starts), -1)
            starts[inside] = np.maximum(piece.starts[inside], 0)
            return piece._replace(starts=starts)

        return self.edited(edit)

    def held(self) -> "Signal":
        """The same signal, computed once and kept in memory if the workspace allows that."""
        return self.holding(list(self)) if self.workspace.resident else self

    def counted(self) -> "Signal":
        """Like `held`, and with `length` counted anew, for a signal whose rows have changed."""
        if self.workspace.resident:
            return self.held()
        return replace(self, length=sum(len(piece.starts) for piece in self))

    def kept(self) -> "Signal":
        """Like `counted`, for rows that are slow to compute: without room, they go to a file."""
        if not self.workspace.resident:
            with contextlib.suppress(SpoolError):
                return self.reading(Spool(self, self.workspace.folder))
        return self.counted()

    def head(self) -> Piece:
        """The first piece."""
        return next(iter(self))

    def first_row(self) -> Floats:
        return self.head().values[0].copy()

    def scaled(self, factors: Floats, *, shift: bool = True) -> "Signal":
        """Multiply each channel by its factor.

        With `shift` the first row is subtracted beforehand, so that a large offset costs no digits.
        """
        origin = (self.first_row() if self.origin is None else self.origin) * shift
        return self.mapped(lambda values: rescale(values, origin, factors))

    def whole(self) -> Piece:
        """All its rows, in memory."""
        pieces = list(self)
        return pieces[0] if len(pieces) == 1 else Piece.joined(pieces)

    def sample(self, stretch: int, stretches: int) -> "Signal":
        """A subsample in memory: at most `stretches` evenly spaced runs of `stretch` rows each."""
        period = stretch * -(-self.length // (stretch * stretches))  # the division rounds up
        parts, row = [], 0
        if period == stretch:
            return self.holding([self.whole()])
        for piece in self:
            for start in range(-(row % period), len(piece.starts), period):
                if start + stretch > 0:
                    # `joined` copies the rows. A view would keep the whole piece in memory.
                    parts.append(Piece.joined([piece.take(slice(max(0, start), start + stretch))]))
            row += len(piece.starts)
        return self.holding([Piece.joined(parts)])
