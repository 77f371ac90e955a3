"""Missing values: finding them, filling them, and leaving them out."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xcpd._core.errors import MissingValueError, SeriesError, Status
from xcpd._core.recording import Recording
from xcpd._core.signal import Piece, Signal
from xcpd._core.types import Bools, Floats, Ints


class Survey(NamedTuple):
    live: Bools
    """The channels that are not missing throughout."""
    start: int
    stop: int
    """The stretch between the padding."""
    complete: bool
    """Whether no value is missing in what was surveyed."""
    blank: NDArray[np.uint8] | None
    """The samples before `stop` that have no channel, as packed bits; None if there are none."""
    ends: Ints
    """For each window and channel, its first and last present sample; -1 for none."""
    end_values: Floats


def survey(recording: Recording, *, allow_missing: bool) -> Survey:
    ends, end_values, complete = [], [], True
    blank = _no_blanks(recording) if recording.start else None
    channels = np.arange(recording.channels)
    for start, values in recording.windows():
        present = np.isfinite(values)
        limits = np.empty((2, len(channels)), np.int64)
        limits[0], limits[1] = 0, len(values) - 1
        if not present.all():
            refuse(values, start, allow_missing)
            complete, by_channel = False, np.ascontiguousarray(present.T)
            if not (occupied := by_channel[: recording.main].any(axis=0)).all():
                blank = _no_blanks(recording) if blank is None else blank
                bits = np.packbits(~occupied)
                blank[start // 8 : start // 8 + len(bits)] = bits
            if not present[0].all():
                limits[0] = by_channel.argmax(axis=1)
            if not present[-1].all():
                limits[1] -= by_channel[:, ::-1].argmax(axis=1)
        end_values.append(values[limits, channels])
        ends.append(np.where(present[limits, channels], start + limits, -1))
    known = np.array(ends, np.int64).reshape(len(ends), 2, len(channels))
    main = known[..., : recording.main]
    if not len(main := main[main >= 0]):
        raise SeriesError("the series has no values", Status.EMPTY)
    live = np.asarray(known.max(axis=(0, 1)) >= 0)
    first, last = int(main.min()), int(main.max())
    return Survey(live, first, last + 1, complete, blank, known, np.array(end_values))


def _no_blanks(recording: Recording) -> NDArray[np.uint8]:
    """`Survey.blank`, with only the samples before the recording's start."""
    blank = np.zeros(-(-recording.stop // 8), np.uint8)
    blank[: recording.start // 8] = 0xFF
    return blank


def refuse(values: Floats, start: int, allow_missing: bool) -> None:
    if not allow_missing and np.isnan(values).any():
        sample = start + np.isnan(values).any(axis=1).argmax()
        raise MissingValueError(
            f"sample {sample} is missing (NaN), and missing='raise'; use 'omit' or 'interpolate'"
        )
    if np.isinf(values).any():
        sample = start + np.isinf(values).any(axis=1).argmax()
        raise SeriesError(
            f"sample {sample} is infinite; replace infinite values with NaN to leave them out"
        )


def trim(recording: Recording, found: Survey) -> Recording:
    """Without the padding and the dead channels. A dead covariate keeps its place, as zeros."""
    if not found.live.all():
        kept = found.live | (np.arange(recording.channels) >= recording.main)
        live = found.live[kept]
        recording = recording.mapped(lambda v: np.where(live, v[:, kept], 0), len(live))
    return replace(recording, start=found.start, stop=found.stop, complete=found.complete)


def interpolate(recording: Recording, found: Survey) -> Recording:
    """Fill each channel's gaps with a line, and its ends with its nearest value."""

    def read(start: int, stop: int) -> Floats:
        # A gap that reaches beyond this margin ends at the first or last value of some window.
        low, high = max(recording.start, start - margin), min(recording.stop, stop + margin)
        values = recording.read(low, high)
        filled = values[start - low : stop - low].copy()
        for j in np.flatnonzero(np.isnan(filled).any(axis=0) & found.live):
            ends, end_values = found.ends[..., j].ravel(), found.end_values[..., j].ravel()
            before, after = (ends >= 0) & (ends < low), ends >= high
            inside, holes = np.flatnonzero(~np.isnan(values[:, j])), np.isnan(filled[:, j])
            filled[holes, j] = np.interp(
                start + np.flatnonzero(holes),
                np.concatenate([ends[before], low + inside, ends[after]]),
                np.concatenate([end_values[before], values[inside, j], end_values[after]]),
            )
        return filled

    margin = recording.window_length  # that of the survey
    return replace(recording, read=read)


def omit(
    rows: Callable[[], Iterable[tuple[Floats, Ints]]], like: Recording, jump: int, step: int = 1
) -> Signal:
    """The complete rows. A breakpoint in a gap goes on the gap's last multiple of `jump`.

    `rows` yields values laid out as in `like`, and the position in the input of each. Nothing is
    read yet, so the signal's length is still to be counted.
    """

    def pieces() -> Iterator[Piece]:
        latest = -1
        for values, positions in rows():
            piece = complete_piece(values, positions, like, latest, jump)
            if len(piece.starts):
                yield piece
                latest = int(piece.positions[-1])

    return Signal(pieces, 0, like.main, like.workspace, step)


def complete_samples(recording: Recording, jump: int) -> Signal:
    def rows() -> Iterator[tuple[Floats, Ints]]:
        for start, values in recording.windows():
            yield values, np.arange(start, start + len(values))

    signal = omit(rows, recording, jump).counted()
    if not signal.length:
        raise SeriesError(
            "no sample has a value on every channel; use missing='interpolate', or fewer channels",
            Status.EMPTY,
        )
    return signal


def complete_piece(
    values: Floats, positions: Ints, like: Recording, latest: int, jump: int
) -> Piece:
    """A sample whose weight is 0 counts as missing."""
    missing = np.zeros(0, bool) if like.complete and not like.weighted else np.isnan(values)
    if like.weighted:
        if (negative := values[:, -1] < 0).any():
            raise SeriesError(f"the weight of sample {positions[negative.argmax()]} is negative")
        missing[:, -1] |= values[:, -1] == 0
    if missing.any():
        complete = ~missing.any(axis=1)
        values, positions = values[complete], positions[complete]
    first_weight = like.channels - like.weighted
    main, covariates, weights = (
        np.ascontiguousarray(values[:, columns])
        for columns in (slice(like.main), slice(like.main, first_weight), slice(first_weight, None))
    )
    return Piece(main, _starts_of(positions, latest, jump), positions, covariates, weights)


def _starts_of(positions: Ints, latest: int, jump: int) -> Ints:
    """`Piece.starts` for rows at these positions, which follow a row at `latest` (-1: none)."""
    if jump == 1:
        return positions
    multiples = positions - positions % jump
    return np.where(multiples > np.concatenate([[latest], positions])[:-1], multiples, -1)
