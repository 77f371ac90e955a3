"""Estimating a channel's cycles together with its changes of level, which would distort them.

Breakpoints and cycles are fitted in turn, while the penalty falls step by step. So the largest
changes and outliers are set apart first, and whatever repeats is claimed by the cycles before any
breakpoint can afford it. A criterion like BIC then chooses among the fits that were passed.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xcpd._core.floats import TINY
from xcpd._core.signal import Piece
from xcpd._core.types import Floats, Ints
from xcpd._engine.season.regression import Channel, Fit, fit
from xcpd._solvers.problem import Problem
from xcpd.costs import L2
from xcpd.searches import Pelt

_PENALTY_RATIO = 4
"""From one round to the next. In three cycles, an outlier leaves an echo of half its size in the
other two, which gains a quarter as much; so it is set apart a round before its echoes could be."""
_PRICE_IN_SEARCH, _PRICE_IN_CRITERION = 2, 3
"""Of a breakpoint, in log n noise variances. The search proposes at Schwarz's price, and the
criterion accepts at that of Zhang and Siegmund's modified BIC, which a drift and a sharp node pay
too."""
_NO_EVIDENCE = (
    2  # a smaller difference of criteria is "not worth more than a bare mention" (Kass and Raftery)
)
_MOST_ROUNDS = 24  # the penalty can fall by 14 orders of magnitude
_MOST_DROPPED = 8  # a round number; each costs a fit
_EXACT = 1e-20  # a fit that leaves this share of the values' squares leaves only rounding
_NO_BREAKPOINTS = np.empty(0, np.int64)


class _Model(NamedTuple):
    breakpoints: Ints
    drift: bool
    fit: Fit
    squares: float
    """Of the residuals."""
    exact: bool
    criterion: float

    @classmethod
    def of(cls, channel: Channel, breakpoints: Ints, *, drift: bool) -> "_Model":
        fitted = fit(channel, breakpoints, drift=drift)
        total = squares = differences = 0.0
        for rows in channel.rows(breakpoints):
            residuals = fitted.without_cycles_and_drift(rows) - fitted.levels[rows.segments]
            residuals *= np.sqrt(rows.weights)
            total += float((rows.weights * rows.values**2).sum())
            squares += float(np.square(residuals).sum())
            differences += float(np.square(np.diff(residuals)).sum())
        # The noise is taken for AR(1), with the correlation that Durbin and Watson's ratio implies.
        # Otherwise its slow swings would count in favour of breakpoints.
        rounding, length = _EXACT * total + TINY, channel.signal.length
        correlation = max(0.0, 1 - differences / (2 * squares + TINY))
        innovations = max(squares * (1 - correlation**2), rounding)
        criterion = (
            length * math.log(innovations)
            - 2 * length * math.log(1 - fitted.coefficients / length)  # as in GCV
            + _PRICE_IN_CRITERION
            * math.log(length)
            * (len(breakpoints) + drift + fitted.sharp_nodes)
        )
        return cls(breakpoints, drift, fitted, squares, squares <= rounding, criterion)


def estimate_cycles(channel: Channel) -> Floats:
    """The values at the tables' nodes. Each cycle has a mean of 0 over the phases that are seen."""
    # A drift less a sawtooth cycle is a staircase, so either could hide the other. Try both.
    level = _improved(channel, _Model.of(channel, _NO_BREAKPOINTS, drift=False))
    starts = [_NO_BREAKPOINTS, level.breakpoints] if len(level.breakpoints) else [_NO_BREAKPOINTS]
    start = _best(*(_Model.of(channel, breakpoints, drift=True) for breakpoints in starts))
    chosen, price = level, _PRICE_IN_SEARCH * math.log(channel.signal.length)
    if start.criterion < level.criterion + price:  # the drift is at least a candidate
        chosen = _best(level, _improved(channel, start))
    nodes, seen = chosen.fit.nodes, channel.gram.diagonal() > 0
    for table in channel.tables:
        nodes[table.nodes] -= nodes[table.nodes][seen[table.nodes]].mean()
    return nodes


def _best(*models: _Model) -> _Model:
    """The first of those that are about as good as any."""
    least = min(model.criterion for model in models)
    return next(model for model in models if model.criterion < least + _NO_EVIDENCE)


def _improved(channel: Channel, start: _Model) -> _Model:
    """The best model of a descent, without the weak breakpoints that it is better off without.

    In a few cycles, the fit bends to a false breakpoint, so that the next search finds it again.
    """
    model = _best(*_descent(channel, start))
    for _ in range(min(len(model.breakpoints), _MOST_DROPPED)):
        lengths = np.diff(model.breakpoints, prepend=0, append=channel.signal.length)
        gains = np.diff(model.fit.levels) ** 2 / (1 / lengths[:-1] + 1 / lengths[1:])
        rest = np.delete(model.breakpoints, gains.argmin())
        simpler = _Model.of(channel, rest, drift=model.drift)
        if _best(simpler, model) is model:
            break
        model = simpler
    return model


def _descent(channel: Channel, model: _Model) -> Iterator[_Model]:
    """This model, and those that follow from it as the penalty falls to Schwarz's."""
    yield model
    penalty, length = math.inf, channel.signal.length
    for _ in range(_MOST_ROUNDS):
        if model.exact:
            return
        least = _PRICE_IN_SEARCH * math.log(length) * model.squares / length
        penalty = max(least, min(penalty, model.squares) / _PENALTY_RATIO)
        breakpoints = _search(channel, model.fit, penalty)
        if changed := not np.array_equal(breakpoints, model.breakpoints):
            earlier, model = model, _Model.of(channel, breakpoints, drift=model.drift)
            yield model
        if penalty == least and not (changed and model.criterion < earlier.criterion):
            return


def _search(channel: Channel, fitted: Fit, penalty: float) -> Ints:
    """The changes of level in what the fit leaves. An outlier may be a segment of its own."""

    def pieces() -> Iterator[Piece]:
        for rows in channel.rows(_NO_BREAKPOINTS):
            values = fitted.without_cycles_and_drift(rows)[:, None]
            yield rows.piece._replace(values=values, covariates=np.empty((len(values), 0)))

    signal = replace(channel.signal, pieces=pieces).held()
    return Pelt().with_penalty(Problem(signal, L2(), min_size=1), penalty).rows
