"""From a breakpoint between two frames to one between two samples.

A window sees a loud regime before it sees a quiet one, so breakpoints found on frames are biased.
Here a model is fitted to the samples on each side, clear of the doubtful stretch, and the
breakpoint goes where the samples stop favouring the first model and start favouring the second.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xcpd._core import lanes
from xcpd._core.jit import inline, kernel, natural
from xcpd._core.lanes import get, put, where
from xcpd._core.types import Floats, Ints
from xcpd.features._autoregression import HIGHEST_ORDER, MODEL_LINES, fit, prediction_error
from xcpd.features._samples import FACTOR, Standardised, values_near

_FLANK = 8  # the most reaches that a model is fitted to
_SAMPLES_PER_LAG = 4  # the fewest that an autoregression is fitted to
# Every variance is raised by this share of the larger one, so that a quiet side is not so sure of
# itself that the first tremor ends it; and by a floor, for two sides with no noise at all.
_RIDGE, _LEAST_VARIANCE = 0.01, 1e-12
# A change is sharp if the samples beside it hold this share of the evidence that those far away do.
_SHARP = 0.6
# A gradual change has no one right sample, and stays near where the frames put it: within half the
# reach, and paying this share of a sample's evidence for each that it moves.
_PULL = 0.9
_TIE = 1e-9  # the pull that makes the nearest of equally good samples win


def autoregressive_order(window: int) -> int:
    """For features that see a window's spectrum."""
    return min(HIGHEST_ORDER, window // _SAMPLES_PER_LAG)


class _Rules(NamedTuple):
    reach: int
    order: int
    min_size: int
    jump: int


@dataclass(frozen=True)
class Refiner:
    samples: Standardised
    reach: int
    """How far a breakpoint may move."""
    order: int
    """Of each channel's autoregression. With 0 the model is a mean and a variance."""

    def __call__(self, positions: Ints, min_size: int, jump: int) -> Ints:
        recording, margin = self.samples.recording, (_FLANK + 1) * self.reach
        edges = np.concatenate([[recording.start], positions, [recording.stop]])
        refined, rules = edges.copy(), _Rules(self.reach, self.order, min_size, jump)
        # The samples that each breakpoint may look at. One read serves as many as it can.
        starts = np.maximum(edges[:-2], positions - margin)
        stops = np.minimum(edges[2:], positions + margin)
        longest = int((stops - starts).max(initial=0))
        samples, usable, left, right = lanes.lines(longest, longest, MODEL_LINES, MODEL_LINES)
        scratch = samples, usable, np.empty(longest + 1), (left, right)
        done = 0
        while done < len(positions):
            start = int(starts[done])
            count = max(done + 1, int(stops.searchsorted(start + recording.window_length, "right")))
            values, part = recording.read(start, int(stops[count - 1])), slice(done, count + 2)
            scaling = self.samples.scaling
            _refine(values, start, scaling, edges[part], rules, *scratch, refined[part])
            done = count
        return refined[1:-1]


@kernel
def _refine(
    values: Floats,
    offset: int,
    scaling: Floats,
    edges: Ints,
    rules: _Rules,
    samples: Floats,
    usable: Floats,
    losses: Floats,
    models: tuple[Floats, Floats],
    refined: Ints,
) -> None:
    """Move all of `edges` but the first and the last. The values begin at sample `offset`."""
    reach = rules.reach
    for k in range(1, len(edges) - 1):
        before, position, after = edges[k - 1], edges[k], edges[k + 1]
        low = max(max(position - reach, (before + position) // 2), refined[k - 1] + rules.min_size)
        high = min(min(position + reach, (position + after) // 2), after - rules.min_size)
        if not (low <= position <= high and low < high):
            continue
        # From here on, samples are counted from the start of the left flank.
        start = max(before, low - _FLANK * reach)
        size = min(after, high + _FLANK * reach) - start
        low, high = low - start, high - start
        order = min(rules.order, min(low, size - high) // _SAMPLES_PER_LAG)
        for t in range(size + 1):
            losses[t] = 0.0
        for j in range(0, values.shape[1], lanes.WIDTH):
            origin = values_near(values, j, start - offset, size)
            factor, run = lanes.load(scaling, FACTOR, j, values.shape[1]), lanes.filled(0)
            for t in range(size):
                value = lanes.load(values, start - offset + t, j, values.shape[1])
                run = where(value == value, run + 1, 0)  # the samples in a row that are present
                put(samples, t, where(run, (value - origin) * factor, 0))
                put(usable, t, run > order)
            _add_losses(samples, usable, size, low, high, order, models, losses)
        refined[k] = start + _place(losses, size, low, high, position - start, rules)


@inline
def _add_losses(
    samples: Floats,
    usable: Floats,
    size: int,
    low: int,
    high: int,
    order: int,
    models: tuple[Floats, Floats],
    losses: Floats,
) -> None:
    """Add to ``losses[t]`` what the samples before t lose by having the left model, not the right.

    It is twice their log-likelihood ratio. A channel counts only if both models can be fitted.
    """
    left = right = lanes.filled(0)  # the variances
    for side in range(2):
        start, stop = (high, size) if side else (0, low)
        squares, count = fit(samples, usable, start, stop, order, models[side])
        freedom = count - (order + 1)
        left, right = right, squares / where(freedom > 0, freedom, math.nan)
    ridge = _RIDGE * where(left > right, left, right) + _LEAST_VARIANCE
    left, right = 1 / (left + ridge), 1 / (right + ridge)  # now the precisions
    constant = lanes.log(right / left) + ridge * (left - right)
    fitted, loss = constant == constant, lanes.filled(0)
    for t in range(natural(order), size):
        first = prediction_error(samples, t, order, models[0])
        second = prediction_error(samples, t, order, models[1])
        favour = constant + (left * first * first - right * second * second)
        loss = loss + where(fitted * get(usable, t), favour, 0)
        losses[t + 1] += lanes.summed(loss)


@inline
def _place(losses: Floats, size: int, low: int, high: int, position: int, rules: _Rules) -> int:
    """The best sample from `low` to `high`, for a breakpoint that the frames put at `position`."""
    # The evidence: how much the average sample of each flank favours the flank's own model.
    left, right = -_mean(losses, 0, low), _mean(losses, high, size)
    if not (left > 0 and right > 0):
        return position
    best = _least(losses, low, high, position, _TIE, 1)
    near_left = -_mean(losses, max(0, best - rules.reach), best)
    near_right = _mean(losses, best, min(size, best + rules.reach))
    pull = _TIE
    if not (near_left >= _SHARP * left and near_right >= _SHARP * right):
        pull += _PULL * (left if left < right else right)
        low, high = max(low, position - rules.reach // 2), min(high, position + rules.reach // 2)
    return _least(losses, low, high, position, pull, rules.jump)


@inline
def _mean(cumulative: Floats, start: int, stop: int) -> float:
    if start == stop:
        return math.nan
    return (cumulative[natural(stop)] - cumulative[natural(start)]) / (stop - start)


@inline
def _least(losses: Floats, low: int, high: int, position: int, pull: float, jump: int) -> int:
    """The best place from `low` to `high` that is a whole number of jumps from `position`."""
    best, least = position, math.inf
    for t in range(low + (position - low) % jump, high + 1, jump):
        loss = losses[natural(t)] + pull * abs(t - position)
        if loss < least:
            best, least = t, loss
    return best
