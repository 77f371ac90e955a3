"""Costs: what is meant to stay the same within a segment."""

from xcpd.costs._base import Cost
from xcpd.costs._l2 import L2
from xcpd.costs._meanvar import MeanVar
from xcpd.costs._normal import Normal

__all__ = ["L2", "Cost", "MeanVar", "Normal"]

_REGISTRY: dict[str, type[Cost]] = {cost.name: cost for cost in (L2, MeanVar, Normal)}
