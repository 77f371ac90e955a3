"""Slow, obvious versions of the costs and the exact searches. Nothing here comes from xcpd.

A cost is a function of (start, stop), made from the whole signal.
"""

import functools
import itertools

import numpy as np
from scipy import optimize, special, stats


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


def poisson(signal):
    return lambda a, b: -(b - a) * special.xlogy(mean := signal[a:b].mean(0), mean).sum()


def exponential(signal):
    return lambda a, b: -stats.expon.logpdf(signal[a:b], scale=signal[a:b].mean(0)).sum()


def bernoulli(signal):
    return lambda a, b: (
        (b - a) * (special.entr(p := signal[a:b].mean(0)) + special.entr(1 - p)).sum()
    )


def gamma(signal, shape=None):
    def one(y):
        spread = np.log(y.mean()) - np.log(y).mean()
        k = shape or optimize.brentq(lambda k: np.log(k) - special.digamma(k) - spread, 1e-3, 1e12)
        return -(
            special.xlogy(k - 1, y)
            - y * k / y.mean()
            - special.gammaln(k)
            - k * np.log(y.mean() / k)
        ).sum()

    return lambda a, b: sum(one(channel) for channel in signal[a:b].T)


def l1(signal):
    return lambda a, b: np.abs(signal[a:b] - np.median(signal[a:b], axis=0)).sum()


def _residuals(responses, regressors):
    return ((responses - regressors @ np.linalg.lstsq(regressors, responses)[0]) ** 2).sum()


def trend(signal, times=None):
    times = np.arange(len(signal)) if times is None else times
    return lambda a, b: _residuals(signal[a:b], np.column_stack([np.ones(b - a), times[a:b]]))


def linear(signal):
    return lambda a, b: _residuals(signal[a:b, 0], signal[a:b, 1:])


def linear_l1(signal):
    def cost(a, b):
        slack, size = np.eye(b - a), signal.shape[1] - 1
        programme = optimize.linprog(
            [0] * size + [1] * 2 * (b - a),
            A_eq=np.hstack([signal[a:b, 1:], slack, -slack]),
            b_eq=signal[a:b, 0],
            bounds=[(None, None)] * size + [(0, None)] * 2 * (b - a),
        )
        return programme.fun

    return cost


def ar(signal, order=4, intercept=True):
    def one(y, a, b):
        lags = [[1.0] * intercept + list(y[t - order : t]) for t in range(max(a, order), b)]
        return _residuals(y[max(a, order) : b], np.array(lags))

    return lambda a, b: sum(one(channel, a, b) for channel in signal.T)


def mahalanobis(signal, metric=None):
    metric = np.linalg.pinv(np.atleast_2d(np.cov(signal.T))) if metric is None else metric
    return lambda a, b: sum(row @ metric @ row for row in signal[a:b] - signal[a:b].mean(0))


def ecdf(signal, quantiles=None):
    total = len(signal)
    ranks = np.arange(total)
    weights = 1 / ((ranks + 0.5) * (total - ranks - 0.5))
    if quantiles:
        logits = np.log(2 * total - 1) * np.linspace(-1, 1, 2 * quantiles + 1)[1::2]
        ranks = (special.expit(logits) * total).astype(int)
        weights = 2 * np.log(2 * total - 1) / quantiles / total

    def one(y, a, b):
        u = np.sort(y)[ranks, None]
        share = (y[a:b] < u).mean(1) + (y[a:b] == u).mean(1) / 2
        return (b - a) * (
            weights * (special.entr(share) + special.entr(1 - share.clip(0, 1)))
        ).sum()

    return lambda a, b: sum(one(channel, a, b) for channel in signal.T)


def rank(signal):
    ranks = stats.rankdata(signal, axis=0) - (len(signal) + 1) / 2
    inverse = np.linalg.pinv((ranks + 0.5).T @ (ranks + 0.5) / len(signal))
    return lambda a, b: -(b - a) * ranks[a:b].mean(0) @ inverse @ ranks[a:b].mean(0)


def kernel(signal, function):
    gram = np.array([[function(x, y) for x in signal] for y in signal])
    return lambda a, b: np.trace(gram[a:b, a:b]) - gram[a:b, a:b].sum() / (b - a)


def rbf(signal, gamma=None):
    squares = [((x - y) ** 2).sum() for x, y in itertools.combinations(signal, 2) if any(x != y)]
    gamma = gamma or 1 / np.median(squares or [1])
    return kernel(signal, lambda x, y: np.exp(-gamma * ((x - y) ** 2).sum()))


