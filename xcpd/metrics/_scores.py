"""The scores.

Each returns a number for one series and a DataArray for an archive. Which of the two depends on the
number of dimensions of an argument, which no annotation can express, and a union would make every
caller check. So the return types are left open.
"""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xcpd._core.arguments import Span
from xcpd._core.types import Floats, Ints
from xcpd._engine.pipeline import Detection
from xcpd.metrics._margin import Margin
from xcpd.metrics._pairs import Length, Pair, Score, score, timed_side

Breakpoints: TypeAlias = ArrayLike | Detection | xr.Dataset | xr.DataArray


def annotation_error(truth: Breakpoints, found: Breakpoints) -> Any:
    """The absolute difference between the numbers of breakpoints.

    Examples
    --------
    >>> xcpd.metrics.annotation_error([10, 20], [11])
    1
    """
    return score(lambda pair: abs(len(pair.truth) - len(pair.found)), truth, found)


def hausdorff(truth: Breakpoints, found: Breakpoints, n_samples: Length = None) -> Any:
    """The greatest distance, in samples, from a breakpoint to the nearest on the other side.

    It is 0 if neither side has a breakpoint. If only one side has any, it is the series' length, or
    infinite if that is not known. Samples that a result's clock shows to be lost count too, whether
    their rows are NaN or absent.

    Examples
    --------
    >>> xcpd.metrics.hausdorff([10, 20], [11])
    9.0
    """

    def distance(pair: Pair) -> float:
        if len(pair.truth) and len(pair.found):
            true, detected = pair.slots(pair.truth), pair.slots(pair.found)
            return float(
                max(_directed_hausdorff(true, detected), _directed_hausdorff(detected, true))
            )
        if len(pair.truth) or len(pair.found):
            if pair.stop is None:
                return math.inf
            first, last = pair.slots(np.array([pair.start, pair.stop - 1]))
            return float(last + 1 - first)
        return 0.0

    return score(distance, truth, found, n_samples, clock_of=timed_side(truth, found))


def rand_index(truth: Breakpoints, found: Breakpoints, n_samples: Length = None) -> Any:
    """The fraction of the pairs of samples on which the two segmentations agree.

    They agree on a pair if both put it in one segment, or both put it in different segments.

    Lists of breakpoints need `n_samples`. A result supplies each series' length, without padding.

    Examples
    --------
    >>> xcpd.metrics.rand_index([2], [3], 4)
    0.5
    """

    def agreement(pair: Pair) -> float:
        first, second = pair.edges()
        disputed = (
            _pairs_within_segments(first)
            + _pairs_within_segments(second)
            - 2 * _pairs_within_segments(np.union1d(first, second))
        )
        return 1 - disputed / max(1, _pairs_within_segments(first[[0, -1]]))

    return score(agreement, truth, found, n_samples)


def covering(truth: Breakpoints, found: Breakpoints, n_samples: Length = None) -> Any:
    """Each true segment's best Jaccard overlap with a found one, averaged by length.

    Lists of breakpoints need `n_samples`. A result supplies each series' length, without padding.

    Examples
    --------
    >>> xcpd.metrics.covering([5], [], 10)
    0.5
    """

    def cover(pair: Pair) -> float:
        first, second = pair.edges()
        # Each piece between the edges of both sides is the overlap of true segment i with found
        # segment j.
        common = np.union1d(first, second)
        i, j = (np.searchsorted(edges, common[:-1], "right") - 1 for edges in (first, second))
        lengths, overlap = np.diff(first), np.diff(common)
        best: Floats = np.zeros(len(lengths))
        np.maximum.at(best, i, overlap / (lengths[i] + np.diff(second)[j] - overlap))
        return float(best @ lengths / lengths.sum())

    return score(cover, truth, found, n_samples)


def precision_recall(truth: Breakpoints, found: Breakpoints, margin: Span = 10) -> tuple[Any, Any]:
    """The fractions of the found breakpoints and of the true breakpoints that have a match.

    A found and a true breakpoint match if they are less than `margin` apart, and each is matched at
    most once. If one side has no breakpoints, its fraction is 1 if the other side has none either,
    and 0 otherwise.

    A margin is a number of samples, in which lost samples count whether their rows are NaN or
    absent. If either side is a result it may be a duration, on each series' own clock.

    Examples
    --------
    >>> xcpd.metrics.precision_recall([100, 200], [98, 103, 150, 201], margin=5)
    (0.5, 1.0)
    """
    return (
        _score_matches(lambda pair: len(pair.found), truth, found, margin),
        _score_matches(lambda pair: len(pair.truth), truth, found, margin),
    )


def f1_score(truth: Breakpoints, found: Breakpoints, margin: Span = 10) -> Any:
    """The harmonic mean of `precision_recall`.

    Examples
    --------
    >>> xcpd.metrics.f1_score([100, 200], [98, 150, 201], margin=5)
    0.8
    """
    return _score_matches(
        lambda pair: (len(pair.truth) + len(pair.found)) / 2, truth, found, margin
    )


def _score_matches(
    total: Callable[[Pair], float], truth: Breakpoints, found: Breakpoints, margin: Span
) -> Score:
    """The number of matches in each series, divided by its `total`."""
    clock_of = timed_side(truth, found)
    reach = Margin.of(margin, clock_of)
    return score(
        lambda pair: _matched_fraction(pair, reach, total(pair)), truth, found, clock_of=clock_of
    )


def _directed_hausdorff(points: Ints, others: Ints) -> int:
    """The greatest distance from one of the `points` to the nearest of the sorted `others`."""
    after = np.searchsorted(others, points).clip(max=len(others) - 1)
    nearest = np.minimum(abs(others[after] - points), abs(others[(after - 1).clip(0)] - points))
    return int(nearest.max())


def _pairs_within_segments(edges: Ints) -> int:
    """The number of pairs of samples that lie in the same segment."""
    return sum(length * (length - 1) // 2 for length in np.diff(edges).tolist())


def _matched_fraction(pair: Pair, margin: Margin, total: float) -> float:
    """The greatest number of one-to-one matches within `margin`, divided by `total`.

    Each true breakpoint, in order, takes the earliest found one that is in reach and still free.
    For points on a line, this greedy matching is a maximum matching.
    """
    if not total:
        return float(len(pair.truth) == len(pair.found))
    near, found, matches, j = margin.test_for(pair), pair.found.tolist(), 0, 0
    for i, true in enumerate(pair.truth.tolist()):
        while j < len(found) and found[j] < true and not near(i, j):
            j += 1
        if j < len(found) and near(i, j):
            matches, j = matches + 1, j + 1
    return matches / total
