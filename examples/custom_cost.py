"""A cost of your own, for angles: first as a plain function, then compiled on running sums."""

import numba
import numpy as np

import xcpd

random = np.random.default_rng(0)
# The wind veers from south to east. South is where the angle wraps, which defeats `l2`.
headings = random.vonmises(np.repeat([np.pi, np.pi / 2], 150), 8)


def dispersion(segment):
    """The least of sum(1 - cos(angle - centre)). Any least loss may be pruned."""
    return len(segment) - np.abs(np.exp(1j * segment).sum())


plain = xcpd.costs.Custom(dispersion, prunable=True)
print("plain:", xcpd.detect(headings, cost=plain, penalty=3).breakpoints)


def running_sums(series):
    return np.concatenate([[0], np.exp(1j * series[:, 0]).cumsum()])


@numba.njit
def kernel(sums, start, stop):
    return stop - start - abs(sums[stop] - sums[start])


compiled = xcpd.costs.Custom(kernel, prepare=running_sums, prunable=True)
print("compiled:", xcpd.detect(headings, cost=compiled, penalty=3).breakpoints)
