"""Refining breakpoints that were found on feature frames to the precision of one sample.

A window that straddles a change is dominated by the side with the larger variance, so breakpoints
found on frames are biased towards the quieter side. Each is therefore searched for again in a range
around it. One model is fitted to the samples to the left of that range, and one to those to its
right: the two *flanks*. The breakpoint goes where switching from the left model to the right one
gives the highest likelihood.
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

# These constants are round numbers, chosen for the purposes that their comments give.
_FLANK_REACHES = 8  # a flank is at most this many times as long as `Refiner.reach`
_SAMPLES_PER_LAG = 4  # an autoregression needs at least this many samples for each of its lags
# Both residual variances are raised by this fraction of the larger one. Otherwise the model of a
# quiet side would be so narrow that the slightest disturbance would end its segment.
_VARIANCE_RIDGE = 0.01
_LEAST_VARIANCE = 1e-12  # also added to both, in case neither side has any noise
# A change is sharp if, on both sides, the mean log-likelihood ratio of the samples next to it is at
# least this fraction of that of the flank.
_SHARP_SHARE = 0.6
# A gradual change has no single correct position, so it stays near where the frames put it. It may
# move by half the reach, and each sample of distance is penalised by this fraction of the mean
# log-likelihood ratio of the weaker flank.
_GRADUAL_PENALTY_SHARE = 0.9
# A negligible penalty on distance, so that the nearest of equally good positions wins.
_TIE_PENALTY = 1e-9


def autoregressive_order(window: int) -> int:
    """The order of the models that refine breakpoints found on the spectra of such windows."""
    return min(HIGHEST_ORDER, window // _SAMPLES_PER_LAG)


class _Rules(NamedTuple):
    """The settings of a `Refiner` and of the search, in a form that kernels can take."""

    reach: int
    order: int
    min_size: int
    jump: int


@dataclass(frozen=True)
class Refiner:
    """Called with the breakpoints that were found on frames, it returns the refined ones."""

    samples: Standardised
    reach: int
    """How many samples a breakpoint may move in either direction."""
    order: int
    """The order of each channel's autoregression. With 0, the model is a mean and a variance."""

    def __call__(self, positions: Ints, min_size: int, jump: int) -> Ints:
        recording, margin = self.samples.recording, (_FLANK_REACHES + 1) * self.reach
        edges = np.concatenate([[recording.start], positions, [recording.stop]])
        refined, rules = edges.copy(), _Rules(self.reach, self.order, min_size, jump)
        # Each breakpoint needs the samples from its start to its stop. The loop below reads those
        # of as many consecutive breakpoints as fit into one window of the recording.
        starts = np.maximum(edges[:-2], positions - margin)
        stops = np.minimum(edges[2:], positions + margin)
        longest = int((stops - starts).max(initial=0))
        samples, usable, left, right = lanes.lines(longest, longest, MODEL_LINES, MODEL_LINES)
        scratch = samples, usable, np.empty(longest + 1), (left, right)
        done = 0
        while done < len(positions):
            start = int(starts[done])
            count = max(done + 1, int(stops.searchsorted(start + recording.part_length, "right")))
            values, part = recording.read(start, int(stops[count - 1])), slice(done, count + 2)
            scaling = self.samples.scaling
            _refine_edges(values, start, scaling, edges[part], rules, *scratch, refined[part])
            done = count
        return refined[1:-1]


