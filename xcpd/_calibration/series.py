"""Calibrating one series, which may be too long to hold, or lack a channel for a while."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xcpd._calibration.drift import HIGHEST
from xcpd._calibration.gains import channel_dependence, null_gains
from xcpd._calibration.long_drift import with_drift_of_whole
from xcpd._calibration.loudness import BLOCK
from xcpd._calibration.noise_model import STRETCH, STRETCHES, Sampled
from xcpd._calibration.rule import Assessment, assess
from xcpd._calibration.treatment import CONTEXT, Treatment
from xcpd._core.channels import each_channel, rejoined
from xcpd._core.errors import TOO_LARGE, SeriesError
from xcpd._core.noise import HUGE, measure_noise
from xcpd._core.signal import Piece, Signal
from xcpd._core.types import Floats, Ints
from xcpd._solvers.block_kernels import Rows
from xcpd._solvers.by_channel import cost_of_channel
from xcpd._solvers.evaluation import segment_costs
from xcpd._solvers.problem import Problem

_FEWEST_VALUES = 8  # with fewer, the estimate of a channel's noise may be several times too low


class Calibration(NamedTuple):
    """Where there is no change, a breakpoint in `problem` gains `unit` times a χ²."""

    problem: Problem
    """The problem to search. If units matter to its cost, every channel has the same noise."""
    unit: float
    parameters: int
    overlap: float
    copies: int
    """These are the fields of `NullGains`."""
    deviation: Floats
    """`Assessment.deviation`."""
    varies: bool
    """Whether any channel does."""


def calibrate(problem: Problem, *, robust: bool, may_weigh: bool = True) -> Calibration:
    """Measure the noise, and treat the problem for it.

    If `robust`, the noise may be autocorrelated, heavy-tailed and of varying loudness, and the
    series may drift. Otherwise the noise is taken to be independent and Gaussian.
    """
    if problem.source.partial:
        return _calibrate_by_channel(problem, robust)
    source, cost = problem.source, problem.cost
    sample = source.sample(STRETCH, STRETCHES)
    piece = sample.whole()
    if np.abs(piece.values).max() > HUGE:
        raise SeriesError(TOO_LARGE)

    def transform(values: Floats) -> Rows:
        return _as_block(cost.transform(sample.holding([piece._replace(values=values[0])])).whole())

    first = problem.lost.counted_in(piece.positions[:1])

    def times_of(piece: Piece) -> Floats:
        return problem.lost.counted_in(piece.positions) - first

    sampled = Sampled.of(times_of(piece), np.array([sample.length]), np.array([source.length]))
    is_sampled = sample.length < source.length

    def assessed(drift: Floats | None) -> Assessment:
        options = {"robust": robust, "may_weigh": may_weigh}
        return assess(_as_block(piece), sampled, cost, transform, drift, **options)

    found = assessed(np.zeros((1, source.channels, HIGHEST)) if is_sampled else None)
    filtered = _filtered(source, found.treatment, times_of)
    if is_sampled and found.treatment.drift is not None:
        found = with_drift_of_whole(found, assessed, filtered, times_of)
    if is_sampled and not found.varies.all():
        found = _with_unsampled_steps(found, source)
    treatment = found.treatment

    def level(piece: Piece, row: int) -> Piece:
        return piece._replace(values=treatment.levelled(piece.values[None], times_of(piece))[0])

    problem = problem.with_source(filtered.edited(level))

    part = problem.signal.sample(STRETCH, STRETCHES) if not problem.traits.scale_power else sample
    part = part.edited(lambda p, _: p._replace(starts=p.positions))  # an edge at every row

    def costs(series: Ints, starts: Ints, stops: Ints) -> Floats:
        return segment_costs(replace(problem.on_part(part), lead=0).prepared.table, starts, stops)

    gains = null_gains(found, _as_block(part.whole()), cost, costs, robust=robust)
    unit, overlap, scale = gains.unit.item(), gains.overlap.item(), gains.scale.item()
    parameters, copies = gains.parameters.item(), gains.copies.item()
    if not (np.isfinite(unit * scale) and np.isfinite(found.deviation).all()):
        raise SeriesError(TOO_LARGE)
    problem = replace(problem, unit=problem.unit * scale)
    varies = bool(found.varies.any())
    return Calibration(problem, unit, parameters, overlap, copies, found.deviation[0], varies)


def _as_block(piece: Piece) -> Rows:
    arrays = piece.values, piece.covariates, piece.weights
    values, covariates, weights = (np.ascontiguousarray(array[None]) for array in arrays)
    return Rows(values, covariates, weights, np.array([len(piece.starts)]))


def _with_unsampled_steps(found: Assessment, source: Signal) -> Assessment:
    """A channel that is constant in the sample may still change between its stretches."""
    if found.treatment.rescaling is None:
        return found._replace(varies=np.ones_like(found.varies))
    noise = measure_noise(source)
    deviation = np.where(found.varies, found.deviation, noise.deviation)
    treatment = found.treatment._replace(rescaling=(found.treatment.rescaling[0], 1 / deviation))
    return found._replace(treatment=treatment, varies=noise.varies[None], deviation=deviation)


def _filtered(signal: Signal, treatment: Treatment, times_of: Callable[[Piece], Floats]) -> Signal:
    def treat(piece: Piece) -> Piece:
        rows = treatment.filtered(_as_block(piece), times_of(piece))
        return piece._replace(values=rows.values[0], weights=rows.weights[0])

    def pieces() -> Iterator[Piece]:
        # A row can be treated only once its later neighbours have arrived, so the end of each piece
        # is held back. The first `done` rows of `held` were already yielded, and are only context.
        held, done = None, 0
        for piece in signal:
            if held is not None and len(held.starts) >= 3 * CONTEXT:
                stop = len(held.starts) // BLOCK * BLOCK - CONTEXT
                yield treat(held).take(slice(done, stop))
                held, done = held.take(slice(stop - CONTEXT, None)), CONTEXT
            held = piece if held is None else Piece.joined([held, piece])
        assert held is not None
        yield treat(held).take(slice(done, None)) if done else treat(held)

    return replace(signal, pieces=pieces).held()


def _calibrate_by_channel(problem: Problem, robust: bool) -> Calibration:
    """For a partial signal: calibrate each channel on the rows that it has, and join the results.

    A channel with too few values to measure its noise is left out.
    """
    channels, traits = list(each_channel(problem.source)), problem.traits
    needed = max(_FEWEST_VALUES, 2 * (traits.min_size + traits.lags))
    needed = min(needed, max(channel.length for channel in channels))
    deviation, measured = np.ones(len(channels)), []
    for j, channel in enumerate(channels):
        if channel.length < needed:
            channels[j] = channel.holding([])
            continue
        cost = cost_of_channel(problem.cost, j, len(channels))
        alone = Problem(channel, cost, traits.min_size, lost=problem.lost).with_source(channel)
        one = calibrate(alone, robust=robust, may_weigh=False)  # a row has one weight for them all
        channels[j], deviation[j] = one.problem.source, one.deviation[0]
        measured.append(one)
    varying = [one for one in measured if one.varies] or measured
    source = rejoined(problem.source, channels)
    scale = float(np.exp(np.log([one.problem.unit for one in varying]).mean()))
    return Calibration(
        replace(problem.with_source(source), unit=problem.unit * scale),
        float(np.mean([one.unit for one in varying])),
        sum(one.parameters for one in varying),
        *channel_dependence(_differences(source)),
        deviation,
        any(one.varies for one in measured),
    )


def _differences(signal: Signal) -> Floats:
    """The signs of a partial signal's first differences, which stand in for its noise.

    Signs are not swayed by the steps that channels share. Each stays in the row of its later value,
    so that the channels can be compared.
    """
    values = signal.sample(STRETCH, STRETCHES).whole().values.T
    signs = np.zeros(values.shape)
    for channel, line in zip(values, signs, strict=True):
        rows = np.flatnonzero(~np.isnan(channel))
        line[rows[1:]] = np.sign(np.diff(channel[rows]))
    return signs
