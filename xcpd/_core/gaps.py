"""Missing values: finding them, filling them, and leaving them out."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xcpd._core.angles import shorter_arc
from xcpd._core.attendance import Attendance
from xcpd._core.errors import MissingValueError, SeriesError, Status
from xcpd._core.recording import Recording
from xcpd._core.signal import Piece, Signal
from xcpd._core.types import Bools, Floats, Ints


class Survey(NamedTuple):
    """Where a recording has values, and where they are missing."""

    live: Bools
    """For each channel, whether it has any value. One that has none is called dead."""
    start: int
    stop: int
    """`start` and `stop` bound the samples that are left when the padding at both ends is cut."""
    complete: bool
    """Whether no value is missing in the part that was surveyed."""
    blank: NDArray[np.uint8] | None
    """A packed bit for each sample, set if all segmented channels are missing. None if none is."""
    ends: Ints
    """``(parts, 2, channels)``: the first and last sample that is present; -1 if none is."""
    end_values: Floats
    """The values at `ends`. With them, `interpolate` can fill a gap that spans many parts."""
    attendance: Attendance | None
    """None if every sample has all channels, or none."""

    def is_blank(self, samples: Ints) -> Bools:
        """Whether each of these samples has no value on any segmented channel."""
        if self.blank is None:
            return np.zeros(len(samples), bool)
        return (self.blank[samples // 8] << samples % 8) & 0x80 > 0


def take_survey(recording: Recording, *, allow_missing: bool) -> Survey:
    """Read a recording once to find its missing values. Raises if it is empty or invalid."""
    ends, end_values, complete = [], [], True
    attendance, whole_samples = None, 0
    blank = _initial_blanks(recording) if recording.start else None
    channels = np.arange(recording.channels)
    for start, values in recording.parts():
        present, samples = np.isfinite(values), len(values)
        limits = np.empty((2, len(channels)), np.int64)
        limits[0], limits[1] = 0, len(values) - 1
        if not present.all():
            refuse(values, start, allow_missing)
            complete, by_channel = False, np.ascontiguousarray(present.T)
            if not (occupied := by_channel[: recording.main].any(axis=0)).all():
                blank = _initial_blanks(recording) if blank is None else blank
                bits = np.packbits(~occupied)
                blank[start // 8 : start // 8 + len(bits)] = bits
            samples = int(np.count_nonzero(occupied))
            if attendance is None and np.count_nonzero(by_channel.all(axis=0)) < samples:
                attendance = Attendance(recording.channels, recording.main, whole_samples)
            if not present[0].all():
                limits[0] = by_channel.argmax(axis=1)
            if not present[-1].all():
                limits[1] -= by_channel[:, ::-1].argmax(axis=1)
        if attendance is None:
            whole_samples += samples
        else:
            attendance.add(values)
        end_values.append(values[limits, channels])
        ends.append(np.where(present[limits, channels], start + limits, -1))
    all_ends = np.array(ends, np.int64).reshape(len(ends), 2, len(channels))
    main = all_ends[..., : recording.main]
    if not len(main := main[main >= 0]):
        raise SeriesError("the series has no values", Status.EMPTY)
    live = np.asarray(all_ends.max(axis=(0, 1)) >= 0)
    first, last = int(main.min()), int(main.max())
    return Survey(
        live, first, last + 1, complete, blank, all_ends, np.array(end_values), attendance
    )


def _initial_blanks(recording: Recording) -> NDArray[np.uint8]:
    """Bits for `Survey.blank`, 8 to a byte, set only for the samples before `recording.start`."""
    blank = np.zeros(-(-recording.stop // 8), np.uint8)
    blank[: recording.start // 8] = 0xFF
    return blank


def refuse(values: Floats, start: int, allow_missing: bool) -> None:
    """Raise for an infinite value, or a NaN unless allowed. The values begin at sample `start`."""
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


def trim(recording: Recording, survey: Survey) -> Recording:
    """Remove the padding and the dead channels. A dead covariate is kept, and filled with zeros."""
    if not survey.live.all():
        kept = survey.live | (np.arange(recording.channels) >= recording.main)
        live = survey.live[kept]
        recording = recording.mapped(lambda v: np.where(live, v[:, kept], 0), len(live))
        if recording.reach is not None:
            recording = replace(recording, reach=recording.reach[kept])
    return replace(recording, start=survey.start, stop=survey.stop, complete=survey.complete)


def interpolate(recording: Recording, survey: Survey, periods: tuple[float, ...] = ()) -> Recording:
    """Interpolate linearly across each channel's gaps, and repeat its first and last values.

    `periods` are those of the first channels, if they are angles.
    """

    def read(start: int, stop: int) -> Floats:
        # Read one more part on each side. A gap that extends even further must end at the first
        # or last value of some part, and the survey has recorded those.
        low, high = max(recording.start, start - margin), min(recording.stop, stop + margin)
        values = recording.read(low, high)
        filled = values[start - low : stop - low].copy()
        for j in np.flatnonzero(np.isnan(filled).any(axis=0) & survey.live):
            ends, end_values = survey.ends[..., j].ravel(), survey.end_values[..., j].ravel()
            before, after = (ends >= 0) & (ends < low), ends >= high
            inside, holes = np.flatnonzero(~np.isnan(values[:, j])), np.isnan(filled[:, j])
            wanted = start + np.flatnonzero(holes)
            positions = np.concatenate([ends[before], low + inside, ends[after]])
            known = np.concatenate([end_values[before], values[inside, j], end_values[after]])
            filled[holes, j] = (
                _interpolate_angles(wanted, positions, known, periods[j])
                if j < len(periods)
                else np.interp(wanted, positions, known)
            )
        return filled

    margin = recording.part_length  # the same parts as in the survey
    return replace(recording, read=read)


def _interpolate_angles(wanted: Ints, positions: Ints, angles: Floats, period: float) -> Floats:
    """Like ``np.interp``, along the shorter arc between the angles on either side of a gap."""
    following = np.searchsorted(positions, wanted)
    left, right = np.maximum(following - 1, 0), np.minimum(following, len(positions) - 1)
    share = (wanted - positions[left]) / np.maximum(positions[right] - positions[left], 1)
    return angles[left] + share * shorter_arc(angles[right] - angles[left], period)


def omit(
    rows: Callable[[], Iterable[tuple[Floats, Ints]]], like: Recording, jump: int, step: int = 1
) -> Signal:
    """A signal of the rows that have every value, or with `Recording.partial`, any value.

    A breakpoint that falls in a gap is placed at the gap's last multiple of `jump`.

    `rows` yields blocks of values, with the channels of `like`, and each row's position in the
    input. Nothing is read yet, so the signal's length is 0 until the caller counts it.
    """

    def pieces() -> Iterator[Piece]:
        latest = -1
        for values, positions in rows():
            piece = complete_piece(values, positions, like, latest, jump)
            if len(piece.starts):
                yield piece
                latest = int(piece.positions[-1])

    return Signal(pieces, 0, like.main, like.workspace, step, partial=like.partial)


def complete_samples(recording: Recording, jump: int) -> Signal:
    """A signal of the samples that have a value on every channel. Raises if there are none."""

    def rows() -> Iterator[tuple[Floats, Ints]]:
        for start, values in recording.parts():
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
    """Drop the rows with a missing value or a weight of 0, and make a `Piece` of the rest.

    `latest` is the position of the last row that was kept before these, or -1 if there is none.
    """
    missing = np.zeros(0, bool) if like.complete and not like.weighted else np.isnan(values)
    if like.weighted:
        if (negative := values[:, -1] < 0).any():
            raise SeriesError(f"the weight of sample {positions[negative.argmax()]} is negative")
        missing[:, -1] |= values[:, -1] == 0
    if like.partial and missing.size:
        missing[:, : like.main] = missing[:, : like.main].all(axis=1, keepdims=True)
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
