"""Searches: how the best partition is found."""

from xcpd._core import method as _method
from xcpd.searches._base import Search
from xcpd.searches._binseg import WBS, BinSeg, Seeded
from xcpd.searches._bottomup import BottomUp
from xcpd.searches._cbs import CBS
from xcpd.searches._fpop import Fpop
from xcpd.searches._fused_lasso import FusedLasso
from xcpd.searches._opt import Opt
from xcpd.searches._pelt import Pelt
from xcpd.searches._window import Window

__all__ = [
    "CBS",
    "WBS",
    "BinSeg",
    "BottomUp",
    "Fpop",
    "FusedLasso",
    "Opt",
    "Pelt",
    "Search",
    "Seeded",
    "Window",
]

_NAMED: tuple[type[Search], ...] = (
    Pelt,
    Fpop,
    Opt,
    Window,
    BinSeg,
    WBS,
    Seeded,
    CBS,
    BottomUp,
    FusedLasso,
)
_REGISTRY = _method.register(Search, {"auto": Pelt} | {search.name: search for search in _NAMED})