@kernel
def _refine_edges(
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
    """Refine all of `edges` except the first and the last, and write the results to `refined`.

    `values` begins at sample `offset`. `samples`, `usable`, `losses` and `models` are scratch.
    """
    reach = rules.reach
    for k in range(1, len(edges) - 1):
        before, position, after = edges[k - 1], edges[k], edges[k + 1]
        low = max(max(position - reach, (before + position) // 2), refined[k - 1] + rules.min_size)
        high = min(min(position + reach, (position + after) // 2), after - rules.min_size)
        if not (low <= position <= high and low < high):
            continue
        # From here on, samples are counted from the start of the left flank.
        start = max(before, low - _FLANK_REACHES * reach)
        size = min(after, high + _FLANK_REACHES * reach) - start
        low, high = low - start, high - start
        order = min(rules.order, min(low, size - high) // _SAMPLES_PER_LAG)
        for t in range(size + 1):
            losses[t] = 0.0
        for j in range(0, values.shape[1], lanes.WIDTH):
            origin = values_near(values, j, start - offset, size)
            factor, run = lanes.load(scaling, FACTOR, j, values.shape[1]), lanes.filled(0)
            for t in range(size):
                value = lanes.load(values, start - offset + t, j, values.shape[1])
                run = where(value == value, run + 1, 0)  # how many samples since the last NaN
                put(samples, t, where(run, (value - origin) * factor, 0))
                put(usable, t, run > order)
            _add_losses(samples, usable, size, low, high, order, models, losses)
        refined[k] = start + _choose_position(losses, size, low, high, position - start, rules)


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
    """Fit both flanks, and add to ``losses[t]`` the loss of a breakpoint at t, for these lanes.

    The loss is twice the log-likelihood ratio of the right model to the left, summed over the
    samples before t. It falls while the left model fits better, and rises while the right one does.
    A channel counts only if both of its models can be fitted.
    """
    left = right = lanes.filled(0)  # the variances
    for side in range(2):
        start, stop = (high, size) if side else (0, low)
        squares, count = fit(samples, usable, start, stop, order, models[side])
        freedom = count - (order + 1)
        left, right = right, squares / where(freedom > 0, freedom, math.nan)
    ridge = _VARIANCE_RIDGE * where(left > right, left, right) + _LEAST_VARIANCE
    left, right = 1 / (left + ridge), 1 / (right + ridge)  # now the precisions
    constant = lanes.log(right / left) + ridge * (left - right)
    fitted, loss = constant == constant, lanes.filled(0)  # NaN marks a model that was not fitted
    for t in range(natural(order), size):
        first = prediction_error(samples, t, order, models[0])
        second = prediction_error(samples, t, order, models[1])
        log_ratio = constant + (left * first * first - right * second * second)
        loss = loss + where(fitted * get(usable, t), log_ratio, 0)
        losses[t + 1] += lanes.summed(loss)


@inline
def _choose_position(
    losses: Floats, size: int, low: int, high: int, position: int, rules: _Rules
) -> int:
    """The best sample from `low` to `high`, for a breakpoint that the frames put at `position`."""
    # The mean log-likelihood ratio (doubled) by which each flank favours its own model.
    left, right = -_mean_term(losses, 0, low), _mean_term(losses, high, size)
    if not (left > 0 and right > 0):
        return position
    best = _penalised_argmin(losses, low, high, position, _TIE_PENALTY, 1)
    near_left = -_mean_term(losses, max(0, best - rules.reach), best)
    near_right = _mean_term(losses, best, min(size, best + rules.reach))
    penalty = _TIE_PENALTY
    if not (near_left >= _SHARP_SHARE * left and near_right >= _SHARP_SHARE * right):
        penalty += _GRADUAL_PENALTY_SHARE * (left if left < right else right)
        low, high = max(low, position - rules.reach // 2), min(high, position + rules.reach // 2)
    return _penalised_argmin(losses, low, high, position, penalty, rules.jump)


@inline
def _mean_term(cumulative: Floats, start: int, stop: int) -> float:
    """The mean of the terms from `start` to `stop`, given their cumulative sums. NaN for none."""
    if start == stop:
        return math.nan
    return (cumulative[natural(stop)] - cumulative[natural(start)]) / (stop - start)


@inline
def _penalised_argmin(
    losses: Floats, low: int, high: int, position: int, penalty: float, jump: int
) -> int:
    """The t from `low` to `high` that minimises ``losses[t] + penalty * abs(t - position)``.

    Only those are tried whose distance from `position` is a multiple of `jump`.
    """
    best, least = position, math.inf
    for t in range(low + (position - low) % jump, high + 1, jump):
        loss = losses[natural(t)] + penalty * abs(t - position)
        if loss < least:
            best, least = t, loss
    return best
