"""Named penalties: rules that choose the number of breakpoints from each series itself."""

from xcpd._core import method as _method
from xcpd.penalties._auto import Auto
from xcpd.penalties._base import Penalty
from xcpd.penalties._criteria import AIC, BIC, MBIC
from xcpd.penalties._cv import CV
from xcpd.penalties._lebarbier import Lebarbier, Slope

__all__ = ["AIC", "BIC", "CV", "MBIC", "Auto", "Lebarbier", "Penalty", "Slope"]

_NAMED: tuple[type[Penalty], ...] = (Auto, BIC, AIC, MBIC, Lebarbier, Slope, CV)
_REGISTRY = _method.register(Penalty, {penalty.name: penalty for penalty in _NAMED})
