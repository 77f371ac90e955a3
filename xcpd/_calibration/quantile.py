"""How much a breakpoint must gain to be more than chance."""

import math

from xcpd._core.jit import inline


@inline
def null_gain_quantile(parameters: float, overlap: float, length: float) -> float:
    """A gain that a breakpoint seldom exceeds anywhere in a series that has no change.

    Each gain is taken to be a χ² with `parameters` degrees of freedom. For one degree the result is
    3·log n, the price of a breakpoint in the modified BIC of Zhang and Siegmund (2007). It grows
    with more as the χ²'s upper tail does: by a term for its mean, and one for its standard
    deviation. `overlap` is the largest eigenvalue of the channels' correlation matrix, so k copies
    of one channel get k times the result for that channel.
    """
    logarithm, overlap = math.log(max(length, 2)), min(overlap, parameters)
    spread = math.sqrt(overlap * logarithm) * (math.sqrt(parameters) - math.sqrt(overlap))
    return 3 * overlap * logarithm + (parameters - overlap) + 3 * spread
