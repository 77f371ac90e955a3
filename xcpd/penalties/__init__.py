"""Named penalties: rules that choose the number of breakpoints from each series itself."""

from xcpd.penalties._auto import Auto
from xcpd.penalties._base import Penalty
from xcpd.penalties._bic import BIC

__all__ = ["BIC", "Auto", "Penalty"]

_REGISTRY: dict[str, type[Penalty]] = {penalty.name: penalty for penalty in (Auto, BIC)}
