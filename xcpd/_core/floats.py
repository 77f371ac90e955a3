"""Constants of float64 arithmetic that several modules share."""

EPSILON = 2.0**-52
"""The machine epsilon: the distance from 1 to the next float64."""

FEW_ROUNDINGS = 4 * EPSILON
"""The relative error to allow for the result of a few operations. The factor is a round number."""

TINY = 1e-300
"""A floor that keeps a divisor, or the argument of a logarithm, above 0. It is a round number near
the smallest normal float64 (2e-308), so that it has no effect on data in any practical unit."""

LARGEST_PRODUCT = 1e200
"""A sum of logarithms is faster to take as the logarithm of a product. Once the product passes this
limit, its logarithm is taken and a new product begins. It is a round number, which leaves room for
one more factor of 1e108 before float64 overflows."""
