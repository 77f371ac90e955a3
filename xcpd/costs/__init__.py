"""Costs: what is meant to stay the same within a segment."""

from xcpd._core import method as _method
from xcpd.costs._ar import AR
from xcpd.costs._base import Cost
from xcpd.costs._circular import Circular
from xcpd.costs._custom import Custom
from xcpd.costs._ecdf import ECDF
from xcpd.costs._families import Bernoulli, Exponential, Family, Poisson
from xcpd.costs._gamma import Gamma
from xcpd.costs._kernel import RBF, Cosine, Kernel
from xcpd.costs._l1 import L1
from xcpd.costs._l2 import L2
from xcpd.costs._linear import Linear
from xcpd.costs._linear_l1 import LinearL1
from xcpd.costs._mahalanobis import KernelMahalanobis, Mahalanobis
from xcpd.costs._meanvar import MeanVar
from xcpd.costs._normal import Normal
from xcpd.costs._rank import Rank
from xcpd.costs._trend import Trend

__all__ = [
    "AR",
    "ECDF",
    "L1",
    "L2",
    "RBF",
    "Bernoulli",
    "Circular",
    "Cosine",
    "Cost",
    "Custom",
    "Exponential",
    "Family",
    "Gamma",
    "Kernel",
    "KernelMahalanobis",
    "Linear",
    "LinearL1",
    "Mahalanobis",
    "MeanVar",
    "Normal",
    "Poisson",
    "Rank",
    "Trend",
]

_NAMED: tuple[type[Cost], ...] = (
    L2,
    MeanVar,
    Normal,
    Poisson,
    Exponential,
    Gamma,
    Bernoulli,
    L1,
    Trend,
    Linear,
    LinearL1,
    AR,
    Mahalanobis,
    ECDF,
    Rank,
    RBF,
    Cosine,
    Circular,
)
_REGISTRY = _method.register(Cost, {cost.name: cost for cost in _NAMED})
