"""Slow, obvious versions of the costs and the exact searches. Nothing here comes from xcpd.

A cost is a function of (start, stop), made from the whole signal.
"""

import functools
import itertools

import numpy as np


def l2(signal):
    return lambda a, b: ((signal[a:b] - signal[a:b].mean(0)) ** 2).sum()


def meanvar(signal, ridge=0.0):
    return lambda a, b: (b - a) * (np.log(signal[a:b].var(0) + ridge) + 1).sum()


def normal(signal, ridge=0.0):
    d = signal.shape[1]

    def cost(a, b):
        centred = signal[a:b] - signal[a:b].mean(0)
        return (b - a) * (
            np.linalg.slogdet(centred.T @ centred / (b - a) + ridge * np.eye(d))[1] + d
        )

    return cost


def total(cost, breakpoints, n):
    return sum(cost(a, b) for a, b in itertools.pairwise([0, *breakpoints, n]))


def is_admissible(breakpoints, n, min_size, jump):
    return min(np.diff([0, *breakpoints, n])) >= min_size and all(
        b % jump == 0 for b in breakpoints
    )


def partitions(n, min_size, jump, start=0):
    """Every admissible list of breakpoints."""
    if n - start >= min_size:
        yield []
    for cut in range(start + min_size, n - min_size + 1):
        if cut % jump == 0:
            yield from ([cut, *rest] for rest in partitions(n, min_size, jump, cut))


def exhaustive(cost, n, min_size, jump):
    """The least cost for each number of breakpoints that fits."""
    cost, best = functools.cache(cost), {}
    for breakpoints in partitions(n, min_size, jump):
        count = len(breakpoints)
        best[count] = min(best.get(count, np.inf), total(cost, breakpoints, n))
    return best


def unpruned(cost, n, penalty, min_size, jump):
    """The least penalised objective, by the plain recursion."""
    best = {0: -penalty}
    for stop in [*range(jump, n, jump), n]:
        options = [best[s] + cost(s, stop) + penalty for s in best if stop - s >= min_size]
        if options:
            best[stop] = min(options)
    return best[n]


def by_count(cost, n, most, min_size, jump):
    """The least cost for 0 to `most` breakpoints, by the plain recursion."""
    cost, edges, layer, found = functools.cache(cost), [*range(jump, n, jump), n], {0: 0.0}, []
    for _ in range(most + 1):
        layer = {
            t: min((layer[s] + cost(s, t) for s in layer if t - s >= min_size), default=np.inf)
            for t in edges
        }
        found.append(layer[n])
    return found


def covering(truth, found, n):
    def sets(breakpoints):
        return [set(range(a, b)) for a, b in itertools.pairwise([0, *breakpoints, n])]

    return sum(len(a) * max(len(a & b) / len(a | b) for b in sets(found)) for a in sets(truth)) / n
