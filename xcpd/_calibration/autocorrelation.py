"""The likelihood and the long-run variance of residuals, as white, AR(1) or ARMA(1, 1) noise.

ARMA(1, 1) is a slow wander under white noise, as most sensors have. Its best prediction is a
multiple of the exponentially weighted mean of the earlier values. So for a given span of that mean,
the fit is a regression with one coefficient. A span of one row gives AR(1).
"""

import math

from xcpd._core.floats import TINY
from xcpd._core.jit import subroutine
from xcpd._core.types import Floats

SPANS = 8
"""The spans are 1, 2, 4 and so on up to 128 rows. They fill the processor's vector registers."""
# A span is tried only if the mean segment is this many times as long, since the segments' own means
# absorb anything slower. It is a round number; 2 and 8 do as well.
_SPANS_PER_SEGMENT = 4


@subroutine
def fit_autocorrelation(
    residuals: Floats, weights: Floats, segments: int, least_variance: float, scratch: Floats
) -> tuple[float, float]:
    """Choose the model by BIC. Returns that, and the long-run variance over the variance.

    The BIC is twice the negative log-likelihood, plus log n for the coefficient, and 2·log n for
    the span, which is searched for as a breakpoint's position is.
    """
    n, squares = len(residuals), TINY
    rates, means, products, scatters = scratch[0], scratch[1], scratch[2], scratch[3]
    for k in range(SPANS):
        rates[k], means[k], products[k], scatters[k] = 1 / (1 << k), 0.0, 0.0, TINY
    for i in range(n):
        residual, weight = residuals[i], weights[i]
        squares += weight * residual * residual
        for k in range(SPANS):
            products[k] += weight * residual * means[k]
            scatters[k] += weight * means[k] * means[k]
            means[k] += rates[k] * (residual - means[k])

    best, inflation = math.inf, 1.0
    for k in range(SPANS):
        span = 1 << k
        if k and span * _SPANS_PER_SEGMENT * segments > n:
            break
        estimate = products[k] / scatters[k]
        coefficient = min(max(estimate, 0.0), 1.0)
        errors = squares - coefficient * (2 * products[k] - coefficient * scatters[k])
        score = n * math.log(max(errors / n, least_variance)) + (3 if k else 1) * math.log(n)
        if score < best:
            # Each fitted parameter, a level or a position, biases the coefficient downwards. For
            # AR(1), this is Kendall's (1 + 3·ρ) / n.
            estimate += (2 * segments - 1) * (2 * span - 1 + 3 * coefficient) / n
            gap = 1 - max(estimate, 0.0)
            best, inflation = score, max(errors / squares / gap**2, 1.0) if gap > 0 else math.inf
    return min(best, n * math.log(max(squares / n, least_variance))), inflation
