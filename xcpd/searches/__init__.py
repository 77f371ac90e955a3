"""Searches: how the best partition is found."""

from xcpd.searches._base import Search
from xcpd.searches._opt import Opt
from xcpd.searches._pelt import Pelt

__all__ = ["Opt", "Pelt", "Search"]

_REGISTRY: dict[str, type[Search]] = {"auto": Pelt} | {
    search.name: search for search in (Pelt, Opt)
}
