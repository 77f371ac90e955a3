"""The gaps and the channels of a series that arrives in pieces, and which search they call for."""

import warnings

import numpy as np

from xcpd._core.attendance import Attendance
from xcpd._core.errors import SeriesError, SeriesWarning, Status
from xcpd._core.types import Floats, Ints
from xcpd._engine.settings import Settings
from xcpd._engine.stream_search import PartialSearch, StreamSearch

_LONGEST_WAIT = 1 << 16
"""So many samples are kept for a channel that has yet to give a value. After this round number it
counts as absent, so that memory stays bounded."""


class StreamedSeries:
    """It starts with a search of the complete samples, and may change once to one of all values."""

    def __init__(self, settings: Settings, penalty: float) -> None:
        self.settings, self.position, self._penalty = settings, 0, penalty
        self._main, self._live = len(settings.segmented), np.zeros(settings.channels, bool)
        self._attendance, self._warned = Attendance(settings.channels, self._main), False
        traits = settings.cost.traits(self._main)
        self._may_be_partial = traits.additive and not traits.lags and self._main > 1
        self._search: StreamSearch | None = None
        self._since_final: list[tuple[Floats, Ints]] = []  # kept while it may yet become partial
        self._has_gaps = False
        self._forced: list[int] = []  # the breakpoints at long gaps, until they are taken
        self._before_gaps: list[int] = []  # and the others before those gaps

    def add(self, values: Floats, after_gaps: list[int]) -> None:
        """`after_gaps` are the rows of `values` that must start a segment."""
        first = self.position
        for start in (first + row for row in after_gaps):
            self._add(values[self.position - first : start - first])
            self._has_gaps = True
            self._before_gaps += self._finish_stretch(so_far=True).tolist()
            self._forced.append(start)
            self._start_search(partial=isinstance(self._search, PartialSearch))
            self._since_final = []
        self._add(values[self.position - first :])

    def take_final(self) -> Ints:
        if self._search is None or not (
            self._live.all() or isinstance(self._search, PartialSearch)
        ):
            return np.empty(0, np.int64)
        if len(final := self._search.take_final()):
            kept = [(values, at) for values, at in self._since_final if at[-1] >= final[-1]]
            self._since_final = [
                (values[at >= final[-1]], at[at >= final[-1]]) for values, at in kept
            ]
        return self._with_earlier(final)

    def finish(self) -> Ints:
        return self._with_earlier(self._finish_stretch(so_far=False))

    def warn_once(self, *, so_far: bool) -> None:
        """Warn if samples are left out because a channel is absent."""
        absent = self._attendance.absent(so_far=so_far)
        if self._may_be_partial:
            absent[: self._main] = False
        if absent.any() and not self._warned:
            self._warned = True
            warnings.warn(
                f"channel {self.settings.name_of(int(absent.argmax()))} is absent from many "
                f"samples, which a stream with the cost {self.settings.cost.name!r} does not "
                "search; give each sensor a stream of its own, or use the cost 'l2' or 'meanvar'",
                SeriesWarning,
                stacklevel=3,
            )

    def _add(self, values: Floats) -> None:
        if not len(values):
            return
        positions, self.position = (
            self.position + np.arange(len(values)),
            self.position + len(values),
        )
        self._attendance.add(values)
        woken = ~self._live & ~np.isnan(values).all(axis=0)
        self._live |= woken
        partial = isinstance(self._search, PartialSearch)
        if self._live[: self._main].any() and woken[self._main if partial else 0 :].any():
            # When a channel gives its first value, all earlier samples are incomplete.
            self._start_search(partial=partial)
            self._before_gaps = []
        if self._may_be_partial and not partial and self._search is not None:
            self._since_final.append((values.copy(), positions))
            if self._became_partial(so_far=True):
                return
        self._pass_on(values, positions)

    def _became_partial(self, *, so_far: bool) -> bool:
        """If a channel is absent, search again what is not final, now with every value."""
        if not self._since_final:
            return False
        waited = self.position - self._since_final[0][1][0] > _LONGEST_WAIT and not self._live.all()
        if not (waited or self._attendance.absent(so_far=so_far)[: self._main].any()):
            return False
        self._start_search(partial=True)
        for values, positions in self._since_final:
            self._pass_on(values, positions)
        self._since_final = []
        return True

    def _start_search(self, *, partial: bool) -> None:
        kind, live = PartialSearch if partial else StreamSearch, self._live[: self._main] | partial
        self._search = kind(self.settings, self._penalty, live)

    def _pass_on(self, values: Floats, positions: Ints) -> None:
        """A covariate that has given no value yet is 0, as a dead one is for `detect`."""
        if self._search is not None:
            covariates = np.where(self._live[self._main :], values[:, self._main :], 0)
            main = values[:, : self._main][:, self._search.live]
            self._search.add(np.hstack([main, covariates]), positions)

    def _finish_stretch(self, *, so_far: bool) -> Ints:
        self._became_partial(so_far=so_far)
        if self._search is None:
            raise SeriesError("the series has no values", Status.EMPTY)
        try:
            return self._search.finish()
        except SeriesError as error:
            # Beside a long gap, a stretch that is too short to search is a segment all the same.
            if not self._has_gaps or error.status != Status.TOO_SHORT:
                raise
            return np.empty(0, np.int64)

    def _with_earlier(self, breakpoints: Ints) -> Ints:
        earlier = np.array(sorted(self._forced + self._before_gaps), np.int64)
        self._forced, self._before_gaps = [], []
        return np.concatenate([earlier, breakpoints])