def cosine(signal):
    return kernel(signal, lambda x, y: x @ y / (np.linalg.norm(x) * np.linalg.norm(y) or 1))


def circular(signal, period=2 * np.pi):
    points = np.exp(2j * np.pi * signal / period)
    return lambda a, b: (b - a) * (1 - np.abs(points[a:b].mean(0)) ** 2).sum()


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


def _segments(breakpoints, n):
    return list(itertools.pairwise([0, *sorted(breakpoints), n]))


def _cuts(a, b, min_size, jump):
    return [t for t in range(a + min_size, b - min_size + 1) if t % jump == 0]


def binseg(cost, n, min_size, jump, intervals=()):
    """Each step: its score, and its breakpoints."""
    chosen = []
    while True:
        whole = [(a, b) for a, b in intervals if not any(a < t < b for t in chosen)]
        options = [
            (cost(a, b) - cost(a, t) - cost(t, b), [t])
            for a, b in _segments(chosen, n) + whole
            for t in _cuts(a, b, min_size, jump)
        ]
        if not options:
            return
        yield max(options)
        chosen += max(options)[1]


def cbs(signal, make_cost, min_size, jump):
    def pooled(*parts):
        rows = np.concatenate(parts)
        return make_cost(rows)(0, len(rows))

    chosen = []
    while True:
        options = []
        for a, b in _segments(chosen, len(signal)):
            whole = pooled(signal[a:b])
            for i in _cuts(a, b, min_size, jump):
                options.append((whole - pooled(signal[a:i]) - pooled(signal[i:b]), [i]))
                for j in _cuts(i, b, min_size, jump):
                    gain = whole - pooled(signal[i:j]) - pooled(signal[a:i], signal[j:b])
                    options.append((gain / 2, [i, j]))
        if not options:
            return
        yield max(options)
        chosen += max(options)[1]


def window(cost, n, half_width):
    scores = {
        t: cost(t - half_width, t + half_width) - cost(t - half_width, t) - cost(t, t + half_width)
        for t in range(half_width, n - half_width + 1)
    }
    while scores:
        peak = max(scores, key=scores.get)
        yield scores[peak], [peak]
        scores = {t: score for t, score in scores.items() if abs(t - peak) >= half_width}


def bottomup(cost, n, min_size, jump):
    """Each step: the gain of the breakpoint that goes, and all those before it goes."""
    spacing = -(-min_size // jump) * jump
    edges = [0, *range(spacing, n - min_size + 1, spacing), n]
    while len(edges) > 2:
        triples = zip(edges, edges[1:], edges[2:], strict=False)
        gain, cut = min((cost(a, c) - cost(a, b) - cost(b, c), b) for a, b, c in triples)
        yield gain, edges[1:-1]
        edges = [edge for edge in edges if edge != cut]


def group_lars(signal, count):
    """Least angle regression on the centred step functions: each λ, and who enters at it."""
    design = np.tri(len(signal), len(signal) - 1, -1)
    design -= design.mean(0)
    residuals = signal - signal.mean(0)
    active = [int(np.linalg.norm(design.T @ residuals, axis=1).argmax())]
    for _ in range(count):
        correlations = design.T @ residuals
        level = np.linalg.norm(correlations[active[0]])
        yield level, active[-1] + 1
        move = design[:, active] @ np.linalg.lstsq(design[:, active], residuals)[0]
        steps = {}
        for i, (c, a) in enumerate(zip(correlations, design.T @ move, strict=True)):
            roots = np.roots([a @ a - level**2, 2 * (level**2 - c @ a), c @ c - level**2])
            if i not in active:
                steps[i] = min((r.real for r in roots if r.real > 1e-12), default=np.inf)
        active.append(min(steps, key=steps.get))
        residuals = residuals - steps[active[-1]] * move


def covering(truth, found, n):
    def sets(breakpoints):
        return [set(range(a, b)) for a, b in _segments(breakpoints, n)]

    return sum(len(a) * max(len(a & b) / len(a | b) for b in sets(found)) for a in sets(truth)) / n


def rand_index(truth, found, n):
    first, second = (np.searchsorted(sorted(b), range(n), "right") for b in (truth, found))
    pairs = itertools.combinations(range(n), 2)
    return np.mean([(first[i] == first[j]) == (second[i] == second[j]) for i, j in pairs])


def matches(truth, found, margin):
    near = np.abs(np.subtract.outer(truth, found)) < margin
    return near[optimize.linear_sum_assignment(near, maximize=True)].sum()
