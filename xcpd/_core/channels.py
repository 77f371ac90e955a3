"""Taking a partial signal apart into its channels, and putting it together again."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from xcpd._core.signal import Piece, Signal
from xcpd._core.types import Bools, Floats, Ints


def channel_piece(piece: Piece, columns: slice, width: int) -> tuple[Piece, Bools]:
    """The rows in which one channel is present, each of which may start a segment; and their mask.

    The channel's `columns` hold `width` values, and then its own covariates if it has any.
    """
    block = piece.values[:, columns]
    present = ~np.isnan(block[:, 0])
    covariates = block[:, width:] if block.shape[1] > width else piece.covariates
    part = piece._replace(values=block[:, :width], covariates=covariates).take(present)
    return part._replace(starts=part.positions), present


def columns_of(signal: Signal, channels: int) -> list[slice]:
    """The columns of each channel, in a signal that `rejoined` may have widened."""
    size = signal.channels // channels
    return [slice(j * size, (j + 1) * size) for j in range(channels)]


def one_channel(signal: Signal, columns: slice, width: int = 1) -> Signal:
    """An ordinary signal, of the rows in which that channel is present. There may be none."""

    def edit(piece: Piece, row: int) -> Piece:
        return channel_piece(piece, columns, width)[0]

    return signal.edited(edit, channels=width, partial=False).counted()


def each_channel(signal: Signal) -> Iterator[Signal]:
    return (one_channel(signal, columns) for columns in columns_of(signal, signal.channels))


def rejoined(like: Signal, channels: Sequence[Signal], size: int | None = None) -> Signal:
    """The partial signal `like`, with the values of these channels at their positions.

    With `size`, each channel has so many columns: its values, and then its own covariates.
    """
    with_covariates, size = size is not None, size or 1

    def block_of(piece: Piece) -> Floats:
        return np.hstack([piece.values, piece.covariates]) if with_covariates else piece.values

    def pieces() -> Iterator[Piece]:
        readers = [_RowsByPosition(channel) for channel in channels]
        for piece in like:
            values = np.full((len(piece.starts), len(channels), size), np.nan)
            for j, reader in enumerate(readers):
                for part in reader.up_to(int(piece.positions[-1])):
                    values[np.searchsorted(piece.positions, part.positions), j] = block_of(part)
            covariates = piece.covariates[:, :0] if with_covariates else piece.covariates
            yield piece._replace(values=values.reshape(len(values), -1), covariates=covariates)

    return replace(like, pieces=pieces, channels=size * len(channels)).kept()


def rows_before(signal: Signal, positions: Ints) -> Ints:
    """How many of the signal's rows lie before each of these positions."""
    counts = np.zeros(len(positions), np.int64)
    for piece in signal if len(positions) else ():
        counts += np.searchsorted(piece.positions, positions)
    return counts


class _RowsByPosition:
    """Hands out the rows of a signal in order, however its own pieces are cut."""

    def __init__(self, signal: Signal) -> None:
        self._pieces = iter(signal if signal.length else ())
        self._waiting = next(self._pieces, None)

    def up_to(self, position: int) -> Iterator[Piece]:
        while (piece := self._waiting) is not None and piece.positions[0] <= position:
            count = int(np.searchsorted(piece.positions, position, "right"))
            yield piece.take(slice(count))
            rest = piece.take(slice(count, None))
            self._waiting = rest if len(rest.starts) else next(self._pieces, None)
